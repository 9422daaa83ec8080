"""One subscription in Stripe: its periods, what is arranged for its future, and the fees that it comes to."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from simulation.judge.arithmetic import DAY, MONTHS, months_after, nearest, prorate, share_left, whole_months
from simulation.judge.tariff import Offer

# Stripe gives up this long after a renewal first failed.
DUNNING = 14 * DAY


@dataclass(eq=False)
class Cycle:
    """A run of monthly windows. A new one starts every count afresh."""

    anchor: datetime
    subscription: "Subscription | None" = None
    bills_overage: bool = False
    ended_at: datetime | None = None

    def window_at(self, moment):
        return Window(self, whole_months(self.anchor, moment))


class Window(NamedTuple):
    cycle: Cycle
    number: int

    @property
    def start(self):
        return months_after(self.cycle.anchor, self.number)

    @property
    def end(self):
        return min(filter(None, (months_after(self.cycle.anchor, self.number + 1), self.cycle.ended_at)))


@dataclass
class Discount:
    percent: int
    start: datetime
    end: datetime | None = None
    on_fees: bool = True
    on_overage: bool = True
    is_on_item: bool = False

    def is_in_force(self, moment):
        return self.start <= moment and not (self.end and self.end <= moment)


@dataclass(eq=False)
class Subscription:
    offer: Offer
    # "card", "debit" or "invoice".
    pays_by: str = "card"
    tax_percent: int = 0
    # In the order in which they apply: the plan item's, then the subscription's.
    discounts: list = field(default_factory=list)
    id: str | None = None
    fees: list = field(default_factory=list)
    cycle: Cycle | None = None
    # In a first trial, or in free time that was given later.
    is_free: bool = False
    # In a trial that was begun without one.
    awaits_card: bool = False
    ends_at_renewal: bool = False
    cancel_at: datetime | None = None
    downgrade: Offer | None = None
    migration: Offer | None = None
    # The add-ons that are to renew at another quantity.
    lowered: dict = field(default_factory=dict)
    failed_at: datetime | None = None
    is_lapsed: bool = False
    is_unpaid: bool = False
    is_paused: bool = False
    has_unknown_price: bool = False
    # The start of the period whose charge was lost in a dispute.
    forfeited_period: datetime | None = None
    # When the first payment, by bank debit, will arrive.
    paid_for_at: datetime | None = None
    # The offer that was held before an upgrade by bank debit, and when that debit will arrive.
    awaited_upgrade: tuple | None = None
    ended_at: datetime | None = None

    @property
    def ends_at(self):
        return min(filter(None, (self.cancel_at, self.ends_at_renewal and self.period_end)), default=None)

    @property
    def ends_by_renewal(self):
        return bool(self.ends_at and self.ends_at <= self.period_end)

    @property
    def is_in_good_standing(self):
        return not (self.failed_at or self.ends_at or self.ended_at)

    @property
    def granted_offer(self):
        if self.is_lapsed or self.forfeited_period or self.paid_for_at or self.ended_at:
            return None
        return self.awaited_upgrade[0] if self.awaited_upgrade else self.offer

    def discount_on(self, cents, moment, *, is_overage=False):
        left = cents
        for discount in self.discounts:
            if discount.is_in_force(moment) and (discount.on_overage if is_overage else discount.on_fees):
                left -= nearest(Fraction(left * discount.percent, 100))
        return cents - left

    def with_tax(self, cents):
        return cents + nearest(Fraction(cents * self.tax_percent, 100))

    def begin_paying(self, now):
        self._begin_cycle(now, bills_overage=True)
        self.is_free = False
        self._open_period(now)

    def begin_free_time(self, now, end, *, is_first_trial=False):
        self._begin_cycle(now, bills_overage=not is_first_trial)
        self.is_free, self.period_start, self.period_end = True, now, end

    def renew(self):
        before = self.offer
        self.offer = self.downgrade or (self.migration or before).with_addons({**before.addons, **self.lowered})
        self.downgrade, self.migration, self.lowered = None, None, {}
        if self.is_free or self.offer.interval != before.interval:
            self.begin_paying(self.period_end)
        else:
            self._open_period(self.period_end)

    def stays_free_on(self, offer):
        return self.is_free and bool(self.cycle.bills_overage or offer.plan.trial)

    def choose_quantity(self, addon, quantity, now):
        """The outcome that `/checkout` must give."""
        before = self.offer.addons[addon]
        if quantity < before and not self._credits_decreases(addon):
            self.lowered[addon] = quantity
            return "scheduled"
        left, price = share_left(now, self.period_start, self.period_end), self.offer.price_of(addon)
        self.fees += [prorate(-left, price * before), prorate(left, price * quantity)]
        self.offer = self.offer.with_addons({addon: quantity})
        self.lowered.pop(addon, None)
        return "upgraded"

    def follow(self, meter, in_use, now, *, is_release):
        """Spare seats stay until a release. A change is prorated as one amount, however Stripe splits it."""
        if self.downgrade and (addon := self.downgrade.plan.addon_following(meter)):
            needed = self.downgrade.plan.fewest(addon, in_use)
            self.downgrade = self.downgrade.with_addons({addon: max(needed, self.downgrade.addons[addon])})
        addon = self.offer.plan.addon_following(meter)
        before, needed = self.offer.addons[addon], self.offer.plan.fewest(addon, in_use)
        if needed > before or (is_release and self._credits_decreases(addon)):
            left = share_left(now, self.period_start, self.period_end)
            self.fees.append(prorate(left, self.offer.price_of(addon) * (needed - before)))
            self.offer = self.offer.with_addons({addon: needed})
        if is_release or addon in self.lowered:
            self.lowered[addon] = needed
        if self.lowered.get(addon) == self.offer.addons[addon]:
            del self.lowered[addon]

    def upgrade(self, offer, now):
        stays_free, before, self.offer = self.stays_free_on(offer), self.offer, offer
        self.ends_at_renewal, self.downgrade, self.migration, self.lowered = False, None, None, {}
        if stays_free:
            if offer.interval != before.interval:
                # Another interval opens a fresh window, though Stripe's anchor stays.
                self.cycle.ended_at = now
                self.cycle = replace(self.cycle, ended_at=None)
            return
        left = share_left(now, self.period_start, self.period_end)
        if not self.is_free:
            self._charge(prorate(-left, *self._debited))
            self._charge_addons(before, -left)
        if self.is_free or offer.interval != before.interval:
            self.begin_paying(now)
        else:
            self._debit(now, left)

    def resume(self):
        if self.ends_at_renewal or self.downgrade:
            self.ends_at_renewal, self.downgrade = False, None
        else:
            self.cancel_at = None

    def end(self, moment):
        self.ended_at = self.cycle.ended_at = moment

    def _begin_cycle(self, now, *, bills_overage):
        if self.cycle:
            self.cycle.ended_at = now
        self.cycle = Cycle(now, self, bills_overage)

    def _open_period(self, start):
        anchor = self.cycle.anchor
        self.period_start = start
        self.period_end = months_after(anchor, whole_months(anchor, start) + MONTHS[self.offer.interval])
        self._debit(start, 1)

    def _debit(self, now, share):
        self._debited = self.offer.price, self.discount_on(self.offer.price, now)
        if not (self.is_paused or self.is_unpaid):
            self._charge(prorate(share, *self._debited))
            self._charge_addons(self.offer, share)

    def _charge_addons(self, offer, share):
        self.fees += [prorate(share, offer.price_of(addon) * quantity) for addon, quantity in offer.addons.items()]

    def _credits_decreases(self, addon):
        return self.offer.plan.addons[addon].get("decrease") == "credit"

    def _charge(self, cents):
        self.fees.append(self.with_tax(cents))
