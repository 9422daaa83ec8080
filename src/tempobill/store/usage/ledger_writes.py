"""Writes what a batch of events did to its accounts' books."""

from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache

from tempobill.billing.trail.event_types import Happening
from tempobill.billing.usage.balances import Books, Threshold
from tempobill.billing.usage.closing import LATE_USAGE_DELAY
from tempobill.billing.usage.events import Entry
from tempobill.billing.usage.orders import Desk
from tempobill.billing.usage.overage import Overage, OverageKey
from tempobill.store.database import COMMIT, Connection, Statement, as_arrays, as_json
from tempobill.store.subscriptions import seat_changes
from tempobill.store.trail import events
from tempobill.store.trips import in_one_trip
from tempobill.store.usage import holds, subject_sums

_APPEND = """
    WITH entries AS (
        INSERT INTO ledger (recorded_at, occurred_at, account_id, idempotency_key, id, event, quantity, has_timestamp,
                            enforced, project_id, meter, series, window_start, from_allowance, from_packs, overage,
                            uncharged, pack_draws, overage_key, used, allowance, remaining, resets_at, sent_quantity,
                            subject, properties)
        SELECT %s::timestamptz,
               unnest(%s::timestamptz[]), unnest(%s::text[]), unnest(%s::text[]), unnest(%s::text[]),
               unnest(%s::text[]), unnest(%s::numeric[]), unnest(%s::bool[]), unnest(%s::bool[]), unnest(%s::text[]),
               unnest(%s::text[]), unnest(%s::int[]), unnest(%s::timestamptz[]), unnest(%s::numeric[]),
               unnest(%s::numeric[]), unnest(%s::numeric[]), unnest(%s::numeric[]), unnest(%s::jsonb[]),
               unnest(%s::jsonb[]), unnest(%s::numeric[]), unnest(%s::numeric[]), unnest(%s::numeric[]),
               unnest(%s::timestamptz[]), unnest(%s::numeric[]), unnest(%s::text[]), unnest(%s::jsonb[])
    )
    INSERT INTO counters (account_id, meter, series, window_start, used, from_allowance, from_packs)
    SELECT unnest(%s::text[]), unnest(%s::text[]), unnest(%s::int[]), unnest(%s::timestamptz[]),
           unnest(%s::numeric[]), unnest(%s::numeric[]), unnest(%s::numeric[])
    ON CONFLICT (account_id, meter, series, window_start) DO UPDATE
    SET used = excluded.used, from_allowance = excluded.from_allowance, from_packs = excluded.from_packs
"""
_DRAW_PACKS = """
    UPDATE pack_grants g SET used = drawn.used
    FROM unnest(%s::text[], %s::bigint[], %s::numeric[]) AS drawn (account, id, used)
    WHERE g.account_id = drawn.account AND g.id = drawn.id
"""
_ADD_OVERAGE = """
    INSERT INTO overage AS o (account_id, series, window_start, plan, version, rate_key, meter, subscription_id,
                              cents_per_unit, metered, last_used_at, per, rounds_up, units, bill_at)
    SELECT unnest(%s::text[]), unnest(%s::int[]), unnest(%s::timestamptz[]), unnest(%s::text[]), unnest(%s::int[]),
           unnest(%s::text[]), unnest(%s::text[]), unnest(%s::text[]), unnest(%s::numeric[]), unnest(%s::bool[]),
           unnest(%s::timestamptz[]), unnest(%s::numeric[]), unnest(%s::bool[]), unnest(%s::numeric[]),
           unnest(%s::timestamptz[])
    ON CONFLICT (account_id, series, window_start, plan, version, rate_key) DO UPDATE
    SET units = excluded.units, last_used_at = excluded.last_used_at,
        bill_at = coalesce(o.bill_at, excluded.bill_at)
"""


