"""Reads all that Stripe holds about an account that may have changed, in as few calls as will do."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.invoices.refunds_and_disputes import Payment
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.checkouts import Checkout, with_origins
from tempobill.billing.subscriptions.entitlements import is_ours
from tempobill.billing.subscriptions.stripe_events import Notice
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.top_ups import TopUp, TopUpPayment
from tempobill.payments.gateway import Gateway

# Covers invoices that Stripe was still making during the last read, and any skew between the clocks.
_INVOICE_OVERLAP = timedelta(days=1)


@dataclass(frozen=True)
class Known:
    """What PostgreSQL held when the read began."""

    account: Account
    book: PriceBook
    notices: list[Notice]
    checkouts: list[Checkout]
    oldest_unsettled_invoice: datetime | None
    is_due: bool
    top_up: TopUp | None = None


@dataclass
class Snapshot:
    subscriptions: list[Subscription]
    invoices: list[Invoice]
    # Those whose state has changed.
    checkouts: list[Checkout]
    # By the id of the pack's checkout.
    payments: dict[str, Payment] = field(default_factory=dict)
    # All of the customer's refunded or disputed payments, if there was cause to read them.
    reversals: list[Payment] | None = None
    customer_is_deleted: bool = False
    # The id of the auto top-up that is in flight, and its payment, once it has an invoice.
    top_up: tuple[str, TopUpPayment] | None = None


async def read_snapshot(stripe: Gateway, customer_id: str, known: Known, *, thorough: bool) -> Snapshot:
    """Causes are read before their effects: a paid checkout's subscription is then sure to be seen."""
    account = known.account
    unsettled = [checkout for checkout in known.checkouts if checkout.state != "paid"]
    checkouts = [now for before in unsettled if (now := await stripe.checkouts.read(before)).differs_from(before)]
    top_up = await stripe.top_ups.read(known.top_up) if known.top_up else None
    subscriptions = [s for s in await stripe.subscriptions.of_customer(customer_id) if is_ours(s, account, known.book)]
    subscriptions = with_origins(subscriptions, [*known.checkouts, *checkouts])
    invoices = await stripe.invoices.of_customer(customer_id, None if thorough else _invoices_since(known))
    subscription_ids = {subscription.id for subscription in subscriptions}
    snapshot = Snapshot(
        subscriptions, [invoice for invoice in invoices if invoice.is_ours(subscription_ids)], checkouts
    )

    # A refund can overtake the grant, so a pack's payment is also read when it is first seen paid.
    mentioned = {notice.payment_id for notice in known.notices}
    in_question = [c for c in known.checkouts if thorough or c.payment_id in mentioned]
    for checkout in in_question + checkouts:
        if checkout.pack and checkout.state == "paid" and checkout.payment_id:
            snapshot.payments[checkout.id] = await stripe.reversals.of_payment(checkout.payment_id)
    if known.top_up and top_up and top_up.invoice_id:
        snapshot.top_up = known.top_up.id, top_up
        if top_up.payment_id:
            snapshot.payments[top_up.invoice_id] = await stripe.reversals.of_payment(top_up.payment_id)
    if thorough or any(notice.type.startswith("charge.") for notice in known.notices):
        snapshot.reversals = await stripe.reversals.of_customer(customer_id)

    was_live = account.subscription is not None and account.subscription.is_live
    suspected = thorough or was_live or any(notice.type == "customer.deleted" for notice in known.notices)
    if suspected and not any(subscription.is_live for subscription in subscriptions):
        snapshot.customer_is_deleted = await stripe.customers.is_deleted(customer_id)
    return snapshot


def _invoices_since(known: Known) -> datetime | None:
    if known.account.synced_at is None:
        return None
    recent = known.account.synced_at - _INVOICE_OVERLAP
    return min(recent, known.oldest_unsettled_invoice or recent)
