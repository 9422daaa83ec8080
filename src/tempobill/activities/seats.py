"""Tells Stripe of the seats that an account has taken or released."""

from temporalio import activity

from tempobill.activities.arranger import Arranger
from tempobill.activities.base import Activities, step_id
from tempobill.activities.messages import AccountRef, SeatOrder
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions import arranging
from tempobill.billing.subscriptions.addons import item_changes
from tempobill.billing.subscriptions.entitlements import NeedsOperator, offer_of
from tempobill.billing.subscriptions.seats import Telling
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.store.subscriptions import accounts, seat_changes


class Seats(Activities):
    @activity.defn
    async def bill_seats(self, order: SeatOrder) -> None:
        account, known, book = await self._subscription(order)
        async with self._database.connection() as connection:
            await accounts.set_seats_told(connection, account.id, known.id, self._clock())
        subscription, is_told = await self._update_quantities(known, order.telling, book)
        if is_told:
            wish = arranging.following_seats(order.telling, subscription, account.arrangement, book)
            await Arranger(self._services, account, book).arrange(step_id(), subscription, wish)
            async with self._database.connection() as connection:
                await seat_changes.forget(connection, account.id, order.telling.last_change_id)

    @activity.defn
    async def bill_leftover_seats(self, reference: AccountRef) -> None:
        """Stripe leaves prorations pending when a subscription ends with no last invoice."""
        account, _ = await self._load(reference.account_id)
        stripe, ended = self._services.stripe, account.ended_with_seats
        if ended and account.customer_id:
            pending = await stripe.invoices.pending_items(account.customer_id)
            if own := [item for item in pending if item.subscription_id == ended]:
                if len(own) < len(pending):
                    remedy = "Invoice or delete the customer's pending items in Stripe, then release the account."
                    raise NeedsOperator(f"{ended} has left seats unbilled, among items that are not ours. {remedy}")
                terms = (await stripe.overage_terms.at(ended, self._clock(), None)).invoice
                await stripe.invoices.sweep_pending(step_id(), account.customer_id, own[0].currency, terms)
        async with self._database.connection() as connection:
            await accounts.set_seats_told(connection, account.id, None, None)

    async def _update_quantities(
        self, subscription: Subscription, telling: Telling, book: PriceBook
    ) -> tuple[Subscription, bool]:
        """Stops if somebody has changed a quantity meanwhile. The changes are then worked out again."""
        # A rise and a fall can cancel out, so only a mark on the subscription says how far an earlier attempt got.
        marks = [f"{step_id()}/{number}" for number in range(len(telling.updates))]
        done = marks.index(subscription.seat_mark) + 1 if subscription.seat_mark in marks else 0
        for mark, update in list(zip(marks, telling.updates, strict=True))[done:]:
            offer = offer_of(subscription, book)
            if not subscription.is_live or offer.addons.get(update.addon, 0) != update.before:
                return subscription, False
            changes = item_changes(subscription, offer, offer.with_addons({update.addon: update.after}), book)
            changed = await self._services.stripe.subscriptions.prorate(
                mark, subscription, changes, update.proration_date
            )
            subscription = changed.with_payments_of(subscription)
        return subscription, subscription.is_live
