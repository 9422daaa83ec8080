"""The plans as cards, each with what choosing it would come to, and the quantities that can be chosen with one."""

from typing import NamedTuple

from tempobill.api import answers
from tempobill.api.views.reading import Reading
from tempobill.billing.catalog.plans import INTERVALS, AddOn, Allowances, Deal, Interval, Plan
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.money import ZERO
from tempobill.billing.problems import Problem
from tempobill.billing.subscriptions.addons import InUse
from tempobill.billing.subscriptions.arranging import present_offer, renewing_offer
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
        return max(0, 12 * prices.get("monthly", 0) - prices.get("yearly", 0)) if self.interval == "yearly" else 0


class Offers(NamedTuple):
    interval: Interval
    has_both_intervals: bool
    cards: list[Card]


class Dial(NamedTuple):
    """An add-on's quantity, and how far it can be turned."""

    key: str
    name: str
    addon: AddOn
    cents: int
    quantity: int
    # Seats that are in use cannot be given up.
    least: int


def offers(reading: Reading, subscription: answers.Subscription, asked: Interval | None, currency: str) -> Offers:
    interval = asked or subscription.interval or "monthly"
    plans = [plan for plan in reading.book.catalog.plans.values() if _is_shown(plan, reading, subscription)]
    return Offers(
        interval=interval,
        has_both_intervals=any(plan.listed and len(plan.deal.prices) == len(INTERVALS) for plan in plans),
        cards=[_card(reading, subscription, plan, interval, currency) for plan in plans],
    )


def dials(offer: Offer, book: PriceBook, held: InUse) -> list[Dial]:
    plan, deal = book.catalog.plans[offer.plan], book.version_of(offer).deal
    found = []
    for key, addon in deal.addons.items():
        if offer.interval not in addon.prices:
            continue
        least = deal.quantity_covering(addon, held.get(addon.follows, ZERO)) if addon.follows else addon.least
        quantity = max(least, offer.addons.get(key, 0))
        found.append(Dial(key, plan.addon_name(key), addon, addon.prices[offer.interval], quantity, least))
    return found


def own_dials(reading: Reading, held: InUse) -> list[Dial]:
    """They start at what the subscription renews with, so that changing one leaves the others' future alone."""
    live = reading.account.subscription_at(reading.now)
    if not (live and live.is_paid_up and (present := present_offer(live, reading.book))):
        return []
    renewing = renewing_offer(live, reading.book) or present
    quantities = renewing.addons if renewing.plan == present.plan else present.addons
    return dials(present.model_copy(update={"addons": quantities}), reading.book, held)


def _is_shown(plan: Plan, reading: Reading, subscription: answers.Subscription) -> bool:
    if plan.key == reading.book.catalog.default_plan:
        # One that includes nothing only stands for having no plan.
        return any(units != 0 for units in plan.deal.included.values()) and (plan.listed or plan is reading.plan)
    scheduled = subscription.scheduled_change
    return plan.listed or plan.key in (subscription.plan, scheduled and scheduled.plan)


def _card(reading: Reading, subscription: answers.Subscription, plan: Plan, wanted: Interval, currency: str) -> Card:
    deal = plan.deal_in(currency)
    interval = wanted if wanted in deal.prices else next(iter(deal.prices), None)
    has_one_interval = interval is None or subscription.contract is not None or not plan.listed
    if plan.key == subscription.plan and (has_one_interval or subscription.interval in (None, interval)):
        # A subscriber keeps the version that they bought, whatever is on sale today.
        own = reading.book.deal_of(reading.term) if reading.term.offer else deal
        # Beside the plan's own price stands what that alone includes.
        included = own.included if reading.term.addons else reading.limits
        return Card(plan, own, included, subscription.interval or interval, True, False, None)
    scheduled = subscription.scheduled_change
    is_scheduled = scheduled is not None and (scheduled.plan, scheduled.interval) == (plan.key, interval)
    change = _change_to(reading, plan, interval, currency) if interval and not is_scheduled else None
    return Card(plan, deal, deal.included, interval, False, is_scheduled, change)


def _change_to(reading: Reading, plan: Plan, interval: Interval, currency: str) -> Change | None:
    try:
        offer = offer_on_sale(reading.book, plan.key, interval, currency, unlisted_too=False)
        return decide_change(reading.account, offer, reading.book, reading.now)
    except Problem:
        return None
