"""Turns the SDK's objects into `billing` values."""

from decimal import Decimal

import stripe

from tempobill.billing.catalog.plans import Interval
from tempobill.billing.invoices.discounts import Discount
from tempobill.billing.invoices.invoice import CreditNote, Invoice, InvoiceLine
from tempobill.billing.subscriptions.checkouts import Checkout, CheckoutState
from tempobill.billing.subscriptions.futures import Phase
from tempobill.billing.subscriptions.subscription import Item, ScheduledChange, Subscription
from tempobill.payments.client import ACCOUNT, ADDON, OPERATION, OVERAGE, PURPOSE, SEATS
from tempobill.payments.fields import id_of, moment, optional_id, optional_moment, tag
from tempobill.payments.phases import later_phases, settings_of

SUBSCRIPTION_EXPANSIONS = ["schedule", "discounts.source.coupon"]
_INTERVALS: dict[tuple[str, int], Interval] = {
    ("month", 1): "monthly",
    ("month", 12): "yearly",
    ("year", 1): "yearly",
}


def base_item(subscription: stripe.Subscription) -> stripe.SubscriptionItem:
    return min(subscription.items.data, key=lambda item: (_is_metered(item.price), bool(tag(item.price, ADDON))))


def read_subscription(subscription: stripe.Subscription) -> Subscription:
    items, base, phases = subscription.items.data, base_item(subscription), later_phases(subscription)
    cancel_at = subscription.cancel_at or (base.current_period_end if subscription.cancel_at_period_end else None)
    pending = subscription.pending_update
    missing_card = subscription.trial_settings and subscription.trial_settings.end_behavior.missing_payment_method
    has_card = subscription.default_payment_method or subscription.collection_method == "send_invoice"
    return Subscription(
        id=subscription.id,
        customer_id=id_of(subscription.customer),
        status=subscription.status,
        items=tuple(map(_read_item, items)),
        created_at=moment(subscription.created),
        anchor=moment(subscription.billing_cycle_anchor),
        period_start=moment(base.current_period_start),
        period_end=moment(base.current_period_end),
        currency=subscription.currency,
        account_id=tag(subscription, ACCOUNT),
        awaits_card=subscription.status == "trialing" and missing_card == "cancel" and not has_card,
        seat_mark=tag(subscription, SEATS),
        cancel_at=optional_moment(cancel_at),
        cancels_by_flag=subscription.cancel_at_period_end,
        ended_at=optional_moment(subscription.ended_at),
        trial_start=optional_moment(subscription.trial_start),
        trial_end=optional_moment(subscription.trial_end),
        schedule_id=optional_id(subscription.schedule),
        scheduled_change=_next_change(phases, base.price.id),
        pending_update_expires_at=moment(pending.expires_at) if pending else None,
        collection_paused=subscription.pause_collection is not None,
        charged_automatically=subscription.collection_method == "charge_automatically",
        discounts=tuple(
            read_discount(discount, discount.source.coupon)
            for discount in subscription.discounts
            if isinstance(discount, stripe.Discount) and isinstance(discount.source.coupon, stripe.Coupon)
        ),
        settings=settings_of(subscription, base, base.current_period_end),
        later_phases=phases,
    )


def _is_metered(price: stripe.Price) -> bool:
    return price.recurring is not None and price.recurring.usage_type == "metered"


def _read_item(item: stripe.SubscriptionItem) -> Item:
    recurring = item.price.recurring
    return Item(
        id=item.id,
        price_id=item.price.id,
        interval=_INTERVALS.get((recurring.interval, recurring.interval_count)) if recurring else None,
        metered=_is_metered(item.price),
        # A metered item has no quantity at all.
        quantity=1 if (quantity := getattr(item, "quantity", None)) is None else quantity,
        is_addon=bool(tag(item.price, ADDON)),
    )


