"""Works out from Stripe's invoices the terms that a restored database has missed."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice, InvoiceLine
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.windows import EPOCH


def with_lost_terms(
    account: Account, subscriptions: Sequence[Subscription], invoices: Sequence[Invoice], book: PriceBook
) -> Timeline:
    """Replays, each at its own time, the purchases, renewals and ends since the account last heard from Stripe."""
    since, by_id = account.synced_at or EPOCH, {subscription.id: subscription for subscription in subscriptions}
    steps: list[tuple[datetime, Subscription, Invoice | None]] = [
        (max(line.period_start for line in lines), by_id[invoice.subscription_id], invoice)
        for invoice in invoices
        if invoice.subscription_id in by_id and invoice.created_at >= since and (lines := _bought(invoice, book))
    ]
    steps += [(each.ended_at, each, None) for each in subscriptions if each.ended_at and each.ended_at >= since]
    timeline, last = account.timeline, since
    for moment, subscription, invoice in sorted(steps, key=lambda step: max(step[0], since)):
        # What was only planned at the last step may have been called off since.
        known = Timeline(tuple(term for term in timeline.terms if term.starts_at <= last))
        current, moment = known.term_at(last), max(moment, since)
        if invoice:
            term = _term_bought(invoice, subscription, current, moment, book)
        else:
            term = Term(starts_at=moment) if current.subscription_id == subscription.id else None
        if term:
            timeline, last = known.rewritten([term], moment), moment
    return timeline


def _bought(invoice: Invoice, book: PriceBook) -> list[InvoiceLine]:
    """Its lines for plans and add-ons, dearest first. A renewal continues the plan while its payment is awaited."""
    is_granted = invoice.status == "paid" or invoice.reason == "subscription_cycle" or invoice.due_at is not None
    lines = (line for line in invoice.lines if line.amount_cents >= 0 and book.role_of(line.price_id or ""))
    return sorted(lines, key=lambda line: -line.amount_cents) if is_granted else []


def _term_bought(
    invoice: Invoice, subscription: Subscription, current: Term, moment: datetime, book: PriceBook
) -> Term | None:
    lines = _bought(invoice, book)
    latest = max(line.period_start for line in lines)
    quantities: dict[str, int] = {}
    for line in (line for line in lines if line.period_start == latest):
        quantities.setdefault(line.price_id or "", line.quantity)
    offer = book.offer_in(quantities, subscription.base_item.interval, invoice.currency)
    is_same_subscription = current.subscription_id == subscription.id
    if offer is None:
        return None
    if invoice.reason == "subscription_update" and is_same_subscription and current.plan == offer.plan:
        # Such an invoice lists only the items that changed.
        sold = book.version_of(offer).deal.addons
        offer = offer.with_addons({key: n for key, n in current.addons.items() if key in sold} | offer.addons)
    term = Term(
        starts_at=moment,
        plan=offer.plan,
        version=offer.version,
        subscription_id=subscription.id,
        interval=offer.interval,
        anchor=subscription.anchor if offer.interval == subscription.base_item.interval else moment,
        metered=bool(book.metered_prices(offer)),
        addons=offer.addons,
    )
    trial_start, trial_end = subscription.trial_start, subscription.trial_end
    if trial_start and trial_end and trial_start <= moment < trial_end:
        is_favour = is_same_subscription and current.has_overage
        return replace(
            term, trial=True, anchor=trial_start, free_time=is_favour, metered=term.metered and not is_favour
        )
    if is_same_subscription and current.interval == offer.interval and not current.trial:
        return replace(term, anchor=current.anchor)
    return term
