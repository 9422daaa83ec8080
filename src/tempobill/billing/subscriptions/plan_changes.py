"""What asking for a plan comes to. Preview and execution share this decision, so they cannot disagree."""

from datetime import datetime, timedelta
from typing import Literal

from tempobill.billing.catalog.plans import Allowances, Catalog, Interval, no_such_plan
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.problems import (
    AccountParked,
    AlreadyOnPlan,
    AlreadySubscribed,
    CollectionPaused,
    DowngradeNotSupported,
    InvalidRequest,
    NoActiveSubscription,
    SubscriptionPastDue,
)
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.arranging import is_downgrade
from tempobill.billing.subscriptions.entitlements import offer_of
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.value import Value

QUOTE_LIFETIME = timedelta(hours=1)
_SUFFIXES: dict[str, Interval] = {"monthly": "monthly", "yearly": "yearly", "annual": "yearly"}


class NewCheckout(Value):
    kind: Literal["checkout"] = "checkout"
    offer: Offer
    trial_days: int


class Upgrade(Value):
    kind: Literal["upgraded"] = "upgraded"
    offer: Offer
    proration_date: datetime
    resets_anchor: bool
    ends_trial: bool
    # Only one that stood when the upgrade was asked for. A later cancellation is the customer's last word.
    undoes_cancellation: bool = False


class Downgrade(Value):
    kind: Literal["scheduled"] = "scheduled"
    offer: Offer
    at: datetime


Change = NewCheckout | Upgrade | Downgrade


def split_plan_id(plan_id: str, catalog: Catalog) -> tuple[str, Interval | None]:
    """`scale_annual` stands for the plan `scale`, yearly."""
    name, _, suffix = plan_id.rpartition("_")
    if name and suffix.lower() in _SUFFIXES and not catalog.find_plan(plan_id):
        return name, _SUFFIXES[suffix.lower()]
    return plan_id, None


def offer_on_sale(book: PriceBook, name: str, interval: Interval) -> Offer:
    plan, on_sale = book.catalog.find_plan(name), book.catalog.plans_on_sale
    if plan is None:
        raise no_such_plan(f"There is no plan {name!r}.", on_sale)
    version = book.newest_version(plan.key)
    if version is None or not plan.deal.prices:
        raise no_such_plan(f"The {plan.key} plan cannot be bought.", on_sale)
    if interval not in plan.deal.prices:
        at_interval = [key for key in on_sale if interval in book.catalog.plans[key].deal.prices]
        raise no_such_plan(f"The {plan.key} plan is not sold {interval}.", at_interval)
    return Offer(plan=plan.key, version=version.version, interval=interval)


def require_unparked(account: Account) -> None:
    if account.parked_reason:
        raise AccountParked


def require_subscription(account: Account, now: datetime) -> Subscription:
    require_unparked(account)
    if subscription := account.subscription_at(now):
        return subscription
    raise NoActiveSubscription


def decide_change(
    account: Account, target: Offer, book: PriceBook, now: datetime, proration_date: datetime | None = None
) -> Change:
    require_unparked(account)
    catalog = book.catalog
    trial_days = catalog.plans[target.plan].trial_days
    subscription = account.subscription_at(now)
    if subscription is None:
        return NewCheckout(offer=target, trial_days=0 if account.trial else trial_days)
    if not subscription.is_paid_up:
        raise SubscriptionPastDue
    if subscription.collection_paused:
        raise CollectionPaused
    current = offer_of(subscription, book)
    if (current.plan, current.interval) == (target.plan, target.interval):
        raise AlreadyOnPlan(f"You are already on the {current.plan} plan.")
    if is_downgrade(current, target, book):
        if catalog.downgrades == "refuse":
            raise DowngradeNotSupported
        return Downgrade(offer=target, at=subscription.period_end)
    in_trial = subscription.status == "trialing"
    return Upgrade(
        offer=target,
        proration_date=_proration_date(proration_date, subscription, now),
        resets_anchor=target.interval != current.interval and not in_trial,
        # A plan that offers no trial cannot be had through another plan's.
        ends_trial=subscription.is_in_first_trial and not trial_days,
        undoes_cancellation=subscription.cancel_at == subscription.period_end,
    )


def decide_migration(account: Account, book: PriceBook, now: datetime) -> Downgrade | None:
    """The move to the plan's newest version at renewal, unless the renewal is already spoken for."""
    subscription = require_subscription(account, now)
    current = offer_of(subscription, book)
    newest = offer_on_sale(book, current.plan, current.interval)
    if newest == current or is_renewal_spoken_for(subscription):
        return None
    return Downgrade(offer=newest, at=subscription.period_end)


def is_renewal_spoken_for(subscription: Subscription) -> bool:
    future, price_id = subscription.future, subscription.base_item.price_id
    return future.ends_by(subscription.period_end) or any(phase.price_ids[0] != price_id for phase in future.phases)


def _proration_date(quoted: datetime | None, subscription: Subscription, now: datetime) -> datetime:
    if quoted is None:
        return max(now.replace(microsecond=0), subscription.period_start)
    if not max(now - QUOTE_LIFETIME, subscription.period_start) <= quoted <= now:
        raise InvalidRequest.at("proration_date", "must come from a preview made in the last hour of this period")
    return quoted


def decide_assignment(
    account: Account, plan: str, included: Allowances, until: datetime | None, book: PriceBook, now: datetime
) -> Timeline:
    """The account's terms once it has been given a plan without payment."""
    require_unparked(account)
    if subscription := account.subscription_at(now):
        paid_for = offer_of(subscription, book).plan
        if paid_for != plan or included or until:
            raise AlreadySubscribed(f"The account pays for the {paid_for} plan. Cancel that first.")
        return account.timeline
    is_default = plan == book.catalog.default_plan and not included
    terms = [Term(starts_at=now, plan=None if is_default else plan, included=included)]
    if until:
        terms.append(Term(starts_at=until))
    return account.timeline.rewritten(terms, now)
