"""Which subscription an account follows, and which plan that gives it over time."""

from collections import Counter
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from simulation.judge.arithmetic import DAY
from simulation.judge.subscription import DUNNING, Cycle, Subscription
from simulation.judge.tariff import Offer

CALENDAR = datetime(2000, 1, 1, tzinfo=UTC)
DEBIT_TIME = 3 * DAY


class Term(NamedTuple):
    start: datetime
    offer: Offer
    cycle: Cycle
    # Tells apart terms that start in the same second.
    number: int

    @property
    def plan(self):
        return self.offer.plan

    @property
    def addons(self):
        return self.offer.addons


class Contract:
    """After changing a subscription, call `pass_time` so that the terms follow."""

    def __init__(self, tariff, after_retries="cancel"):
        self.tariff, self._after_retries = tariff, after_retries
        self.subscription = None
        self.subscriptions = []
        self._default = Offer(tariff.default_plan, "monthly")
        self.terms = [Term(CALENDAR, self._default, Cycle(CALENDAR), 0)]
        self.now = CALENDAR
        self.seen = Counter()
        self._had_trial = False

    @property
    def live(self):
        return [each for each in self.subscriptions if not each.ended_at]

    @property
    def fees(self):
        return [fee for each in self.subscriptions for fee in each.fees]

    @property
    def is_parked(self):
        has_twin = sum(each.is_in_good_standing for each in self.live) > 1
        return has_twin or any(each.has_unknown_price for each in self.live)

    def term_at(self, moment):
        return next(term for term in reversed(self.terms) if term.start <= moment)

    def month_around(self, moment):
        """The start and end of its window, which the start or end of a cycle may cut short."""
        cycle = self.term_at(moment).cycle
        window, own = cycle.window_at(moment), [term for term in self.terms if term.cycle is cycle]
        following = (term.start for term in self.terms[own[-1].number + 1 :])
        return max(window.start, own[0].start), min([window.end, *following])

    def pass_time(self, now):
        self.now = now
        while due := [each for subscription in self.live for each in self._ahead(subscription) if each[0] <= now]:
            moment, happen = min(due, key=lambda each: each[0])
            happen()
            self._follow(moment)
        self._follow(now)

    def trial_for(self, offer):
        return None if self._had_trial else offer.plan.trial

    def check_out(self, offer, now, pays_by="card"):
        subscription = Subscription(offer, pays_by)
        if trial := self.trial_for(offer):
            self._had_trial = True
            subscription.begin_free_time(now, now + trial, is_first_trial=True)
        else:
            subscription.begin_paying(now)
            subscription.paid_for_at = now + DEBIT_TIME if pays_by == "debit" else None
        self._add(subscription, now)

    def subscribe_in_stripe(self, subscription, now):
        subscription.begin_paying(now)
        self._add(subscription, now)

    def refusals(self, offer):
        """The error codes that `/checkout` may give. Which comes first, where several hold, is left open."""
        if not (subscription := self.subscription):
            return set()
        present = subscription.offer
        holds = {
            "account_parked": self.is_parked,
            "subscription_past_due": subscription.failed_at,
            "collection_paused": subscription.is_paused,
            "already_on_plan": (offer.plan.key, offer.interval) == (present.plan.key, present.interval)
            and not offer.plan.is_contract,
            "downgrade_not_supported": self.tariff.refuses_downgrades and offer.is_below(present),
        }
        return {code for code, applies in holds.items() if applies}

    def ask_for(self, offer, now, *, card_works):
        """The outcome that `/checkout` must give, unless it refuses. All but an unpaid upgrade take effect."""
        if not (subscription := self.subscription):
            return "checkout"
        if offer.is_below(subscription.offer):
            subscription.downgrade, subscription.ends_at_renewal = offer, False
            return "scheduled"
        is_charged = not subscription.stays_free_on(offer)
        if is_charged and not card_works:
            return "payment_required"
        if is_charged and subscription.pays_by == "debit":
            subscription.awaited_upgrade = subscription.offer, now + DEBIT_TIME
        subscription.upgrade(offer, now)
        return "processing" if subscription.awaited_upgrade else "upgraded"

    def cancel(self, now):
        subscription = self.subscription
        if subscription.failed_at or subscription.forfeited_period:
            subscription.end(now)
        elif not subscription.ends_by_renewal:
            subscription.ends_at_renewal, subscription.downgrade = True, None

    def migration_to(self, plan):
        """The offer that `catalog migrate` must arrange, if any."""
        subscription = self.subscription
        if not subscription or subscription.offer.plan.key != plan.key or subscription.offer.plan is plan:
            return None
        if subscription.ends_by_renewal or subscription.downgrade:
            return None
        return Offer(plan, subscription.offer.interval)

    def settle_renewal(self):
        """The invoice that failed has been paid, voided or written off."""
        subscription = self.subscription
        subscription.failed_at, subscription.is_lapsed, subscription.is_unpaid = None, False, False

    def lose_dispute(self, subscription, period_start):
        if subscription.period_start == period_start and not subscription.ended_at:
            subscription.forfeited_period = period_start
            self.seen["plans forfeited in a dispute"] += 1

    def _add(self, subscription, now):
        self.subscriptions.append(subscription)
        if not (self.subscription and self.subscription.is_in_good_standing):
            if self.subscription and not self.subscription.ended_at:
                self.subscription.cycle.ended_at = now
            self.subscription = subscription

    def _ahead(self, subscription):
        """What time will bring. Of two things at one moment, the first listed comes first."""
        change = partial(partial, setattr, subscription)
        if subscription.paid_for_at:
            yield subscription.paid_for_at, change("paid_for_at", None)
        if subscription.awaited_upgrade:
            yield subscription.awaited_upgrade[1], change("awaited_upgrade", None)
        if (failed_at := subscription.failed_at) and not subscription.is_unpaid:
            if self.tariff.grace and not subscription.is_lapsed:
                yield failed_at + self.tariff.grace, change("is_lapsed", True)
            yield failed_at + DUNNING, partial(self._give_up, subscription)
        if subscription.awaits_card:
            yield subscription.period_end, partial(subscription.end, subscription.period_end)
        if subscription.ends_at:
            yield subscription.ends_at, partial(subscription.end, subscription.ends_at)
        yield subscription.period_end, partial(self._renew, subscription)

    def _give_up(self, subscription):
        self.seen[f"dunning ended in {self._after_retries}"] += 1
        if self._after_retries == "cancel":
            subscription.end(subscription.failed_at + DUNNING)
        else:
            subscription.is_lapsed = subscription.is_unpaid = True

    def _renew(self, subscription):
        self.seen[
            "trials and free times ended" if subscription.is_free else f"{subscription.offer.interval} renewals"
        ] += 1
        self.seen["renewals onto a newer version"] += bool(subscription.migration and not subscription.downgrade)
        self.seen["renewals while paused"] += subscription.is_paused
        subscription.renew()

    def _follow(self, moment):
        if self.subscription and self.subscription.ended_at:
            self.subscription = next((each for each in self.live if each.is_in_good_standing), None)
        last, offer = self.terms[-1], self.subscription and self.subscription.granted_offer
        if offer and (offer, self.subscription.cycle) != (last.offer, last.cycle):
            self.terms.append(Term(moment, offer, self.subscription.cycle, len(self.terms)))
        elif not offer and last.cycle.subscription:
            self.terms.append(Term(moment, self._default, Cycle(CALENDAR), len(self.terms)))
