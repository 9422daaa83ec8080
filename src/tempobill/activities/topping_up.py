"""The steps of an auto top-up. They all work on one invoice, which Stripe lets be paid only once."""

from temporalio import activity

from tempobill.activities.base import Activities
from tempobill.activities.messages import TopUpFailure
from tempobill.activities.top_up_state import follow_payment
from tempobill.billing.subscriptions.top_ups import TopUp, TopUpPayment
from tempobill.store.subscriptions import accounts, top_ups


class ToppingUp(Activities):
    @activity.defn
    async def invoice_top_up(self, top_up: TopUp) -> TopUpPayment:
        card = await self._card(top_up)
        if isinstance(card, TopUpPayment):
            return card
        automatic_tax = (await self._services.price_book()).catalog.automatic_tax
        invoice_id = await self._services.stripe.top_ups.write_invoice(top_up, automatic_tax=automatic_tax)
        return TopUpPayment(state="unattempted", invoice_id=invoice_id)

    @activity.defn
    async def charge_top_up(self, top_up: TopUp) -> TopUpPayment:
        card = await self._card(top_up)
        return card if isinstance(card, TopUpPayment) else await self._services.stripe.top_ups.charge(top_up, card)

    @activity.defn
    async def withdraw_top_up(self, failure: TopUpFailure) -> None:
        top_up = failure.top_up
        payment = await self._services.stripe.top_ups.withdraw(top_up)
        # One that turns out to be paid is granted by the next read of Stripe.
        if payment.state == "void":
            payment = payment.model_copy(update={"reason": payment.reason or failure.reason})
            async with self._database.transaction() as connection:
                await accounts.lock(connection, top_up.account_id)
                await follow_payment(connection, top_up.account_id, top_up.id, payment, self._clock())

    async def _card(self, top_up: TopUp) -> str | TopUpPayment:
        """Or why none is to be charged."""
        async with self._database.connection() as connection:
            order = await top_ups.order_of(connection, top_up.account_id)
            present = await top_ups.in_flight(connection, top_up.account_id)
        if order is None or order.stopped or present is None or present.id != top_up.id:
            return TopUpPayment(state="declined", reason="turned_off")
        card = await self._services.stripe.top_ups.saved_card(top_up.customer_id)
        return card or TopUpPayment(state="declined", reason="no_saved_card")
