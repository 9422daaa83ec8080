"""The steps of a checkout: one customer, one open subscription Checkout, and a URL kept out of history."""

from temporalio import activity

from tempobill.activities.base import Activities
from tempobill.activities.messages import CheckoutOrder, Outcome, Request
from tempobill.billing.problems import AlreadySubscribed
from tempobill.billing.subscriptions.checkouts import ReturnLinks
from tempobill.billing.subscriptions.plan_changes import require_unparked
from tempobill.payments.checkouts import Buyer
from tempobill.store import operations
from tempobill.store.subscriptions import accounts, checkouts


class Selling(Activities):
    @activity.defn
    async def ensure_customer(self, order: CheckoutOrder) -> str:
        account, _ = await self._load(order.account_id)
        require_unparked(account)
        customer_id = account.customer_id or await self._create_customer(account.id)
        if account.customer_id is None or activity.info().attempt > 1:
            await self.update_customer(order)
        return customer_id

    @activity.defn
    async def update_customer(self, request: Request) -> None:
        account, _ = await self._load(request.account_id)
        if account.customer_id:
            customers = self._services.stripe.customers
            await customers.set_contact(request.operation_id, account.customer_id, account.name, account.email)

    @activity.defn
    async def expire_earlier_checkouts(self, order: CheckoutOrder) -> None:
        async with self._database.connection() as connection:
            earlier = await checkouts.of_account(connection, order.account_id)
        for checkout in earlier:
            if checkout.state == "open" and checkout.pack is None:
                ended = await self._services.stripe.checkouts.expire(order.operation_id, checkout)
                if ended.state == "paid":
                    raise AlreadySubscribed("An earlier checkout has just been paid.")
                async with self._database.connection() as connection:
                    await checkouts.update(connection, ended)

    @activity.defn
    async def open_checkout(self, order: CheckoutOrder) -> Outcome:
        account, book = await self._load(order.account_id)
        vault, stripe = self._services.vault, self._services.stripe
        async with self._database.connection() as connection:
            sealed_links = (await operations.get(connection, order.operation_id)).sealed_links
        assert sealed_links and account.customer_id
        links = ReturnLinks.model_validate_json(vault.open(sealed_links))
        buyer = Buyer(order.operation_id, account.id, account.customer_id, links)
        if order.plan:
            checkout, url = await stripe.checkouts.open_for_plan(buyer, order.plan, book)
        else:
            pack = book.catalog.pack_named(order.pack or "")
            checkout, url = await stripe.checkouts.open_for_pack(
                buyer, pack, book, order.quantity, order.currency, save_card=order.save_card
            )
        async with self._database.transaction() as connection:
            await checkouts.add(connection, account.id, checkout)
            await operations.set_url(connection, order.operation_id, vault.seal(url))
        return Outcome(kind="checkout", session_id=checkout.id)

    @activity.defn
    async def start_subscription(self, order: CheckoutOrder) -> Outcome:
        account, book = await self._load(order.account_id)
        assert account.customer_id and order.plan
        subscriptions = self._services.stripe.subscriptions
        await subscriptions.start(order.operation_id, account.id, account.customer_id, order.plan, book)
        return Outcome(kind="granted")

    async def _create_customer(self, account_id: str) -> str:
        customers = self._services.stripe.customers
        async with self._database.connection() as connection:
            request = await accounts.request_customer(connection, account_id, self._clock())
        found = None if request.is_first_attempt else await customers.find_created_by(request.id, request.at)
        customer_id = found or await customers.create(request.id, account_id)
        async with self._database.connection() as connection:
            await accounts.set_customer(connection, account_id, customer_id)
        return customer_id
