"""The connections and keys that one process shares between everything it does."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from temporalio.client import Client

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import BillingDisabled
from tempobill.payments.gateway import Gateway
from tempobill.runtime.clock import Clock, make_clock
from tempobill.runtime.settings import Settings
from tempobill.runtime.temporal import connect_temporal
from tempobill.runtime.vault import Vault
from tempobill.store.catalog.price_books import PriceBooks
from tempobill.store.database import Database

# One for each lane of the usage queue, two for locked accounts, and one for keys and readiness.
_USAGE_CONNECTIONS = 6


@dataclass(frozen=True)
class Services:
    settings: Settings
    clock: Clock
    vault: Vault
    database: Database
    # Kept for usage, so that nothing else can crowd it out. It waits only a moment for a lock.
    usage_database: Database
    # For long reads, which may lag: a replica, or else `database`.
    read_database: Database
    price_books: PriceBooks
    temporal: Client
    # None in self-hosted mode.
    gateway: Gateway | None

    @property
    def stripe(self) -> Gateway:
        if self.gateway is None:
            self.settings.require_for_stripe("stripe_secret_key")
            raise BillingDisabled
        return self.gateway

    async def price_book(self) -> PriceBook:
        async with self.database.connection() as connection:
            return await self.price_books.current(connection)


@asynccontextmanager
async def open_services(settings: Settings, temporal: Client | None = None) -> AsyncIterator[Services]:
    """Nothing is connected to until it is first used."""
    async with AsyncExitStack() as stack:
        url, size = settings.database_url.get_secret_value(), settings.database_pool_size
        database = read_database = await stack.enter_async_context(Database(url, size))
        usage_database = await stack.enter_async_context(Database(url, _USAGE_CONNECTIONS, lock_timeout="200ms"))
        if settings.database_read_url:
            replica = Database(settings.database_read_url.get_secret_value(), size, is_replica=True)
            read_database = await stack.enter_async_context(replica)
        gateway = Gateway(settings) if settings.stripe_secret_key and not settings.self_hosted else None
        if gateway:
            stack.push_async_callback(gateway.close)
        yield Services(
            settings=settings,
            clock=make_clock(settings.clock_file),
            vault=Vault(settings),
            database=database,
            usage_database=usage_database,
            read_database=read_database,
            price_books=PriceBooks(),
            temporal=temporal or await connect_temporal(lazy=True),
            gateway=gateway,
        )