async def commit(connection: Connection, desk: Desk) -> None:
    changed, now = [books for books in desk.books.values() if books.entries], desk.now
    for books in changed:
        if books.thresholds:
            await events.record(connection, books.account.id, map(_happening, books.thresholds), now)
    await in_one_trip(
        connection,
        *_append(changed, now),
        *_beyond_allowance(changed, now),
        *subject_sums.writes(desk.books.values(), now),
        *holds.writes(desk.changed_holds.values(), desk.books),
        *(statement for books in changed for statement in seat_changes.adding(books.account.id, books.seat_changes)),
        COMMIT,
    )


def _append(all_books: list[Books], now: datetime) -> Iterator[Statement]:
    entries = [_entry_row(entry) for books in all_books for entry in books.entries]
    counters = [
        (books.account.id, *key, counter.used, counter.from_allowance, counter.from_packs)
        for books in all_books
        for key in {entry.counter for entry in books.entries}
        if key and (counter := books.counters[key])
    ]
    if entries:
        yield _APPEND, [now, *as_arrays(entries, columns=25), *as_arrays(counters, columns=7)]


def _beyond_allowance(all_books: list[Books], now: datetime) -> Iterator[Statement]:
    all_books = [books for books in all_books if books.has_packs_and_overage]
    drawn = {
        grant.id: (books.account.id, grant.id, grant.used)
        for books in all_books
        for entry in books.entries
        for grant, _ in entry.rated.draws
    }
    lines = [
        _overage_row(books, books.overage[key], now)
        for books in all_books
        for key in {key for entry in books.entries for key, _ in entry.overage_by_key}
    ]
    if drawn:
        yield _DRAW_PACKS, as_arrays(drawn.values(), columns=3)
    if lines:
        yield _ADD_OVERAGE, as_arrays(lines, columns=15)


def _entry_row(entry: Entry) -> tuple[object, ...]:
    account_id, event, quantity, key, timestamp, enforce, project_id, subject, properties = entry.event
    from_allowance, from_packs, over, uncharged, draws, _ = entry.rated
    units = entry.rated.units
    meter, series, window_start = entry.counter or (None, None, None)
    return (
        entry.occurred_at,
        account_id,
        key or entry.id,
        entry.id,
        event,
        units,
        timestamp is not None,
        enforce,
        project_id,
        meter,
        series,
        window_start,
        from_allowance,
        from_packs or 0,
        over or 0,
        uncharged or 0,
        as_json({str(grant.id): units for grant, units in draws}) if draws else None,
        _overage_keys(entry) if over else None,
        entry.used,
        entry.limit,
        entry.remaining,
        entry.resets_at,
        None if quantity == units else quantity,
        subject,
        properties,
    )


def _overage_keys(entry: Entry) -> str:
    """One key, which has all the event's overage, or a list of keys with the units of each."""
    added = entry.overage_by_key
    return _key_as_json(added[0][0]) if len(added) == 1 else as_json([key._asdict() | {"units": n} for key, n in added])


@lru_cache(maxsize=4096)
def _key_as_json(key: OverageKey) -> str:
    return as_json(key._asdict())


def _overage_row(books: Books, owed: Overage, now: datetime) -> tuple[object, ...]:
    window = books.account.timeline.monthly_window(*owed.key.window)
    terms = owed.meter, owed.subscription_id, owed.cents_per_unit, owed.metered
    state = owed.last_used_at, owed.per, owed.rounds_up, owed.units, max(window.end, now) + LATE_USAGE_DELAY
    return books.account.id, *owed.key, *terms, *state


def _happening(threshold: Threshold) -> Happening:
    percent, entry = threshold
    assert entry.counter
    meter, series, start = entry.counter
    data = {
        "meter": meter,
        "percent": percent,
        "used": entry.used,
        "limit": entry.limit,
        "resets_at": entry.resets_at,
    }
    return Happening("usage.threshold", data, f"{meter}/{series}/{start.timestamp()}/{percent}")
