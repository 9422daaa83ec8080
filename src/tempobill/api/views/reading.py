from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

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
from tempobill.store import invoices
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts
from tempobill.store.usage.meter_readings import load_books


@dataclass(frozen=True)
class Reading:
    """An account at one moment, with the connection to read more about it."""

    connection: Connection
    account: Account
    book: PriceBook
    now: datetime
    unlimited: bool
    debts: Sequence[Invoice]

    @cached_property
    def term(self) -> Term:
        return self.account.timeline.term_at(self.now)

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
        return await load_books(self.connection, self.account, self.book, self.now, unlimited=self.unlimited)

    async def statements(self) -> dict[str, MeterStatement]:
        return meter_statements(await self.books(), self.now)


@asynccontextmanager
async def read_account(services: Services, account_id: str) -> AsyncIterator[Reading]:
    async with services.database.snapshot() as connection:
        account, book = await accounts.get(connection, account_id), await services.price_books.current(connection)
        now, unpaid = services.clock(), await invoices.unpaid(connection, account_id) if account.customer_id else []
        due = [debt for debt in debts(account, unpaid) if debt.is_payable_at(now)]
        yield Reading(connection, account, book, now, services.settings.self_hosted, due)