def _next_change(phases: tuple[Phase, ...], price_id: str) -> ScheduledChange | None:
    """The first phase with another price or, if there is none, the first."""
    for phase in [*(phase for phase in phases if phase.price_ids[0] != price_id), *phases]:
        return ScheduledChange(
            price_ids=phase.price_ids,
            at=phase.starts_at,
            resets_anchor=phase.resets_anchor,
            quantities=phase.quantities,
        )
    return None


def read_discount(discount: stripe.Discount, coupon: stripe.Coupon) -> Discount:
    return Discount(
        id=discount.id,
        coupon_id=coupon.id,
        starts_at=moment(discount.start),
        ends_at=optional_moment(discount.end),
        percent_off=Decimal(str(coupon.percent_off)) if coupon.percent_off else None,
        cents_off=coupon.amount_off,
        is_once=coupon.duration == "once",
    )


async def read_invoice(invoice: stripe.Invoice) -> Invoice:
    details = invoice.parent.subscription_details if invoice.parent else None
    return Invoice(
        id=invoice.id,
        status=invoice.status or "draft",
        currency=invoice.currency,
        total_cents=invoice.total,
        created_at=moment(invoice.created),
        lines=tuple([read_line(line) async for line in invoice.lines.auto_paging_iter()]),
        subscription_id=id_of(details.subscription) if details else None,
        reason=invoice.billing_reason,
        purpose=tag(invoice, PURPOSE),
        auto_advance=bool(getattr(invoice, "auto_advance", False)),
        finalized_at=optional_moment(invoice.status_transitions.finalized_at),
        attempt_count=invoice.attempt_count,
        next_attempt_at=optional_moment(invoice.next_payment_attempt),
        due_at=optional_moment(invoice.due_date),
        remaining_cents=invoice.amount_remaining if invoice.status == "open" else None,
        is_carried_over=invoice.status == "paid" and not invoice.amount_paid and (invoice.ending_balance or 0) > 0,
        finalization_error=(error.code or error.type) if (error := invoice.last_finalization_error) else None,
    )


def read_line(line: stripe.InvoiceLineItem) -> InvoiceLine:
    price = line.pricing.price_details if line.pricing else None
    item = line.parent and (line.parent.invoice_item_details or line.parent.subscription_item_details)
    overage_key = tag(line, OVERAGE)
    return InvoiceLine(
        id=line.id,
        amount_cents=line.amount,
        description=line.description or "",
        period_start=moment(line.period.start),
        period_end=moment(line.period.end),
        price_id=id_of(price.price) if price else None,
        item_id=item.invoice_item if item else None,
        quantity=1 if line.quantity is None else line.quantity,
        is_proration=bool(item and item.proration),
        overage_key=overage_key,
        charge_id=overage_key and tag(line, OPERATION),
    )


def read_credit_note(note: stripe.CreditNote) -> CreditNote:
    tags = note.metadata.to_dict() if note.metadata else {}
    taken_back = (str(text).split(" ", 1) for key, text in tags.items() if key.startswith(OVERAGE))
    return CreditNote(
        id=note.id,
        amount_cents=note.amount,
        refunded_cents=sum(refund.amount_refunded for refund in note.refunds),
        created_at=moment(note.created),
        intent=tag(note, OPERATION),
        overage={label: int(cents) for cents, label in taken_back},
    )


def read_checkout(session: stripe.checkout.Session, *, payment_failed: bool = False) -> Checkout:
    state: CheckoutState = "abandoned"
    if session.status == "open":
        state = "open"
    elif session.status == "complete" and not payment_failed:
        # A subscription's first payment is followed through its invoice.
        state = "processing" if session.payment_status == "unpaid" and session.mode == "payment" else "paid"
    return Checkout(
        id=session.id,
        state=state,
        expires_at=moment(session.expires_at),
        payment_id=optional_id(session.payment_intent),
        subscription_id=optional_id(session.subscription),
        currency=session.currency,
    )
