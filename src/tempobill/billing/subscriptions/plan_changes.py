"""What asking for a plan comes to. Preview and execution share this decision, so they cannot disagree."""

import math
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
    TrialUsed,
)
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.addons import InUse, carried_to, checked
from tempobill.billing.subscriptions.arranging import is_downgrade, renewing_offer
from tempobill.billing.subscriptions.entitlements import offer_of
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.value import Value
from tempobill.billing.windows import iso

QUOTE_LIFETIME = timedelta(hours=1)
_SUFFIXES: dict[str, Interval] = {"monthly": "monthly", "yearly": "yearly", "annual": "yearly"}


class Purchase(Value):
    """What is asked for beside the plan."""

    addons: dict[str, int] = {}
    is_contract: bool = False
    # For a contract: Stripe sends invoices, due in so many days, and charges no card.
    days_until_due: int | None = None
    trial_without_card: bool = False


PLAN_ALONE = Purchase()


class NewCheckout(Value):
    kind: Literal["checkout"] = "checkout"
    offer: Offer
    trial_days: int
    days_until_due: int | None = None
    trial_without_card: bool = False

    @property
    def needs_card(self) -> bool:
        """Without, the subscription starts at once, and there is no page to go to."""
        return self.days_until_due is None and not self.trial_without_card


class Upgrade(Value):
    kind: Literal["upgraded"] = "upgraded"
    offer: Offer
    proration_date: datetime
    resets_anchor: bool
    ends_trial: bool
    # Only one that stood when the upgrade was asked for. A later cancellation is the customer's last word.
    undoes_cancellation: bool = False
    # Add-ons that the same request lowers, and that are paid for until then.
    at_renewal: dict[str, int] = {}
    changes_collection: bool = False
    days_until_due: int | None = None


class Downgrade(Value):
    kind: Literal["scheduled"] = "scheduled"
    offer: Offer
    at: datetime
    # If it is only these add-ons that change.
    quantities: dict[str, int] = {}


Change = NewCheckout | Upgrade | Downgrade


def split_plan_id(plan_id: str, catalog: Catalog) -> tuple[str, Interval | None]:
    """`scale_annual` stands for the plan `scale`, yearly."""
    name, _, suffix = plan_id.rpartition("_")
    if name and suffix.lower() in _SUFFIXES and not catalog.find_plan(plan_id):
        return name, _SUFFIXES[suffix.lower()]
    return plan_id, None


def currency_for(account: Account, asked: str | None, catalog: Catalog) -> str:
    """An account keeps the currency of its first purchase."""
    own = account.currency if account.currency in catalog.all_currencies else None
    if asked is not None and asked.lower() not in catalog.all_currencies:
        raise InvalidRequest.at("currency", f"must be one of: {', '.join(catalog.all_currencies)}")
    if asked and own and asked.lower() != own:
        raise InvalidRequest.at("currency", f"must be {own}, which the account already pays in")
    return own or (asked or catalog.currency).lower()


def offer_on_sale(
    book: PriceBook, name: str, interval: Interval, currency: str | None = None, *, unlisted_too: bool = True
) -> Offer:
    plans, plan = book.catalog.plans, book.catalog.find_plan(name)
    on_sale = [key for key in book.catalog.plans_on_sale if plans[key].listed]
    if plan is None or not (plan.listed or unlisted_too):
        raise no_such_plan(f"There is no plan {name!r}.", on_sale)
    version = book.newest_version(plan.key, currency)
    if version is None or not plan.deal.prices:
        raise no_such_plan(f"The {plan.key} plan cannot be bought.", on_sale)
    if interval not in plan.deal.prices:
        at_interval = [key for key in on_sale if interval in plans[key].deal.prices]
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
    account: Account,
    target: Offer,
    book: PriceBook,
    now: datetime,
    proration_date: datetime | None = None,
    purchase: Purchase = PLAN_ALONE,
    held: InUse | None = None,
) -> Change:
    require_unparked(account)
    currency_for(account, book.version_of(target).currency, book.catalog)
    subscription, held = account.subscription_at(now), held or {}
    if purchase.trial_without_card and (subscription or account.trial):
        raise AlreadySubscribed if subscription and not account.trial else TrialUsed
    if subscription is None or (subscription.awaits_card and purchase.days_until_due is None):
        kept = offer_of(subscription, book) if subscription else None
        return NewCheckout(
            offer=carried_to(target, kept, purchase.addons, held, book),
            trial_days=_trial_days(account, subscription, target, book, now),
            days_until_due=purchase.days_until_due,
            trial_without_card=purchase.trial_without_card,
        )
    if not subscription.is_paid_up:
        raise SubscriptionPastDue
    if subscription.collection_paused:
        raise CollectionPaused
    current = offer_of(subscription, book)
    renewing = renewing_offer(subscription, book) or current
    changes_collection = purchase.is_contract and purchase.days_until_due != subscription.days_until_due
    is_amendment = purchase.is_contract and (target.version != current.version or changes_collection)
    if (current.plan, current.interval) == (target.plan, target.interval) and not is_amendment:
        named = checked(purchase.addons, book.version_of(current).deal, current.plan, held)
        return _change_quantities(subscription, current, renewing, named, book, now, proration_date)
    is_same_plan = renewing.plan == current.plan or renewing.plan == target.plan
    target = carried_to(target, renewing if is_same_plan else current, purchase.addons, held, book)
    # A contract is agreed by both sides, so only a shorter interval has to wait for the renewal.
    if is_downgrade(current, target.model_copy(update={"plan": current.plan}) if target.is_contract else target, book):
        if book.catalog.downgrades == "refuse" and not target.is_contract:
            raise DowngradeNotSupported
        if changes_collection:
            raise InvalidRequest.at("collection", "cannot change together with a move from yearly to monthly")
        return Downgrade(offer=target, at=subscription.period_end)
    has_trial = book.catalog.plans[target.plan].trial_days and not target.is_contract
    return Upgrade(
        offer=target,
        proration_date=_proration_date(proration_date, subscription, now),
        resets_anchor=target.interval != current.interval and not subscription.is_in_trial,
        # A plan that offers no trial cannot be had through another plan's.
        ends_trial=subscription.is_in_first_trial and not has_trial,
        undoes_cancellation=subscription.cancel_at == subscription.period_end,
        changes_collection=changes_collection,
        days_until_due=purchase.days_until_due,
    )


