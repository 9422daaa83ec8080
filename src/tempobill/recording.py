"""Decides usage events, and commits the accepted ones, in one transaction for a whole batch."""

from collections.abc import Sequence
from datetime import datetime
from operator import attrgetter

from tempobill.billing.problems import AccountNotFound, IdempotencyConflict, Problem
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.balances import BeyondAllowance, Books, LateEvent
from tempobill.billing.usage.events import Accepted, Decision, Placement, UsageEvent, place
from tempobill.runtime.clock import Clock
from tempobill.runtime.ids import new_id
from tempobill.runtime.settings import Settings
from tempobill.store.catalog.price_books import PriceBooks
from tempobill.store.database import COMMIT, Connection, Database
from tempobill.store.subscriptions import accounts
from tempobill.store.usage import ledger_reads, ledger_writes
from tempobill.store.usage.ledger_reads import EntriesByKey

_likeness = attrgetter("account_id", "event", "timestamp")


class Ledger:
    def __init__(self, database: Database, price_books: PriceBooks, clock: Clock, settings: Settings) -> None:
        self._database = database
        self._price_books = price_books
        self._clock = clock
        self._unlimited = settings.self_hosted
        self._creates_accounts = settings.accounts == "open"

    async def record(self, events: Sequence[UsageEvent]) -> list[Decision]:
        """Returns after the commit, with a decision per event, in order. Usually it takes two round trips."""
        account_ids = {event.account_id for event in events}
        async with self._database.connection() as connection:
            books, earlier = await self._open_books(connection, events, lock=True)
            while self._creates_accounts and (unseen := account_ids - books.keys()):
                # Created with no lock held, so that locks are only ever taken in one order.
                await connection.execute(*COMMIT)
                await accounts.create(connection, unseen)
                books, earlier = await self._open_books(connection, events, lock=True)
            now = self._clock()
            decisions = await _decide(connection, events, books, earlier, now)
            await ledger_writes.commit(connection, books.values(), now)
        return decisions

    async def check(self, event: UsageEvent) -> Decision:
        async with self._database.snapshot() as connection:
            books, earlier = await self._open_books(connection, [event], lock=False)
            if not books and self._creates_accounts:
                prices = await self._price_books.current(connection)
                books[event.account_id] = Books(Account(event.account_id), prices, self._unlimited)
            [decision] = await _decide(connection, [event], books, earlier, self._clock())
        return decision

    async def _open_books(
        self, connection: Connection, events: Sequence[UsageEvent], *, lock: bool
    ) -> tuple[dict[str, Books], EntriesByKey]:
        found, revision, counters, earlier = await ledger_reads.read_opening(
            connection, events, self._price_books.last_seen, lock=lock
        )
        if not found:
            return {}, {}
        prices = await self._price_books.at_revision(connection, revision)
        books = {
            account.id: Books(
                account,
                prices,
                self._unlimited,
                counters.get(account.id, {}),
                has_packs_and_overage=False,
                drawn_since={},
            )
            for account in found
        }
        return books, earlier


async def _decide(
    connection: Connection, events: Sequence[UsageEvent], books: dict[str, Books], earlier: EntriesByKey, now: datetime
) -> list[Decision]:
    # A batch repeats itself a lot, and events that are alike fall in the same place.
    alike = {_likeness(event): event for event in events}
    placements = {likeness: _place(event, books, now) for likeness, event in alike.items()}
    wanted = ((id, at.counter) for (id, _, _), at in placements.items() if isinstance(at, Placement) and at.counter)
    await ledger_reads.load_counters(connection, books, wanted)
    decisions = []
    for event in events:
        placement = placements[_likeness(event)]
        while True:
            try:
                decisions.append(_decide_one(event, placement, books, earlier, now))
                break
            except BeyondAllowance:
                await ledger_reads.load_packs_and_overage(connection, books, now)
            except LateEvent as late:
                await ledger_reads.load_drawn_since(connection, books[event.account_id], late.counter, late.since)
    return decisions


def _place(event: UsageEvent, books: dict[str, Books], now: datetime) -> Placement | Problem:
    if (own := books.get(event.account_id)) is None:
        return AccountNotFound()
    try:
        return place(event, own.account, own.prices, now)
    except Problem as problem:
        return problem


def _decide_one(
    event: UsageEvent,
    placement: Placement | Problem,
    books: dict[str, Books],
    earlier: EntriesByKey,
    now: datetime,
) -> Decision:
    # A retry gets its first answer even if the event would no longer be valid.
    key = event.account_id, event.idempotency_key
    if first := earlier.get(key):
        return Accepted(first, replayed=True) if first.event.content == event.content else IdempotencyConflict()
    if isinstance(placement, Problem):
        return placement
    try:
        entry = books[event.account_id].record(event, placement, new_id("evt"), now)
    except Problem as problem:
        return problem
    if event.idempotency_key:
        earlier[key] = entry
    return Accepted(entry)
