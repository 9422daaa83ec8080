"""One account's plans over time, and the fees that they come to."""

from dataclasses import dataclass
from datetime import UTC, datetime

from simulation.judge.arithmetic import DAY, MONTHS, months_after, prorate, share_left, whole_months

CALENDAR = datetime(2000, 1, 1, tzinfo=UTC)
# Stripe cancels a subscription this long after its renewal first failed.
DUNNING = 14 * DAY


@dataclass(frozen=True, eq=False)
class Cycle:
    """A run of monthly windows. A new one starts every count afresh."""

    anchor: datetime
    bills_overage: bool = False


@dataclass
class Subscription:
    plan: str
    interval: str
    cycle: Cycle
    period_start: datetime
    period_end: datetime
    in_trial: bool = False
    cancelling: bool = False
    next_offer: tuple | None = None
    failed_at: datetime | None = None
    lapsed: bool = False


class Contract:
    def __init__(self, tariff):
        self.tariff = tariff
        self.subscription = None
        self.subscriptions_made = 0
        self.fees = []
        self._had_trial = False
        self._terms = [(CALENDAR, tariff.default_plan, Cycle(CALENDAR))]

    def term_at(self, moment):
        """The plan, and its cycle."""
        return next(term[1:] for term in reversed(self._terms) if term[0] <= moment)

    def pass_time(self, now):
        while subscription := self.subscription:
            failed_at, grace = subscription.failed_at, self.tariff.grace
            if failed_at and grace and not subscription.lapsed and failed_at + grace <= now:
                subscription.lapsed = True
                self._fall_back(failed_at + grace)
            elif failed_at and failed_at + DUNNING <= now:
                self._end(failed_at + DUNNING)
            elif subscription.period_end > now:
                return
            elif subscription.cancelling:
                self._end(subscription.period_end)
            else:
                self._renew(subscription)

    def ask_for(self, offer, now, *, card_works):
        """The outcome or error code that `/checkout` must give. A paid upgrade and a downgrade take effect."""
        subscription = self.subscription
        if subscription is None:
            return "checkout"
        present = subscription.plan, subscription.interval
        if subscription.failed_at:
            return "subscription_past_due"
        if offer == present:
            return "already_on_plan"
        if self.tariff.is_downgrade(present, offer):
            if self.tariff.refuses_downgrades:
                return "downgrade_not_supported"
            subscription.next_offer, subscription.cancelling = offer, False
            return "scheduled"
        subscription.next_offer = None
        if not (card_works or self._stays_in_trial(offer)):
            return "payment_required"
        self.upgrade(offer, now)
        return "upgraded"

    def subscribe(self, offer, now):
        trial = not self._had_trial and self.tariff.trial(offer[0])
        self.subscriptions_made += 1
        if trial:
            self._had_trial = True
            self.subscription = Subscription(*offer, Cycle(now), now, now + trial, in_trial=True)
            self._enter(now)
        else:
            self._begin_cycle(offer, now)

    def upgrade(self, offer, now):
        subscription = self.subscription
        subscription.cancelling = False
        if self._stays_in_trial(offer):
            subscription.plan, subscription.interval = offer
            return self._enter(now)
        left = share_left(now, subscription.period_start, subscription.period_end)
        if not subscription.in_trial:
            self.fees.append(-prorate(left, self.tariff.price(subscription.plan, subscription.interval)))
        if subscription.in_trial or offer[1] != subscription.interval:
            return self._begin_cycle(offer, now)
        subscription.plan = offer[0]
        self.fees.append(prorate(left, self.tariff.price(*offer)))
        return self._enter(now)

    def cancel(self, now):
        if self.subscription.failed_at:
            self._end(now)
        else:
            self.subscription.cancelling, self.subscription.next_offer = True, None

    def resume(self):
        self.subscription.cancelling, self.subscription.next_offer = False, None

    def pay_up(self, now):
        self.subscription.failed_at, self.subscription.lapsed = None, False
        self._enter(now)

    def _stays_in_trial(self, offer):
        return self.subscription.in_trial and self.tariff.trial(offer[0])

    def _renew(self, subscription):
        start, offer = subscription.period_end, subscription.next_offer or (subscription.plan, subscription.interval)
        if subscription.in_trial or offer[1] != subscription.interval:
            return self._begin_cycle(offer, start)
        anchor = subscription.cycle.anchor
        subscription.plan, subscription.next_offer, subscription.period_start = offer[0], None, start
        subscription.period_end = months_after(anchor, whole_months(anchor, start) + MONTHS[offer[1]])
        self.fees.append(self.tariff.price(*offer))
        return self._enter(start)

    def _begin_cycle(self, offer, start):
        end = months_after(start, MONTHS[offer[1]])
        self.subscription = Subscription(*offer, Cycle(start, bills_overage=True), start, end)
        self.fees.append(self.tariff.price(*offer))
        self._enter(start)

    def _enter(self, moment):
        self._terms.append((moment, self.subscription.plan, self.subscription.cycle))

    def _fall_back(self, moment):
        self._terms.append((moment, self.tariff.default_plan, Cycle(CALENDAR)))

    def _end(self, moment):
        if not self.subscription.lapsed:
            self._fall_back(moment)
        self.subscription = None
