"""Reading subscriptions, and the changes that take effect at once."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import stripe
from stripe.params import (
    InvoiceCreatePreviewParamsSubscriptionDetails,
    RefundCreateParams,
    SubscriptionCreateParams,
    SubscriptionUpdateParams,
    SubscriptionUpdateParamsItem,
)

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Quote
from tempobill.billing.subscriptions.addons import ItemChange
from tempobill.billing.subscriptions.plan_changes import NewCheckout, Upgrade
from tempobill.billing.subscriptions.subscription import Item, Subscription
from tempobill.payments.client import ACCOUNT, OPERATION, PAGE, SEATS, Resource, write
from tempobill.payments.errors import calls_stripe, is_missing
from tempobill.payments.fields import id_of, optional_id, seconds, tag
from tempobill.payments.reading import SUBSCRIPTION_EXPANSIONS, read_line, read_subscription

_LIST_EXPANSIONS = [f"data.{path}" for path in SUBSCRIPTION_EXPANSIONS]


# Any other way of paying, such as a bank debit, is upgraded without a pending update.
_TAKE_PENDING_UPDATES = ("card", "link", "paypal", "amazon_pay", "cashapp", "klarna", "revolut_pay")


class Charged(NamedTuple):
    """What became of an upgrade's invoice. One that is sent to the customer counts as settled."""

    state: Literal["settled", "processing", "failed"]
    invoice_url: str | None = None


class Subscriber(NamedTuple):
    subscription: Subscription
    # From the customer's metadata.
    account_id: str | None


