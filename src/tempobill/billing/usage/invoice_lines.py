"""What each line of an invoice is for, and the lines that the next invoice will have."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from typing import Literal, NamedTuple

from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.invoices.invoice import Invoice, InvoiceLine
from tempobill.billing.money import ZERO
from tempobill.billing.subscriptions.arranging import present_offer
from tempobill.billing.subscriptions.entitlements import scheduled_offer
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.usage.closing import Position
from tempobill.billing.usage.overage import CREDIT, Overage, describe, owner_of
from tempobill.billing.windows import months_around

Kind = Literal["plan", "addon", "overage", "included_usage", "pack", "other"]

# As `describe` words them. The last match is ours, since names come first.
_UNITS_IN_WORDS = re.compile(r": ([\d.]+) at [\d.]+ [A-Z]{3}\b")


@dataclass(frozen=True)
class TracedLine:
    kind: Kind
    description: str
    amount_cents: int
    period_start: datetime
    period_end: datetime
    plan: str | None = None
    addon: str | None = None
    units: Decimal | None = None
    # For `per` units, and for a whole period.
    price_cents: Decimal | None = None
    is_proration: bool = False
    # As the ledger has it now, which late usage or a void may have changed since.
    overage: Overage | None = None


class Upcoming(NamedTuple):
    at: datetime
    lines: list[TracedLine]


def trace(line: InvoiceLine, invoice: Invoice, position: Position) -> TracedLine:
    book, units = position.book, Decimal(line.quantity)
    kind: Kind = "pack" if invoice.purpose == "pack" else "other"
    traced = TracedLine(kind, line.description, line.amount_cents, line.period_start, line.period_end, units=units)
    if line.overage_key:
        owed = next((owed for owed in position.overage if owed.label == line.overage_key), None)
        worded = _UNITS_IN_WORDS.findall(line.description)
        traced = replace(traced, kind="overage", units=Decimal(worded[-1]) if worded else None)
        return _of_overage(traced, owed, position) if owed else traced
    if line.price_id and book.is_metered_price(line.price_id):
        if not (line.amount_cents and (owed := owner_of(line, position.overage, book))):
            return replace(traced, kind="overage", units=None if line.amount_cents else ZERO)
        # The stored quantity lacks decimals, and 0.1.0 stored none, so the amount says which figure holds.
        fitting = (each for each in (units, owed.units) if owed.cost_of(each) == line.amount_cents)
        return _of_overage(replace(traced, kind="overage", units=next(fitting, None)), owed, position)
    if role := book.role_of(line.price_id or "", invoice.currency):
        deal = role.version.deal
        prices = deal.addons[role.addon].prices if role.addon in deal.addons and role.addon else deal.prices
        return replace(
            traced,
            kind="addon" if role.addon else "plan",
            plan=role.version.plan,
            addon=role.addon,
            # What an adopted price costs is known only to Stripe.
            price_cents=Decimal(prices[role.interval]) if role.interval else None,
            is_proration=line.is_proration,
        )
    return traced


def upcoming(position: Position) -> Upcoming | None:
    """A renewal that Stripe has drafted is still to come, until it is finalized. Overage held back is not."""
    timeline, live = position.account.timeline, position.account.subscription_at(position.now)
    held = {window[:2] for window in position.windows_to_review() if window.end <= position.now}
    unbilled = [
        owed
        for owed in position.overage
        if position.is_unsettled(owed) and position.gap_cents(owed) and owed.key.window not in held
    ]
    if draft := next((invoice for invoice in position.invoices if invoice.is_renewal_draft), None):
        # Stripe fills in its metered lines as it finalizes, and the ledger knows better until then.
        kept = [line for line in draft.lines if not position.book.is_metered_price(line.price_id or "")]
        ended = [owed for owed in unbilled if owed.key.window_start < draft.created_at]
        return Upcoming(draft.created_at, [*(trace(line, draft, position) for line in kept), *_gaps(ended, position)])
    renewal = list(_renewal(live, position.book)) if live else []
    moments = [timeline.monthly_window(*owed.key.window).end for owed in unbilled]
    if not (moments := moments + [line.period_start for line in renewal]):
        return None
    at = min(moments)
    due = [owed for owed in unbilled if timeline.monthly_window(*owed.key.window).end <= max(at, position.now)]
    lines = [*(line for line in renewal if line.period_start == at), *_gaps(due, position)]
    return Upcoming(max(at, position.now), lines)


def _of_overage(line: TracedLine, owed: Overage, position: Position) -> TracedLine:
    window = position.account.timeline.monthly_window(*owed.key.window)
    line = replace(line, period_start=window.start, period_end=window.end, plan=owed.key.plan, overage=owed)
    if owed.key.rate_key == CREDIT:
        return replace(line, kind="included_usage", units=None)
    return replace(line, price_cents=owed.cents_per_unit)


def _gaps(unbilled: Sequence[Overage], position: Position) -> Iterator[TracedLine]:
    for owed in unbilled:
        window = position.account.timeline.monthly_window(*owed.key.window)
        words = describe(owed, position.billed[owed.label], window, position.book)
        line = TracedLine("overage", words, position.gap_cents(owed), window.start, window.end, units=owed.units)
        yield _of_overage(line, owed, position)


def _renewal(live: Subscription, book: PriceBook) -> Iterator[TracedLine]:
    start, change = live.period_end, live.scheduled_change
    ends_first = live.awaits_card or (live.cancel_at is not None and live.cancel_at <= start)
    offer = (scheduled_offer(live, book) if change and change.at <= start else None) or present_offer(live, book)
    if ends_first or offer is None or live.status == "paused":
        return
    anchor = live.anchor if offer.interval == live.base_item.interval else start
    _, end = months_around(start, anchor, 12 if offer.interval == "yearly" else 1)
    for addon, quantity in [(None, 1), *offer.addons.items()]:
        yield _recurring(offer, addon, quantity, start, end, book)


def _recurring(
    offer: Offer, addon: str | None, quantity: int, start: datetime, end: datetime, book: PriceBook
) -> TracedLine:
    deal, plan = book.version_of(offer).deal, book.catalog.plans[offer.plan]
    cents = (deal.addons[addon].prices if addon else deal.prices).get(offer.interval, 0)
    return TracedLine(
        kind="addon" if addon else "plan",
        description=f"{quantity} x {plan.addon_name(addon)}" if addon else f"{plan.name}, {offer.interval}",
        amount_cents=cents * quantity,
        period_start=start,
        period_end=end,
        plan=offer.plan,
        addon=addon,
        units=Decimal(quantity),
        price_cents=Decimal(cents),
    )
