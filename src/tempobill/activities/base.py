from temporalio import activity

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.services import Services
from tempobill.store.subscriptions import accounts


class Activities:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._database = services.database
        self._clock = services.clock

    async def _load(self, account_id: str) -> tuple[Account, PriceBook]:
        async with self._database.connection() as connection:
            return await accounts.get(connection, account_id), await self._services.price_books.current(connection)


def step_id() -> str:
    """The same for every attempt at one activity: the intent of a Stripe write that no request asked for."""
    info = activity.info()
    return f"{info.workflow_run_id}/{info.activity_id}"
