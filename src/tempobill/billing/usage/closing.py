"""Which of an account's windows can be closed now, and when to look again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.overage import Overage, awaits_metered_invoice, billed_cents
from tempobill.billing.windows import Window, months_around

# Late usage gathers for this long, so that a backfill makes one invoice and not hundreds.
LATE_USAGE_DELAY = timedelta(minutes=30)
# How long a close waits for Stripe to draft the renewal before it bills on an invoice of its own.
RENEWAL_PATIENCE = timedelta(hours=6)


@dataclass(frozen=True)
class Position:
    """All that decides what an account still has to be billed."""

    account: Account
    book: PriceBook
    overage: Sequence[Overage]
    invoices: Sequence[Invoice]
    closed: Collection[tuple[int, datetime]]
    now: datetime
    # The cents that a person has let be charged, by window.
    approved: Mapping[tuple[int, datetime], int] = field(default_factory=dict)

    @cached_property
    def billed(self) -> dict[str, int]:
        return billed_cents(self.overage, self.invoices, self.book)

    @property
    def currency(self) -> str:
        return self.account.currency or self.book.catalog.currency

    def gap_cents(self, owed: Overage) -> int:
        if self.stands(owed.key.window_start) and owed.falls_short_of(self.billed[owed.label]):
            return 0
        return owed.owed_cents - self.billed[owed.label]

    def stands(self, window_start: datetime) -> bool:
        """Whether the window's ledger is known to lack usage, so that Stripe may be right to have billed more."""
        return self.account.billing_stands_before is not None and window_start <= self.account.billing_stands_before

    def overage_in(self, window: Window) -> list[Overage]:
        return [owed for owed in self.overage if owed.key.window == (window.series, window.start)]

    def owed_in(self, window: Window) -> int:
        return sum(owed.owed_cents for owed in self.overage_in(window))

    def windows_to_review(self) -> list[Window]:
        """They are listed while they still run, so that a person can look before the renewal."""
        return [window for window in self.unfinished_windows if self._awaits_review(window)]

    def _awaits_review(self, window: Window) -> bool:
        if (most := self.book.catalog.review_above.get(self.currency)) is None:
            return False
        is_more_to_charge = sum(map(self.gap_cents, self.overage_in(window))) > 0
        return is_more_to_charge and self.owed_in(window) > max(most, self.approved.get(window[:2], 0))

    def billable_in(self, window: Window) -> list[Overage]:
        """The window's overage, without what Stripe's meters may yet bill."""
        overage = self.overage_in(window)
        return [owed for owed in overage if not awaits_metered_invoice(owed, window, self.invoices, self.book)]

    @cached_property
    def unfinished_windows(self) -> list[Window]:
        timeline = self.account.timeline
        begun = {(w.series, w.start) for w in timeline.subscription_windows(self.now)}
        unsettled = {owed.key.window for owed in self.overage if self.is_unsettled(owed)}
        windows = (timeline.monthly_window(*key) for key in begun.difference(self.closed) | unsettled)
        return sorted(windows, key=lambda window: (window.start, window.series))

    def windows_to_close(self) -> list[Window]:
        if self.account.parked_reason:
            return []
        return [window for window in self.unfinished_windows if self._can_close(window)]

    def moments_to_look_again(self) -> list[datetime]:
        moments = [owed.bill_at for owed in self.overage if owed.bill_at]
        for window in self.unfinished_windows:
            if not self._renews_with(window):
                moments += [window.end, self._over_at(window)]
        return [moment for moment in moments if moment > self.now]

    def is_unsettled(self, owed: Overage) -> bool:
        if self.account.customer_id is None or owed.subscription_id in self.account.written_off:
            return False
        on_own_draft = any(
            line.overage_key == owed.label for i in self.invoices if i.is_overage_draft for line in i.lines
        )
        return owed.units != owed.settled_units or self.gap_cents(owed) != 0 or on_own_draft

    def _can_close(self, window: Window) -> bool:
        if self.now < self._over_at(window) or self._awaits_review(window):
            return False
        subscription = self.account.subscription
        if subscription and subscription.is_live and subscription.collection_paused and self.overage_in(window):
            return False
        if self._renews_with(window) and self.now < window.end + RENEWAL_PATIENCE:
            return False
        billable = self.billable_in(window)
        is_closed = (window.series, window.start) in self.closed
        if not is_closed and len(billable) == len(self.overage_in(window)):
            return True
        return any(
            self.is_unsettled(owed) and not (is_closed and owed.bill_at and owed.bill_at > self.now)
            for owed in billable
        )

    def _is_running(self, window: Window) -> bool:
        """Whether the window belongs to the live subscription's present billing cycle."""
        subscription, term = self.account.subscription, self.account.timeline.first_term_of(window.series)
        if subscription is None or not subscription.is_live or subscription.id != term.subscription_id:
            return False
        if term.trial:
            return subscription.is_in_trial
        return (subscription.anchor, subscription.base_item.interval) == (term.anchor, term.interval)

    def _over_at(self, window: Window) -> datetime:
        """A lapse in payment does not end the window, because paying brings it back."""
        term = self.account.timeline.first_term_of(window.series)
        if term.trial or not self._is_running(window):
            return window.end
        return months_around(window.start, term.anchor)[1]

    def _renews_with(self, window: Window) -> bool:
        """Whether Stripe has still to draft the renewal, or the last invoice, that ends this window."""
        subscription = self.account.subscription
        if subscription is None or subscription.status == "paused" or not self._is_running(window):
            return False
        return subscription.period_end == self._over_at(window)
