from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, fields
from datetime import datetime, timedelta

from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.holds import Held, Hold
from tempobill.billing.usage.orders import Key
from tempobill.store.database import Connection, Statement, as_arrays, as_json, rows

_COLUMNS = ", ".join(field.name for field in fields(Hold))
_SUMS = """
    SELECT account_id, event, subject, project_id, sum(units), count(*) FROM holds
    WHERE account_id = ANY (%s::text[]) AND state = 'open' AND expires_at > %s GROUP BY 1, 2, 3, 4
"""
_NAMED = f"""
    SELECT h.* FROM unnest(%s::text[], %s::text[]) AS e (account, name), LATERAL (
        SELECT {_COLUMNS} FROM holds WHERE (account_id, id) = (e.account, e.name) LIMIT 1) h
    UNION ALL
    SELECT h.* FROM unnest(%s::text[], %s::text[]) AS e (account, name), LATERAL (
        SELECT {_COLUMNS} FROM holds WHERE (account_id, idempotency_key) = (e.account, e.name) LIMIT 1) h
"""
_WRITE = f"""
    INSERT INTO holds ({_COLUMNS}) SELECT {_COLUMNS} FROM json_populate_recordset(NULL::holds, %s)
    ON CONFLICT (account_id, id) DO UPDATE SET state = excluded.state, settled_keys = excluded.settled_keys
"""
_EXTEND = """
    UPDATE accounts SET held_until = e.until FROM unnest(%s::text[], %s::timestamptz[]) AS e (account, until)
    WHERE id = e.account
"""
# `held_until` is set this far beyond the hold that moves it, so that the next ones need not.
_SLACK = timedelta(minutes=10)


async def load_held(connection: Connection, books: Mapping[str, Books], now: datetime) -> None:
    if holding := [(id,) for id, own in books.items() if own.account.held_until and now < own.account.held_until]:
        for account_id, *kind in await rows(connection, _SUMS, [*as_arrays(holding, columns=1), now]):
            own = books[account_id]
            own.held = own.held or Held()
            own.held.add(own.prices.catalog, *kind)


async def named(connection: Connection, by_id: Collection[Key], by_key: Collection[Key]) -> list[Hold]:
    if not (by_id or by_key):
        return []
    parameters = [*as_arrays(by_id, columns=2), *as_arrays(by_key, columns=2)]
    return [Hold(*found) for found in await rows(connection, _NAMED, parameters)]


def writes(changed: Collection[Hold], books: Mapping[str, Books]) -> Iterator[Statement]:
    if changed:
        yield _WRITE, [as_json(list(map(asdict, changed)))]
    until = {
        hold.account_id: hold.expires_at + _SLACK
        for hold in sorted(changed, key=lambda hold: hold.expires_at)
        if (known := books[hold.account_id].account.held_until) is None or known < hold.expires_at
    }
    if until:
        yield _EXTEND, as_arrays(until.items(), columns=2)