class Subscriptions(Resource):
    @calls_stripe
    async def of_customer(self, customer_id: str) -> list[Subscription]:
        page = await self._v1.subscriptions.list_async(
            {"customer": customer_id, "status": "all", "limit": PAGE, "expand": _LIST_EXPANSIONS}
        )
        return [await self._with_card(read_subscription(found)) async for found in page.auto_paging_iter()]

    @calls_stripe
    async def all_live(self, account_keys: Sequence[str]) -> list[Subscriber]:
        """Each with the account that its customer's metadata names under the first of these keys that it has."""
        page = await self._v1.subscriptions.list_async({"limit": PAGE, "expand": ["data.customer"]})
        found = [
            Subscriber(read_subscription(s), next(filter(None, (tag(s.customer, key) for key in account_keys)), None))
            async for s in page.auto_paging_iter()
        ]
        return [subscriber for subscriber in found if subscriber.subscription.is_live]

    @calls_stripe
    async def read(self, subscription_id: str) -> Subscription:
        found = await self._v1.subscriptions.retrieve_async(subscription_id, {"expand": SUBSCRIPTION_EXPANSIONS})
        return await self._with_card(read_subscription(found))

    @calls_stripe
    async def start(self, intent: str, account_id: str, customer_id: str, order: NewCheckout, book: PriceBook) -> None:
        """One that needs no card, and so no Checkout."""
        recent = await self._v1.subscriptions.list_async({"customer": customer_id, "status": "all"})
        if any(tag(found, OPERATION) == intent for found in recent.data):
            return
        quantities = {book.price_id(order.offer): 1} | book.addon_quantities(order.offer)
        params: SubscriptionCreateParams = {
            "customer": customer_id,
            "items": [{"price": price_id, "quantity": quantity} for price_id, quantity in quantities.items()],
            "billing_mode": {"type": "flexible"},
            "metadata": {ACCOUNT: account_id, OPERATION: intent},
        }
        for price_id in book.metered_price_ids(order.offer):
            params["items"].append({"price": price_id})
        if order.days_until_due is not None:
            params["collection_method"], params["days_until_due"] = "send_invoice", order.days_until_due
        if order.trial_without_card:
            params["trial_period_days"] = order.trial_days
            params["trial_settings"] = {"end_behavior": {"missing_payment_method": "cancel"}}
        if book.catalog.automatic_tax and (not order.trial_without_card or await self._has_tax_location(customer_id)):
            params["automatic_tax"] = {"enabled": True}
        await write(f"{intent}/subscribe", self._v1.subscriptions.create_async, params)

    @calls_stripe
    async def quote(self, subscription: Subscription, upgrade: Upgrade, changes: Sequence[ItemChange]) -> Quote:
        if subscription.is_in_trial and not upgrade.ends_trial:
            return Quote(amount_due_cents=0, lines=())
        details = _upgrade_details(subscription, upgrade, changes)
        changed = {change.item_id for change in changes}
        dropped = (*subscription.metered_items, *subscription.emptied_items)
        details["items"] += [{"id": item.id, "deleted": True} for item in dropped if item.id not in changed]
        preview = await self._v1.invoices.create_preview_async(
            {
                "customer": subscription.customer_id,
                "subscription": subscription.id,
                "subscription_details": cast(InvoiceCreatePreviewParamsSubscriptionDetails, details),
            }
        )
        # The real upgrade drops the metered items first, and their usage is billed when the window closes.
        metered, left_pending = (
            {item.price_id for item in subscription.metered_items},
            await self._left_pending(subscription),
        )
        lines = [(line, read_line(line)) async for line in preview.lines.auto_paging_iter()]
        later = [line for line, read in lines if read.price_id in metered or read.item_id in left_pending]
        return Quote(
            amount_due_cents=max(0, preview.total + preview.starting_balance - sum(map(_amount_payable, later))),
            lines=tuple(read for line, read in lines if line not in later),
        )

    @calls_stripe
    async def upgrade(
        self, intent: str, subscription: Subscription, upgrade: Upgrade, changes: Sequence[ItemChange]
    ) -> None:
        """Where Stripe allows it, the change waits until it is paid for. Elsewhere it sticks, and the plan waits."""
        params = cast(SubscriptionUpdateParams, _upgrade_details(subscription, upgrade, changes))
        if upgrade.changes_collection and upgrade.days_until_due is not None:
            params["collection_method"], params["days_until_due"] = "send_invoice", upgrade.days_until_due
        elif upgrade.changes_collection:
            params["collection_method"] = "charge_automatically"
        elif await self._takes_pending_updates(subscription):
            # A pending update may not remove an item, so such a change is paid for at once or not made.
            removes = any(change.quantity is None for change in changes)
            params["payment_behavior"] = "error_if_incomplete" if removes else "pending_if_incomplete"
        await self._update(f"{intent}/upgrade", subscription, params)

    @calls_stripe
    async def prorate(
        self, mark: str, subscription: Subscription, changes: Sequence[ItemChange], since: datetime
    ) -> Subscription:
        """Changes quantities as of that moment. The difference waits for the next invoice."""
        params: SubscriptionUpdateParams = {
            "items": list(map(_item_params, changes)),
            "proration_behavior": "create_prorations",
            "proration_date": seconds(since),
            "metadata": {SEATS: mark},
            "expand": SUBSCRIPTION_EXPANSIONS,
        }
        if subscription.base_item.interval == "yearly":
            params["pending_invoice_item_interval"] = {"interval": "month"}
        return read_subscription(await self._update(mark, subscription, params))

    @calls_stripe
    async def last_charge(self, subscription_id: str) -> Charged:
        found = await self._v1.subscriptions.retrieve_async(subscription_id, {"expand": ["latest_invoice"]})
        invoice = cast(stripe.Invoice | None, found.latest_invoice)
        if invoice is None or invoice.status != "open" or found.collection_method == "send_invoice":
            return Charged("settled")
        has_failed = found.pending_update is not None or found.status == "past_due"
        return Charged("failed", invoice.hosted_invoice_url) if has_failed else Charged("processing")

    @calls_stripe
    async def set_metered_prices(
        self, intent: str, subscription: Subscription, wanted: Sequence[str], emptied: Sequence[Item] = ()
    ) -> None:
        """Stripe forgets the usage of a price removed this way, and the window's close bills it instead."""
        present = {item.price_id: item.id for item in subscription.metered_items}
        items: list[SubscriptionUpdateParamsItem] = [
            {"id": item_id, "deleted": True} for price_id, item_id in present.items() if price_id not in wanted
        ]
        items += [{"price": price_id} for price_id in wanted if price_id not in present]
        items += [{"id": item.id, "deleted": True} for item in emptied]
        if items:
            await self._update(f"{intent}/meters", subscription, {"items": items, "proration_behavior": "none"})

    @calls_stripe
    async def extend_trial(self, intent: str, subscription: Subscription, until: datetime) -> None:
        """Stripe would otherwise credit the time that a payer has paid for and not yet used."""
        params: SubscriptionUpdateParams = {"trial_end": seconds(until), "proration_behavior": "none"}
        await self._update(f"{intent}/trial", subscription, params)

    @calls_stripe
    async def cancel_now(
        self, subscription_id: str, *, invoices_pending: bool = False, credits_unused: bool = False
    ) -> None:
        """Stripe drops pending prorations, such as those of seats, unless they are invoiced."""
        try:
            await self._v1.subscriptions.cancel_async(
                subscription_id, {"invoice_now": invoices_pending, "prorate": credits_unused}
            )
        except stripe.InvalidRequestError as error:
            # Idempotency keys do not cover a DELETE, and a second one is a 404.
            if not is_missing(error):
                raise

    @calls_stripe
    async def refund(self, subscription_id: str) -> int:
        """Gives back all that the subscription has taken, and returns how much that is."""
        invoices = await self._v1.invoices.list_async({"subscription": subscription_id, "status": "paid"})
        total = 0
        async for invoice in invoices.auto_paging_iter():
            payments = await self._v1.invoice_payments.list_async({"invoice": invoice.id, "status": "paid"})
            for paid in payments.data:
                if payment := getattr(paid.payment, "payment_intent", None):
                    await self._refund_payment(f"duplicate/{subscription_id}", id_of(payment))
                    total += paid.amount_paid or 0
        return total

    async def _with_card(self, subscription: Subscription) -> Subscription:
        """Stripe's portal gives a card to the customer, and not to the subscription."""
        if subscription.awaits_card and await self._default_method(subscription.customer_id):
            return subscription.model_copy(update={"awaits_card": False})
        return subscription

    async def _default_method(self, customer_id: str) -> str | None:
        defaults = getattr(await self._v1.customers.retrieve_async(customer_id), "invoice_settings", None)
        return optional_id(defaults.default_payment_method) if defaults else None

    async def _has_tax_location(self, customer_id: str) -> bool:
        """Only Checkout asks for one, and Stripe refuses automatic tax without."""
        return (await self._v1.customers.retrieve_async(customer_id)).address is not None

    async def _takes_pending_updates(self, subscription: Subscription) -> bool:
        if not subscription.charged_automatically:
            return False
        method = subscription.settings.get("default_payment_method")
        method = method or await self._default_method(subscription.customer_id)
        return not method or (await self._v1.payment_methods.retrieve_async(method)).type in _TAKE_PENDING_UPDATES

    async def _left_pending(self, subscription: Subscription) -> set[str]:
        """A preview sweeps in the customer's pending items, and a pending update does not."""
        page = await self._v1.invoice_items.list_async(
            {"customer": subscription.customer_id, "pending": True, "limit": PAGE}
        )
        pending = {item.id async for item in page.auto_paging_iter()}
        return pending if pending and await self._takes_pending_updates(subscription) else set()

    async def _refund_payment(self, intent: str, payment_id: str) -> None:
        charges = await self._v1.charges.list_async({"payment_intent": payment_id, "limit": PAGE})
        if any(charge.paid and not charge.refunded and not charge.disputed for charge in charges.data):
            params: RefundCreateParams = {
                "payment_intent": payment_id,
                "reason": "duplicate",
                "metadata": {OPERATION: intent},
            }
            await write(intent, self._v1.refunds.create_async, params)

    async def _update(
        self, intent: str, subscription: Subscription, params: SubscriptionUpdateParams
    ) -> stripe.Subscription:
        return await write(intent, partial(self._v1.subscriptions.update_async, subscription.id), params)


