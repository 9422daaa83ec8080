from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from tempobill.billing.catalog.plans import Pack
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.value import Value

# "processing" is a completed Checkout whose delayed payment has not arrived.
CheckoutState = Literal["open", "processing", "paid", "abandoned"]


class Checkout(Value):
    """A Stripe Checkout session, without its URL, which is a secret."""

    id: str
    state: CheckoutState
    expires_at: datetime
    payment_id: str | None = None
    subscription_id: str | None = None
    # Known only as it is read from Stripe.
    currency: str | None = None
    # The pack as it was sold, or None for a subscription.
    pack: Pack | None = None

    def differs_from(self, stored: "Checkout") -> bool:
        return self.model_copy(update={"currency": None}) != stored


class ReturnLinks(Value):
    """Where Stripe sends the customer afterwards. They are the product's, and may hold its secrets."""

    success_url: str
    cancel_url: str


def with_origins(subscriptions: Iterable[Subscription], checkouts: Iterable[Checkout]) -> list[Subscription]:
    """Metadata can be copied in Stripe, so only our own record says which ones Checkout sold."""
    sold = {checkout.subscription_id for checkout in checkouts}
    return [each.model_copy(update={"sold_by_checkout": each.id in sold}) for each in subscriptions]
