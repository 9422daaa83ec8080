"""Tells Stripe of the seats that an account has taken or released."""

from temporalio import activity

from tempobill.activities.arranger import Arranger
from tempobill.activities.base import Activities, step_id
from tempobill.activities.messages import SeatOrder
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions import arranging
from tempobill.billing.subscriptions.addons import item_changes
from tempobill.billing.subscriptions.entitlements import offer_of
from tempobill.billing.subscriptions.seats import Telling
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.store.subscriptions import seat_changes


class Seats(Activities):
    @activity.defn
    async def bill_seats(self, order: SeatOrder) -> None:
        account, known, book = await self._subscription(order)
        subscription, is_told = await self._update_quantities(known, order.telling, book)
        if is_told:
            wish = arranging.following_seats(order.telling, subscription, account.arrangement, book)
            await Arranger(self._services, account, book).arrange(step_id(), subscription, wish)
        async with self._database.connection() as connection:
            last_id = order.telling.last_change_id if is_told else 0
            await seat_changes.forget(connection, account.id, last_id, self._clock())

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
