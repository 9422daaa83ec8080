"""The plans as cards, each with what choosing it would come to."""

from typing import NamedTuple

from tempobill.api import answers
from tempobill.api.views.reading import Reading
from tempobill.billing.catalog.plans import INTERVALS, Allowances, Deal, Interval, Plan
from tempobill.billing.problems import Problem
from tempobill.billing.subscriptions.plan_changes import Change, decide_change, offer_on_sale


class Card(NamedTuple):
    plan: Plan
    deal: Deal
    included: Allowances
    # None for a plan with no price.
    interval: Interval | None
    is_current: bool
    is_scheduled: bool
    # None if it cannot be chosen now.
    change: Change | None

    @property
    def yearly_saving_cents(self) -> int:
        prices = self.deal.prices
        return max(0, 12 * prices.get("monthly", 0) - prices["yearly"]) if self.interval == "yearly" else 0


class Offers(NamedTuple):
    interval: Interval
    has_both_intervals: bool
    cards: list[Card]


def offers(reading: Reading, subscription: answers.Subscription, asked: Interval | None) -> Offers:
    catalog = reading.book.catalog
    interval = asked or subscription.interval or "monthly"
    # A default plan that includes nothing only stands for having no plan.
    plans = [plan for plan in catalog.plans.values() if plan.key != catalog.default_plan or _includes_something(plan)]
    return Offers(
        interval=interval,
        has_both_intervals=any(len(plan.deal.prices) == len(INTERVALS) for plan in plans),
        cards=[_card(reading, subscription, plan, interval) for plan in plans],
    )


def _includes_something(plan: Plan) -> bool:
    return any(units != 0 for units in plan.deal.included.values())


def _card(reading: Reading, subscription: answers.Subscription, plan: Plan, wanted: Interval) -> Card:
    interval = wanted if wanted in plan.deal.prices else next(iter(plan.deal.prices), None)
    is_current = plan.key == subscription.plan and (interval is None or subscription.interval in (None, interval))
    if is_current:
        # A subscriber keeps the version that they bought, whatever is on sale today.
        deal = reading.book.deal_of(reading.term)
        return Card(plan, deal, reading.limits, subscription.interval or interval, True, False, None)
    scheduled = subscription.scheduled_change
    is_scheduled = scheduled is not None and (scheduled.plan, scheduled.interval) == (plan.key, interval)
    change = _change_to(reading, plan, interval) if interval and not is_scheduled else None
    return Card(plan, plan.deal, plan.deal.included, interval, False, is_scheduled, change)


def _change_to(reading: Reading, plan: Plan, interval: Interval) -> Change | None:
    try:
        offer = offer_on_sale(reading.book, plan.key, interval)
        return decide_change(reading.account, offer, reading.book, reading.now)
    except Problem:
        return None
