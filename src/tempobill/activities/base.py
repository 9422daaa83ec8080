from temporalio import activity

from tempobill.activities.messages import AccountRef
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.plan_changes import require_subscription
from tempobill.billing.subscriptions.subscription import Subscription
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

    async def _subscription(self, reference: AccountRef) -> tuple[Account, Subscription, PriceBook]:
        """With the subscription as Stripe has it now."""
        account, book = await self._load(reference.account_id)
        known = require_subscription(account, account.synced_at or self._clock())
        present = await self._services.stripe.subscriptions.read(known.id)
        return account, present.with_payments_of(known), book


def step_id() -> str:
    """The same for every attempt at one activity: the intent of a Stripe write that no request asked for."""
    info = activity.info()
    return f"{info.workflow_run_id}/{info.activity_id}"
