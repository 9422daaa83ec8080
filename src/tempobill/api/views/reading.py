from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime

from tempobill.billing.catalog.plans import Allowances, Plan
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.debts import debts
from tempobill.billing.subscriptions.plan_changes import currency_for
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.meter_readings import MeterStatement, meter_statements
from tempobill.services import Services
from tempobill.store.database import COMMIT, Connection
from tempobill.store.subscriptions import snapshots
from tempobill.store.trips import in_one_trip
from tempobill.store.usage.meter_readings import load_books, load_books_of


@dataclass(slots=True)
class Glance:
    """An account at one moment."""

    account: Account
    book: PriceBook
    now: datetime
    unlimited: bool
    term: Term
    debts: Sequence[Invoice]
    # If they were asked for.
    loaded_books: Books | None

    @property
    def plan(self) -> Plan:
        return self.book.plan_of(self.term)

    @property
    def limits(self) -> Allowances:
        return dict.fromkeys(self.book.catalog.meters) if self.unlimited else self.book.limits(self.term)

    @property
    def currency(self) -> str:
        return currency_for(self.account, None, self.book.catalog)

    async def books(self) -> Books:
        assert self.loaded_books
        return self.loaded_books

    async def statements(self) -> dict[str, MeterStatement]:
        return meter_statements(await self.books(), self.now)


@dataclass(slots=True)
class Reading(Glance):
    """With the connection to read more about it."""

    connection: Connection

    async def books(self) -> Books:
        if self.loaded_books is None:
            self.loaded_books = await load_books(
                self.connection, self.account, self.book, self.now, unlimited=self.unlimited
            )
        return self.loaded_books


@asynccontextmanager
async def read_account(services: Services, account_id: str) -> AsyncIterator[Reading]:
    async with services.database.connection() as connection:
        try:
            seen = (await _begin(services, connection, {account_id}))[account_id]
            yield Reading(seen.account, seen.book, seen.now, seen.unlimited, seen.term, seen.debts, None, connection)
        finally:
            if not connection.broken:
                await connection.execute(*COMMIT)


async def glance_at(services: Services, account_ids: Sequence[str], *, with_books: bool) -> list[Glance]:
    async with services.database.connection() as connection:
        glances = await _begin(services, connection, set(account_ids))
        if with_books:
            first, accounts = glances[account_ids[0]], [each.account for each in glances.values()]
            found = await load_books_of(connection, accounts, first.book, first.now, unlimited=first.unlimited)
            for account_id, books in found.items():
                glances[account_id].loaded_books = books
        await in_one_trip(connection, COMMIT)
    return [glances[account_id] for account_id in account_ids]


async def _begin(services: Services, connection: Connection, account_ids: set[str]) -> dict[str, Glance]:
    accounts, unpaid, book = await snapshots.begin(connection, services.price_books, account_ids)
    now, unlimited, glances = services.clock(), services.settings.self_hosted, {}
    for account_id, account in accounts.items():
        owed = debts(account, unpaid[account_id]) if account_id in unpaid and account.customer_id else ()
        due = [debt for debt in owed if debt.is_payable_at(now)]
        glances[account_id] = Glance(account, book, now, unlimited, account.timeline.term_at(now), due, None)
    return glances