def _trial_days(account: Account, cardless: Subscription | None, target: Offer, book: PriceBook, now: datetime) -> int:
    """Whoever goes to Checkout in a trial without a card keeps the rest of it."""
    offered = 0 if target.is_contract else book.catalog.plans[target.plan].trial_days
    if cardless and cardless.trial_end:
        return min(offered, max(0, math.ceil((cardless.trial_end - now) / timedelta(days=1))))
    return 0 if account.trial else offered


def _change_quantities(
    subscription: Subscription,
    current: Offer,
    renewing: Offer,
    named: dict[str, int],
    book: PriceBook,
    now: datetime,
    proration_date: datetime | None,
) -> Change:
    version = book.version_of(current)
    at_once, at_renewal = {}, {}
    for key, quantity in named.items():
        present = current.addons.get(key, 0)
        if quantity and not present and current.interval not in version.addon_price_ids.get(key, {}):
            raise InvalidRequest.at(f"addons.{key}", "is not sold with this subscription's imported prices")
        is_credited = version.deal.addons[key].decrease == "credit" or subscription.is_in_first_trial
        if quantity > present or (quantity < present and is_credited):
            at_once[key] = quantity
        elif quantity != present or (renewing.plan == current.plan and quantity != renewing.addons.get(key, 0)):
            at_renewal[key] = quantity
    if at_once:
        return Upgrade(
            offer=current.with_addons(at_once),
            proration_date=_proration_date(proration_date, subscription, now),
            resets_anchor=False,
            ends_trial=False,
            at_renewal=at_renewal,
        )
    if at_renewal:
        return Downgrade(offer=current.with_addons(at_renewal), at=subscription.period_end, quantities=at_renewal)
    raise AlreadyOnPlan(f"You are already on the {current.plan} plan" + (", with those add-ons." if named else "."))


def decide_migration(account: Account, book: PriceBook, now: datetime, held: InUse | None = None) -> Downgrade | None:
    """The move to the plan's newest version at renewal, unless the renewal is already spoken for."""
    subscription = require_subscription(account, now)
    current = offer_of(subscription, book)
    if current.is_contract:
        return None
    newest = offer_on_sale(book, current.plan, current.interval, book.version_of(current).currency)
    if newest.version == current.version or is_renewal_spoken_for(subscription, book):
        return None
    offer = carried_to(newest, renewing_offer(subscription, book), {}, held or {}, book)
    return Downgrade(offer=offer, at=subscription.period_end)


def is_renewal_spoken_for(subscription: Subscription, book: PriceBook) -> bool:
    """An earlier migration does not count: the operator may be correcting its price."""
    future, base = subscription.future, subscription.base_item
    current = book.offer_in(subscription.present.licensed, base.interval)
    others = (book.offer_in(phase.licensed) for phase in future.phases if phase.price_ids[0] != base.price_id)
    return future.ends_by(subscription.period_end) or not all(
        offer and current and (offer.plan, offer.interval) == (current.plan, current.interval) for offer in others
    )


def check_free_time(subscription: Subscription, until: datetime) -> None:
    if not subscription.is_paid_up:
        raise SubscriptionPastDue("The subscription is not paid up. Have its open invoice paid or voided first.")
    if until <= subscription.period_end:
        what = "the trial" if subscription.is_in_trial else "the period that is paid for"
        raise InvalidRequest.at("until", f"must be after {iso(subscription.period_end)}, when {what} ends")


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
