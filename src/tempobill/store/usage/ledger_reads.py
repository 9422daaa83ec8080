"""What rating a batch of events needs to know, read for all its accounts at once."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import OLDEST_EVENT, CounterKey, Entry, UsageEvent
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Counter, Rated
from tempobill.store.catalog.price_books import NEWEST_REVISION
from tempobill.store.database import BEGIN, START_TIME_LIMIT, Connection, as_arrays, in_one_trip, rows, value
from tempobill.store.subscriptions.accounts import parse_timeline
from tempobill.store.usage import overage, packs

# By account and idempotency key.
EntriesByKey = dict[tuple[str, str | None], Entry]

_ACCOUNTS = f"""
    SELECT id, terms::text, spend_cap_cents, byok_provider, overage_stops_at, {START_TIME_LIMIT}, {NEWEST_REVISION}
    FROM accounts WHERE id = ANY (%s::text[]) ORDER BY id
"""
# LIMIT keeps each look-up on the index, whatever the planner guesses about the arrays.
_NEWEST_COUNTERS = """
    SELECT c.* FROM unnest(%s::text[], %s::text[]) AS e (account_id, meter), LATERAL (
        SELECT account_id, meter, series, window_start, used, from_allowance, from_packs FROM counters
        WHERE (account_id, meter) = (e.account_id, e.meter) ORDER BY series DESC, window_start DESC LIMIT 1) c
"""
_COUNTERS = """
    SELECT c.*
    FROM unnest(%s::text[], %s::text[], %s::int[], %s::timestamptz[]) AS e (account_id, meter, series, start), LATERAL (
        SELECT account_id, meter, series, window_start, used, from_allowance, from_packs FROM counters
        WHERE (account_id, meter, series, window_start) = (e.account_id, e.meter, e.series, e.start) LIMIT 1) c
"""
_EARLIER = """
    SELECT l.account_id, idempotency_key, id, event, quantity, occurred_at, has_timestamp, enforced, meter, series,
           window_start, from_allowance, from_packs, overage, uncharged, used, allowance, remaining, resets_at
    FROM unnest(%s::text[], %s::text[]) AS e (account_id, key), LATERAL (
        SELECT * FROM ledger WHERE (account_id, idempotency_key) = (e.account_id, e.key) LIMIT 1) l
"""
_GRANTS = f"""
    SELECT account_id, {packs.COLUMNS} FROM pack_grants
    WHERE account_id = ANY (%s::text[]) AND used + revoked < added AND coalesce(expires_at, 'infinity') >= %s
    ORDER BY expires_at, id
"""
_OVERAGE = f"""
    SELECT account_id, {overage.COLUMNS} FROM overage
    WHERE account_id = ANY (%s::text[]) AND window_start >= %s::timestamptz - interval '31 days'
"""


class Opening(NamedTuple):
    # With only the fields that rating reads.
    accounts: list[Account]
    price_book_revision: int | None
    counters: dict[str, dict[CounterKey, Counter]]
    earlier: EntriesByKey


async def read_opening(
    connection: Connection, events: Sequence[UsageEvent], prices: PriceBook | None, *, lock: bool
) -> Opening:
    """All that most batches need. With `lock` it begins a transaction, and first locks the accounts in order.

    An event's window is not known until its account is read, so this takes each meter's newest counter.
    """
    kinds = {(event.account_id, event.event) for event in events}
    meters_by_event = prices.catalog.meters_by_event if prices else {}
    meters = {(account_id, meter.key) for account_id, event in kinds if (meter := meters_by_event.get(event))}
    keys = [(event.account_id, event.idempotency_key) for event in events if event.idempotency_key]
    ids = as_arrays({(account_id,) for account_id, _ in kinds}, columns=1)
    *_, found, counters, earlier = await in_one_trip(
        connection,
        *([BEGIN, (_ACCOUNTS + "FOR NO KEY UPDATE", ids)] if lock else [(_ACCOUNTS, ids)]),
        (_NEWEST_COUNTERS, as_arrays(meters, columns=2)),
        (_EARLIER, as_arrays(keys, columns=2)),
    )
    return Opening(
        accounts=[Account(id, parse_timeline(terms), cap, byok, stop) for id, terms, cap, byok, stop, _, _ in found],
        price_book_revision=found[0][-1] if found else None,
        counters=_by_account(counters),
        earlier={entry[:2]: _entry(entry) for entry in earlier},
    )


async def load_counters(
    connection: Connection, books: dict[str, Books], wanted: Iterable[tuple[str, CounterKey]]
) -> None:
    """Those that the books lack: of a window that has just opened, or that an event came late for."""
    lacking = {(account_id, *key) for account_id, key in wanted if key not in books[account_id].counters}
    if lacking:
        for account_id, found in _by_account(await rows(connection, _COUNTERS, as_arrays(lacking, columns=4))).items():
            books[account_id].counters |= found


async def load_packs_and_overage(connection: Connection, books: dict[str, Books], now: datetime) -> None:
    """Those that the oldest acceptable event could still draw on."""
    parameters = [*as_arrays(zip(books), columns=1), now - OLDEST_EVENT]
    for account_id, *grant in await rows(connection, _GRANTS, parameters):
        books[account_id].grants.append(Grant(*grant))
    for account_id, *found in await rows(connection, _OVERAGE, parameters):
        owed = overage.from_row(found)
        books[account_id].overage[owed.key] = owed
    for own in books.values():
        own.has_packs_and_overage = True


async def load_drawn_since(connection: Connection, books: Books, counter: CounterKey, since: datetime) -> None:
    query = """
        SELECT coalesce(sum(from_allowance), 0) FROM ledger
        WHERE account_id = %s AND occurred_at >= %s AND meter = %s AND series = %s AND window_start = %s
    """
    books.drawn_since[counter, since] = await value(connection, query, [books.account.id, since, *counter])


def _by_account(found: list[tuple[Any, ...]]) -> dict[str, dict[CounterKey, Counter]]:
    counters: dict[str, dict[CounterKey, Counter]] = {}
    for account_id, meter, series, start, used, from_allowance, from_packs in found:
        counters.setdefault(account_id, {})[CounterKey(meter, series, start)] = Counter(
            used, from_allowance, from_packs
        )
    return counters


def _entry(found: tuple[Any, ...]) -> Entry:
    account_id, key, id, name, quantity, occurred_at, has_timestamp, enforced = found[:8]
    event = UsageEvent(account_id, name, quantity, key, occurred_at if has_timestamp else None, enforced)
    counter = CounterKey(*found[8:11]) if found[8] else None
    return Entry(id, event, occurred_at, Rated(*found[11:15]), counter, *found[15:])