def _item_params(change: ItemChange) -> SubscriptionUpdateParamsItem:
    item_id, price_id, quantity = change
    if item_id and quantity is None:
        return {"id": item_id, "deleted": True}
    params: SubscriptionUpdateParamsItem = {"price": price_id, "quantity": quantity or 0}
    if item_id:
        params["id"] = item_id
    return params


def _upgrade_details(subscription: Subscription, upgrade: Upgrade, changes: Sequence[ItemChange]) -> dict[str, Any]:
    """Shared by the preview and the update, so that the amount quoted is the amount charged."""
    details: dict[str, Any] = {
        "items": list(map(_item_params, changes)),
        "proration_behavior": "always_invoice",
    }
    # Stripe refuses a proration date beside a new period, so that charge can drift from its quote.
    if upgrade.resets_anchor:
        details["billing_cycle_anchor"] = {"type": "now"}
    elif upgrade.ends_trial:
        details["trial_end"] = "now"
    else:
        details["proration_date"] = seconds(upgrade.proration_date)
    if upgrade.undoes_cancellation and subscription.cancel_at == subscription.period_end:
        details["cancel_at_period_end"] = False
    return details


def _amount_payable(line: stripe.InvoiceLineItem) -> int:
    discounts = sum(discount.amount for discount in line.discount_amounts or ())
    return line.amount - discounts + sum(tax.amount for tax in line.taxes or () if tax.tax_behavior == "exclusive")
