"""Reads accounts' recorded months for a replay. Their events go to a file, so that the snapshot can end soon."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import IO, Any

import orjson

from tempobill.billing.catalog.limits import OwnLimits
from tempobill.billing.money import ZERO
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.events import CounterKey
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Counter
from tempobill.billing.what_if.history import History, Recorded, Setting
from tempobill.billing.windows import EPOCH
from tempobill.store.database import Connection, as_arrays, rows, value
from tempobill.store.subscriptions.accounts import parse_timeline
from tempobill.store.usage import overage, packs

_ROWS_PER_FETCH = 5000
_MONTHS = "unnest(%s::text[], %s::timestamptz[], %s::timestamptz[]) AS m (account, starts, ends)"
# The ledger has no sequence. A row's transaction id and its place on disk order those of one instant.
_TURN = "xmin::text::bigint"
_SINCE = "account_id = m.account AND occurred_at >= m.starts"
_WITHIN = f"{_SINCE} AND occurred_at < m.ends"
_VOIDED = f"SELECT voids FROM ledger WHERE {_WITHIN} AND meter IS NOT NULL AND voids IS NOT NULL"
_EVENTS = f"""
    SELECT m.account, json_build_array(
        recorded_at, turn, event, quantity::text, sent_quantity::text, CASE WHEN has_timestamp THEN occurred_at END,
        enforced, project_id, subject)::text
    FROM {_MONTHS}, LATERAL (
        SELECT recorded_at, {_TURN} AS turn, event, quantity, sent_quantity, has_timestamp, occurred_at, enforced,
               project_id, subject
        FROM ledger WHERE {_WITHIN} AND {{which}}
            AND voids IS NULL AND idempotency_key <> ALL (ARRAY({_VOIDED}))
        ORDER BY 1, 2, ctid) l
"""
# Only a counter that was running as the month began has anything to be taken off it.
_COUNTERS = f"""
    SELECT m.account, c.meter, c.series, c.window_start, c.used - coalesce(since.used, 0),
           c.from_allowance - coalesce(since.from_allowance, 0), c.from_packs - coalesce(since.from_packs, 0), most
    FROM {_MONTHS}, LATERAL (
        SELECT * FROM counters WHERE account_id = m.account AND window_start < m.starts OFFSET 0) c, LATERAL (
        SELECT sum(quantity) AS used, sum(from_allowance) AS from_allowance, sum(from_packs) AS from_packs,
               max(used) FILTER (WHERE occurred_at < m.ends) AS most
        FROM ledger
        WHERE (c.window_start = 'epoch' OR c.window_start > m.starts - interval '1 day')
            AND {_SINCE} AND (meter, series, window_start) = (c.meter, c.series, c.window_start)
            AND meter IS NOT NULL) since
"""
_GRANTS = f"""
    SELECT m.account, g.*, (SELECT (pack ->> 'price_cents')::bigint FROM checkouts WHERE id = g.pack_id)
    FROM {_MONTHS}, LATERAL (
        SELECT {packs.COLUMNS} FROM pack_grants
        WHERE account_id = m.account AND coalesce(expires_at, 'infinity') > m.starts ORDER BY id) g
"""
_DRAWN_FROM_GRANTS = f"""
    SELECT d.* FROM {_MONTHS}, LATERAL (
        SELECT key::bigint, sum(value::numeric) FROM ledger, jsonb_each_text(pack_draws)
        WHERE {_SINCE} AND meter IS NOT NULL AND pack_draws IS NOT NULL GROUP BY 1) d
"""
_SETTINGS = f"""
    SELECT m.account, e.* FROM {_MONTHS}, LATERAL (
        SELECT occurred_at, {_TURN}, type, data::text FROM account_events
        WHERE account_id = m.account
            AND type IN ('spend_cap.changed', 'limits.changed', 'byok.enabled', 'byok.disabled') ORDER BY position) e
"""
_OVERAGE = f"""
    SELECT m.account, o.* FROM {_MONTHS}, LATERAL (
        SELECT {overage.COLUMNS} FROM overage
        WHERE account_id = m.account AND window_start >= m.starts AND window_start < m.ends OFFSET 0) o
"""


@dataclass(frozen=True)
class _Spooled:
    file: IO[bytes]
    offset: int
    history: History

    def __iter__(self) -> Iterator[Recorded]:
        self.file.seek(self.offset)
        for _ in range(self.history.event_count):
            at, turn, event, drawn, sent, stamp, *rest = orjson.loads(self.file.readline())
            units, timestamp = Decimal(drawn), stamp and datetime.fromisoformat(stamp)
            quantity = units if sent is None else Decimal(sent)
            yield Recorded(datetime.fromisoformat(at), turn, event, quantity, units, timestamp, *rest)


async def count_accounts(connection: Connection) -> int:
    return int(await value(connection, "SELECT count(*) FROM accounts"))


async def accounts_after(connection: Connection, last_id: str, most: int) -> list[Account]:
    query = "SELECT id, terms::text, currency FROM accounts WHERE id > %s ORDER BY id LIMIT %s"
    found = await rows(connection, query, [last_id, most])
    return [Account(id, parse_timeline(terms), currency=currency) for id, terms, currency in found]


async def fill(connection: Connection, histories: Mapping[str, History], spool: IO[bytes], *, free_too: bool) -> None:
    """The connection must be in a snapshot. Free events are in no index by time, so they are slow to find."""
    months = as_arrays(((id, each.start, each.end) for id, each in histories.items()), columns=3)
    for account_id, meter, series, start, *opening, most in await rows(connection, _COUNTERS, months):
        histories[account_id].counters[CounterKey(meter, series, start)] = Counter(*opening)
        if start == EPOCH:
            histories[account_id].most_held[meter] = max(opening[0], most or ZERO)
    for account_id, at, turn, kind, data in await rows(connection, _SETTINGS, months):
        histories[account_id].settings.append(Setting(at, turn, _fields_set_by(kind, orjson.loads(data))))
    for account_id, *line in await rows(connection, _OVERAGE, months):
        histories[account_id].overage.append(overage.from_row(line))
    await _fill_grants(connection, histories, months)
    async with connection.cursor(name="replay") as cursor:
        await cursor.execute(_EVENTS.format(which="true" if free_too else "meter IS NOT NULL"), months)
        while found := await cursor.fetchmany(_ROWS_PER_FETCH):
            for account_id, line in found:
                history = histories[account_id]
                if not history.event_count:
                    history.events = _Spooled(spool, spool.tell(), history)
                history.event_count += 1
                spool.write(f"{line}\n".encode())


async def _fill_grants(connection: Connection, histories: Mapping[str, History], months: list[str]) -> None:
    found = await rows(connection, _GRANTS, months)
    with_grants = as_arrays({(id, histories[id].start, histories[id].end) for id, *_ in found}, columns=3)
    drawn_since: dict[int, Decimal] = dict(await rows(connection, _DRAWN_FROM_GRANTS, with_grants))
    for account_id, *fields, paid_cents in found:
        histories[account_id].grants.append(grant := Grant(*fields))
        grant.used -= drawn_since.get(grant.id, ZERO)
        if paid_cents is not None:
            histories[account_id].paid_cents[grant.pack_id] = paid_cents


def _fields_set_by(kind: str, data: dict[str, Any]) -> dict[str, Any]:
    if kind == "spend_cap.changed":
        return {"spend_cap_cents": data["amount_cents"]}
    if kind == "limits.changed":
        return {"own_limits": OwnLimits(limits=data["limits"])}
    return {"byok_provider": data.get("provider")}
