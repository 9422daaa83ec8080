"""What rating a batch of events needs to know, read for all its accounts at once."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import OLDEST_EVENT, CounterKey, Entry, MarkKey, Placement, UsageEvent
from tempobill.billing.usage.orders import Desk, Freeing, Holding, Key, Order, Settling
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Counter, Rated
from tempobill.billing.usage.tallies import TallyKey
from tempobill.store.catalog.price_books import NEWEST_REVISION, Revision
from tempobill.store.database import BEGIN, BEGIN_SNAPSHOT, START_TIME_LIMIT, Connection, as_arrays, rows
from tempobill.store.subscriptions.accounts import parse_auto_top_up, parse_limits, parse_timeline
from tempobill.store.trips import in_one_trip
from tempobill.store.usage import daily_sums, holds, overage, packs, subject_sums

_ACCOUNTS = f"""
    SELECT id, terms::text, spend_cap_cents, byok_provider, overage_stops_at, own_limits::text, held_until,
           auto_top_up::text, {START_TIME_LIMIT}, {NEWEST_REVISION}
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
_EVERY_COUNTER = """
    SELECT c.* FROM unnest(%s::text[], %s::text[]) AS e (account_id, meter), LATERAL (
        SELECT account_id, meter, series, window_start, used, from_allowance, from_packs FROM counters
        WHERE (account_id, meter) = (e.account_id, e.meter) OFFSET 0) c
"""
_EARLIER = """
    SELECT l.account_id, idempotency_key, id, event, coalesce(sent_quantity, quantity), occurred_at, has_timestamp,
           enforced, subject, meter, series, window_start, from_allowance, from_packs, overage, uncharged, used,
           allowance, remaining, resets_at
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
    price_book_revision: Revision | None
    counters: dict[str, dict[CounterKey, Counter]]
    earlier: dict[Key, Entry]


async def read_opening(
    connection: Connection,
    account_ids: Collection[str],
    events: Sequence[UsageEvent],
    prices: PriceBook | None,
    *,
    lock: bool,
) -> Opening:
    """All that most batches need. It begins a snapshot or, with `lock`, locks the accounts in order.

    An event's window is not known until its account is read, so this takes each meter's newest counter.
    """
    kinds = {(event.account_id, event.event) for event in events}
    meters_by_event = prices.catalog.meters_by_event if prices else {}
    meters = {(account_id, meter.key) for account_id, event in kinds if (meter := meters_by_event.get(event))}
    keys = [(event.account_id, event.idempotency_key) for event in events if event.idempotency_key]
    ids = as_arrays(zip(account_ids), columns=1)
    *_, found, counters, earlier = await in_one_trip(
        connection,
        *([BEGIN, (_ACCOUNTS + "FOR NO KEY UPDATE", ids)] if lock else [BEGIN_SNAPSHOT, (_ACCOUNTS, ids)]),
        (_NEWEST_COUNTERS, as_arrays(meters, columns=2)),
        (_EARLIER, as_arrays(keys, columns=2)),
    )
    return Opening(
        accounts=[_account(*each[:-2]) for each in found],
        price_book_revision=found[0][-1] if found else None,
        counters=_by_account(counters),
        earlier={entry[:2]: _entry(entry) for entry in earlier},
    )


async def load_for(connection: Connection, desk: Desk, orders: Sequence[Order], events: Sequence[UsageEvent]) -> None:
    """What these orders need beyond the opening. Most need nothing, and cost no round trip."""
    books = desk.books
    await holds.load_held(connection, books, desk.now)
    held = [UsageEvent(id, name) for id, own in books.items() if own.held for name in own.held.by_event]
    placements: list[tuple[str, Placement]] = []
    marks: set[tuple[str, MarkKey]] = set()
    tallies: set[tuple[str, TallyKey]] = set()
    for event in {(e.account_id, e.event, e.timestamp, e.subject, e.project_id): e for e in (*events, *held)}.values():
        if isinstance(at := desk.place(event), Placement) and at.meter:
            placements.append((event.account_id, at))
            if at.meter.counts != "sum":
                marks.add((event.account_id, at.mark_of(event)))
            if at.walls:
                tallies.update((event.account_id, w.tally) for w in at.walls.facing(event.subject, event.project_id))
    await load_counters(connection, books, placements)
    await subject_sums.load_marks(connection, books, marks)
    await subject_sums.load_tallies(connection, books, tallies, desk.now)
    await _load_named_holds(connection, desk, orders)


async def load_counters(
    connection: Connection, books: Mapping[str, Books], placements: Iterable[tuple[str, Placement]]
) -> None:
    """Those that the books lack: of a window that has just opened, that an event came late for, or that rolls over."""
    lacking, rolling = set(), set()
    for account_id, at in placements:
        if at.counter and at.rolls_over:
            rolling.add((account_id, at.counter.meter))
        elif at.counter and at.counter not in books[account_id].counters:
            lacking.add((account_id, *at.counter))
    found = await rows(connection, _COUNTERS, as_arrays(lacking, columns=4)) if lacking else []
    found += await rows(connection, _EVERY_COUNTER, as_arrays(rolling, columns=2)) if rolling else []
    for account_id, counters in _by_account(found).items():
        books[account_id].counters |= counters


async def _load_named_holds(connection: Connection, desk: Desk, orders: Sequence[Order]) -> None:
    by_id = {order[:2] for order in orders if isinstance(order, Settling | Freeing)}
    holding = (order.event for order in orders if isinstance(order, Holding))
    by_key = {(event.account_id, event.idempotency_key) for event in holding if event.idempotency_key}
    for hold in await holds.named(connection, by_id, by_key):
        hold = desk.holds.setdefault((hold.account_id, hold.id), hold)
        desk.holds_by_key[hold.account_id, hold.idempotency_key] = hold
    settled = {(hold.account_id, key) for hold in desk.holds.values() for key in hold.settled_keys}
    if lacking := settled - desk.earlier.keys():
        found = await rows(connection, _EARLIER, as_arrays(lacking, columns=2))
        desk.earlier |= {entry[:2]: _entry(entry) for entry in found}


async def load_packs_and_overage(connection: Connection, books: Mapping[str, Books], now: datetime) -> None:
    """Those that the oldest acceptable event could still draw on."""
    lacking = [(account_id,) for account_id, own in books.items() if not own.has_packs_and_overage]
    parameters = [*as_arrays(lacking, columns=1), now - OLDEST_EVENT]
    grants, lines = await in_one_trip(connection, (_GRANTS, parameters), (_OVERAGE, parameters))
    for account_id, *grant in grants:
        books[account_id].grants.append(Grant(*grant))
    for account_id, *found in lines:
        owed = overage.from_row(found)
        books[account_id].overage[owed.key] = owed
    for own in books.values():
        own.has_packs_and_overage = True


async def load_drawn_since(connection: Connection, books: Books, counter: CounterKey, since: datetime) -> None:
    drawn = await daily_sums.allowance_drawn_since(connection, books.account.id, counter, since)
    books.drawn_since[counter, since] = drawn


@lru_cache(maxsize=4096)
def _account(
    id: str,
    terms: str,
    cap: int | None,
    byok: str | None,
    stop: datetime | None,
    limits: str | None,
    held_until: datetime | None,
    top_up: str | None,
) -> Account:
    timeline, own_limits = parse_timeline(terms), parse_limits(limits)
    return Account(id, timeline, cap, byok, stop, own_limits, held_until, auto_top_up=parse_auto_top_up(top_up))


def _by_account(found: list[tuple[Any, ...]]) -> dict[str, dict[CounterKey, Counter]]:
    counters: dict[str, dict[CounterKey, Counter]] = {}
    for account_id, meter, series, start, used, from_allowance, from_packs in found:
        counters.setdefault(account_id, {})[CounterKey(meter, series, start)] = Counter(
            used, from_allowance, from_packs
        )
    return counters


def _entry(found: tuple[Any, ...]) -> Entry:
    account_id, key, id, name, quantity, occurred_at, has_timestamp, enforced, subject = found[:9]
    event = UsageEvent(account_id, name, quantity, key, occurred_at if has_timestamp else None, enforced, None, subject)
    counter = CounterKey(*found[9:12]) if found[9] else None
    return Entry(id, event, occurred_at, Rated(*found[12:16]), counter, *found[16:])
