"""Decides usage events and holds, and commits the accepted ones, in one transaction for a whole batch."""

from collections.abc import Sequence
from functools import partial
from typing import cast

from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.balances import BeyondAllowance, Books, LateEvent
from tempobill.billing.usage.events import Decision, UsageEvent
from tempobill.billing.usage.orders import Checking, Desk, Order, Result, events_of
from tempobill.billing.usage.packs import signup_grants
from tempobill.runtime.clock import Clock
from tempobill.runtime.ids import new_id
from tempobill.runtime.settings import Settings
from tempobill.store.catalog.price_books import PriceBooks
from tempobill.store.database import COMMIT, Connection, Database
from tempobill.store.trips import in_one_trip
from tempobill.store.usage import ledger_reads, ledger_writes, low_balances, packs

_EVENT_IDS = iter(partial(new_id, "evt"), None)


class Ledger:
    def __init__(self, database: Database, price_books: PriceBooks, clock: Clock, settings: Settings) -> None:
        self._database = database
        self._price_books = price_books
        self._clock = clock
        self._unlimited = settings.self_hosted
        self._creates_accounts = settings.accounts == "open"

    async def record(self, orders: Sequence[Order]) -> list[Result]:
        """Returns after the commit, with a result per order, in order. Usually it takes two round trips."""
        account_ids, events = {order.account_id for order in orders}, list(events_of(orders))
        async with self._database.connection() as connection:
            desk = await self._open(connection, account_ids, events, lock=True)
            while self._creates_accounts and (unseen := account_ids - desk.books.keys()):
                # Created with no lock held, so that locks are only ever taken in one order.
                await in_one_trip(connection, COMMIT)
                await packs.sign_up(connection, unseen, (await self._price_books.current(connection)).catalog, desk.now)
                desk = await self._open(connection, account_ids, events, lock=True)
            watches = low_balances.watched(desk, events)
            results = await _serve(connection, desk, orders, events + watches)
            await low_balances.wake_if_low(connection, desk, watches)
            await ledger_writes.commit(connection, desk)
        return results

    async def check(self, events: Sequence[UsageEvent]) -> list[Decision]:
        """What recording each of them alone would decide. Nothing is stored."""
        return await self._try([Checking(event.account_id, event) for event in events])

    async def rehearse(self, events: Sequence[UsageEvent]) -> list[Decision]:
        """What recording them in this order would decide. Nothing is stored."""
        return await self._try(events)

    async def _try(self, orders: Sequence[Checking | UsageEvent]) -> list[Decision]:
        account_ids, events = {order.account_id for order in orders}, list(events_of(orders))
        async with self._database.connection() as connection:
            desk = await self._open(connection, account_ids, events, lock=False)
            for unseen in account_ids - desk.books.keys() if self._creates_accounts else ():
                prices = await self._price_books.current(connection)
                grants = signup_grants(prices.catalog, unseen, desk.now)
                desk.books[unseen] = Books(Account(unseen), prices, self._unlimited, grants=grants)
            decisions = await _serve(connection, desk, orders, events)
            await in_one_trip(connection, COMMIT)
        return cast(list[Decision], decisions)

    async def _open(
        self, connection: Connection, account_ids: set[str], events: Sequence[UsageEvent], *, lock: bool
    ) -> Desk:
        found, revision, counters, earlier = await ledger_reads.read_opening(
            connection, account_ids, events, self._price_books.last_seen, lock=lock
        )
        if not found:
            return Desk({}, self._clock())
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
        return Desk(books, self._clock(), earlier)


async def _serve(
    connection: Connection, desk: Desk, orders: Sequence[Order], events: Sequence[UsageEvent]
) -> list[Result]:
    await ledger_reads.load_for(connection, desk, orders, events)
    results = []
    for order in orders:
        while True:
            try:
                results.append(desk.serve(order, _EVENT_IDS))
                break
            except BeyondAllowance:
                await ledger_reads.load_packs_and_overage(connection, desk.books, desk.now)
            except LateEvent as late:
                await ledger_reads.load_drawn_since(connection, desk.books[order.account_id], late.counter, late.since)
    return results
