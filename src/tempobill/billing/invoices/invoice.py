"""A Stripe invoice, reduced to what billing decides by."""

from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from fractions import Fraction

from tempobill.billing.value import Value


class InvoiceLine(Value):
    amount_cents: int
    description: str
    period_start: datetime
    period_end: datetime
    id: str | None = None
    price_id: str | None = None
    item_id: str | None = None
    quantity: int = 1
    # On Tempobill's own items: which overage the item bills, and the charge that made it.
    overage_key: str | None = None
    charge_id: str | None = None
    is_proration: bool = False


class CreditNote(Value):
    id: str
    amount_cents: int
    refunded_cents: int
    created_at: datetime
    # On Tempobill's own: the step that made it, and the voided overage that it takes back, by label.
    intent: str | None = None
    overage: dict[str, int] = {}


class Invoice(Value):
    id: str
    status: str
    currency: str
    total_cents: int
    created_at: datetime
    lines: tuple[InvoiceLine, ...]
    subscription_id: str | None = None
    reason: str | None = None
    # On invoices that Tempobill asked for itself: "overage", "seats" or "pack".
    purpose: str | None = None
    auto_advance: bool = False
    finalized_at: datetime | None = None
    attempt_count: int = 0
    next_attempt_at: datetime | None = None
    # A bank debit counts as an attempt for the days that it is under way.
    payment_is_processing: bool = False
    # Of one that is sent to the customer, and not charged.
    due_at: datetime | None = None
    remaining_cents: int | None = None
    # Too small to charge, so Stripe calls it paid and adds it to the next.
    is_carried_over: bool = False
    is_charged_back: bool = False
    # Stripe's code for why it cannot finalize this draft.
    finalization_error: str | None = None
    credit_notes: tuple[CreditNote, ...] = ()

    def is_ours(self, subscription_ids: Collection[str]) -> bool:
        return self.purpose is not None or self.subscription_id in subscription_ids

    def renews(self, subscription_id: str, at: datetime) -> bool:
        is_renewal = self.subscription_id == subscription_id and self.reason == "subscription_cycle"
        return is_renewal and at <= self.created_at < at + timedelta(days=1)

    @property
    def is_draft(self) -> bool:
        return self.status == "draft"

    @property
    def is_renewal_draft(self) -> bool:
        """A renewal, or a subscription's last invoice, in the hour before Stripe finalizes it."""
        return self.is_draft and self.reason == "subscription_cycle" and self.auto_advance

    @property
    def is_stranded(self) -> bool:
        """Stripe stops advancing a subscription's draft when the subscription is cancelled or paused."""
        return self.is_draft and self.subscription_id is not None and not (self.auto_advance or self.finalization_error)

    @property
    def is_overage_draft(self) -> bool:
        return self.is_draft and self.purpose == "overage"

    @property
    def billed_subscription_id(self) -> str | None:
        """An invoice of its own belongs to no subscription in Stripe, but its lines say whose overage it bills."""
        labels = (line.overage_key for line in self.lines if line.overage_key)
        return self.subscription_id or next((label.partition("/")[0] for label in labels), None)

    @property
    def asked_at(self) -> datetime | None:
        """When an invoice that is still unpaid fell due."""
        if self.is_draft and self.finalization_error:
            return self.created_at
        if self.status != "open":
            return None
        awaits_first_attempt = self.auto_advance and not self.attempt_count
        return self.due_at or (None if awaits_first_attempt else self.finalized_at or self.created_at)

    def is_payable_at(self, now: datetime) -> bool:
        return self.asked_at is not None and self.asked_at <= now and not self.payment_is_processing

    @property
    def owed_cents(self) -> int:
        return self.total_cents if self.remaining_cents is None else self.remaining_cents

    @property
    def creditable_cents(self) -> int:
        credited = sum(note.amount_cents for note in self.credit_notes)
        return self.total_cents - credited if self.status in ("open", "paid", "uncollectible") else 0

    @property
    def brought_money(self) -> bool:
        return self.status == "paid" and self.total_cents > 0 and not (self.is_carried_over or self.is_charged_back)

    @property
    def has_failed(self) -> bool:
        return self.status in ("open", "uncollectible") and self.attempt_count > 0 and not self.payment_is_processing

    @property
    def period(self) -> tuple[datetime, datetime]:
        """The service period, which the invoice's own dates are not."""
        starts = [line.period_start for line in self.lines] or [self.created_at]
        ends = [line.period_end for line in self.lines] or [self.created_at]
        return min(starts), max(ends)

    @property
    def main_period(self) -> tuple[datetime, datetime]:
        """Of a renewal, the period that it opens, though it also bills the last one's overage and seats."""
        start, end = self.period
        opening = (line.period_start for line in self.lines if line.period_end == end)
        return min(opening, default=start) if self.subscription_id else start, end


class Quote(Value):
    amount_due_cents: int
    lines: tuple[InvoiceLine, ...]


def unused_cents(invoices: Iterable[Invoice], subscription_id: str, now: datetime) -> int:
    """Of what has been billed for the subscription, the part that is for time after now."""
    own = (each for each in invoices if each.subscription_id == subscription_id and each.status != "void")
    running = (line for each in own for line in each.lines if not line.overage_key and now < line.period_end)
    second = timedelta(seconds=1)
    return round(
        sum(
            Fraction(line.amount_cents * ((line.period_end - now) // second), length)
            for line in running
            if (length := (line.period_end - line.period_start) // second)
        )
    )
