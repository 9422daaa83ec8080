"""Changes to an account that an operator or a trusted backend makes without any payment."""

from dataclasses import replace

from temporalio import activity

from tempobill.activities.base import Activities
from tempobill.activities.messages import AdoptRequest, AssignRequest, Request
from tempobill.billing.problems import AlreadySubscribed
from tempobill.billing.subscriptions.plan_changes import decide_assignment
from tempobill.billing.usage.lost_usage import STRIPE_IS_AHEAD
from tempobill.store.subscriptions import accounts
from tempobill.store.usage import overage


class Administration(Activities):
    @activity.defn
    async def assign_plan(self, request: AssignRequest) -> None:
        async with self._database.transaction() as connection:
            account = await accounts.lock(connection, request.account_id)
            book = await self._services.price_books.current(connection)
            plan = book.catalog.plan_named(request.plan).key
            timeline = decide_assignment(account, plan, request.included, request.until, book, self._clock())
            await accounts.save_billing_state(connection, replace(account, timeline=timeline))

    @activity.defn
    async def adopt_customer(self, request: AdoptRequest) -> None:
        async with self._database.transaction() as connection:
            account = await accounts.lock(connection, request.account_id)
            if account.customer_id not in (None, request.customer_id):
                raise AlreadySubscribed(f"The account already has the Stripe customer {account.customer_id}.")
            if await accounts.id_of_customer(connection, request.customer_id) not in (None, account.id):
                raise AlreadySubscribed(f"Another account already has the Stripe customer {request.customer_id}.")
            await accounts.save_billing_state(connection, replace(account, customer_id=request.customer_id))

    @activity.defn
    async def release_account(self, request: Request) -> None:
        async with self._database.transaction() as connection:
            if (await accounts.lock(connection, request.account_id)).parked_reason == STRIPE_IS_AHEAD:
                await accounts.let_billing_stand(connection, request.account_id, self._clock())
            await accounts.set_parked(connection, request.account_id, None)
            await overage.forget_corrections(connection, request.account_id)
