"""What support does in Stripe. Each step looks first for what an earlier attempt did."""

from contextlib import suppress

from temporalio import activity

from tempobill.activities.arranger import Arranger
from tempobill.activities.base import Activities
from tempobill.activities.messages import EndingRequest, FreeTimeRequest, RefundRequest, Request
from tempobill.billing.problems import NoActiveSubscription, StripeFailed
from tempobill.billing.subscriptions import arranging
from tempobill.billing.subscriptions.futures import Future
from tempobill.billing.subscriptions.plan_changes import check_free_time
from tempobill.store import invoices


class Supporting(Activities):
    @activity.defn
    async def give_free_time(self, request: FreeTimeRequest) -> None:
        """Whatever was to happen at the end of the period happens at the new end."""
        account, subscription, book = await self._subscription(request)
        stripe, intent, until = self._services.stripe, request.operation_id, request.until
        if not (account.arrangement and account.arrangement.intent == intent):
            check_free_time(subscription, until)
            wish = arranging.postponing(until, subscription, account.arrangement, book)
            await Arranger(self._services, account, book).remember(subscription, wish, intent)
        if subscription.trial_end != until:
            try:
                await stripe.schedules.set_future(f"{intent}/aside", subscription.id, Future(), book)
                await stripe.subscriptions.extend_trial(intent, subscription, until)
            except StripeFailed:
                with suppress(StripeFailed):
                    await stripe.schedules.set_future(f"{intent}/undo", subscription.id, subscription.future, book)
                    wish = arranging.keeping_up(subscription, account.arrangement, book)
                    await Arranger(self._services, account, book).remember(subscription, wish)
                raise
        account, subscription, book = await self._subscription(request)
        await Arranger(self._services, account, book).arrange(intent, subscription, arranging.Wish(Future()))

    @activity.defn
    async def end_now(self, request: EndingRequest) -> None:
        account, _ = await self._load(request.account_id)
        if (known := account.subscription_at(account.synced_at or self._clock())) is None:
            raise NoActiveSubscription
        subscriptions = self._services.stripe.subscriptions
        subscription = (await subscriptions.read(known.id)).with_payments_of(known)
        if subscription.is_live:
            # The window's close bills the usage, so Stripe's meters must not.
            await subscriptions.set_metered_prices(request.operation_id, subscription, [])
            credits = request.credit_unused and subscription.is_paid_up
            await subscriptions.cancel_now(subscription.id, invoices_pending=True, credits_unused=credits)

    @activity.defn
    async def refund_invoice(self, request: RefundRequest) -> None:
        stripe = self._services.stripe
        await stripe.credit_notes.refund(request.operation_id, request.invoice_id, request.amount_cents)
        # A read of Stripe passes over invoices that were paid long ago.
        credited = await stripe.invoices.read(request.invoice_id)
        async with self._database.connection() as connection:
            await invoices.save(connection, request.account_id, [credited])

    @activity.defn
    async def erase_customer(self, request: Request) -> None:
        account, _ = await self._load(request.account_id)
        if account.customer_id:
            await self._services.stripe.customers.erase(request.operation_id, account.customer_id)
