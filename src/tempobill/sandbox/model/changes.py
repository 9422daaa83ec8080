"""What an update would do to a subscription and what it would cost. Previews and updates both start here."""

from dataclasses import dataclass, field

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError, at_most_one
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import cards, collection_method, discounts, items, lines, periods, usage

LONGEST_TRIAL = 730 * DAY
IN_A_YEAR = {"day": 365, "week": 52, "month": 12, "year": 1}
NOT_CANCELLING: Obj = {
    "cancel_at": None,
    "cancel_at_period_end": False,
    "canceled_at": None,
    "cancellation_details": {"reason": None},
}
COPIED = (
    "automatic_tax",
    "default_payment_method",
    "default_tax_rates",
    "description",
    "metadata",
    "pause_collection",
    "trial_settings",
)


@dataclass
class Change:
    fields: Obj
    prorations: list[Obj] = field(default_factory=list)  # become invoice items
    new_period: list[Obj] = field(default_factory=list)  # billed at once, whatever the proration behaviour

    @property
    def restarts(self) -> bool:
        return "billing_cycle_anchor" in self.fields

    def applied_to(self, subscription: Obj) -> Obj:
        """A shallow copy to bill by. It keeps the present metadata, since `fields` holds only the edits to that."""
        return subscription | self.fields | {"metadata": subscription["metadata"]}


def work_out(account: Account, subscription: Obj, params: Obj) -> Change:
    """Leaves the subscription as it is."""
    cards.check_default(account, params, subscription["customer"])
    change = Change({name: params[name] for name in COPIED if name in params})
    customer, currency = subscription["customer"], subscription["currency"]
    change.fields |= collection_method.collection_fields(
        account.get_even_deleted("customer", customer), subscription, params
    )
    change.fields |= pending_item_fields(params)
    if "discounts" in params:
        redeemed = discounts.redeem(account, params["discounts"], customer, currency, subscription=subscription["id"])
        change.fields["discounts"] = discounts.in_force(account, redeemed)
    since = _proration_date(account, subscription, params)
    restart = _restart_fields(account, subscription, params)
    if restart or "items" in params:
        change.fields |= restart | {"items": items.edited(account, subscription, params.get("items", []))}
        (_restart if restart else _prorate)(account, subscription, change, since)
    change.fields |= cancellation_fields(account, change.applied_to(subscription), params)
    if "cancellation_details" in params:
        present = (subscription | change.fields)["cancellation_details"]
        change.fields["cancellation_details"] = present | params["cancellation_details"]
    return change


def pending_item_fields(params: Obj) -> Obj:
    name = "pending_invoice_item_interval"
    if not params.get(name):
        return {name: None} if name in params else {}
    interval = {"interval_count": 1} | params[name]
    if not 1 <= interval["interval_count"] <= IN_A_YEAR[interval["interval"]]:
        raise ApiError(f"{name} must be between a day and a year.", param=name)
    return {name: interval}


def cancellation_fields(account: Account, subscription: Obj, params: Obj) -> Obj:
    at_most_one(params, "cancel_at", "cancel_at_period_end")
    if "cancel_at" in params:
        moment = subscription["_period"][1] if isinstance(params["cancel_at"], str) else params["cancel_at"]
    elif params.get("cancel_at_period_end"):
        moment = subscription["_period"][1]
    elif "cancel_at_period_end" in params and subscription["cancel_at_period_end"]:
        moment = None
    else:
        # In particular, `cancel_at_period_end=false` leaves a bare `cancel_at` standing.
        return {}
    if moment is None:
        return dict(NOT_CANCELLING)
    if isinstance(params.get("cancel_at"), int) and moment <= account.now:
        raise ApiError("cancel_at must be in the future.", param="cancel_at")
    return {
        "cancel_at": moment,
        "cancel_at_period_end": "cancel_at" not in params,
        "canceled_at": account.now,
        "cancellation_details": {"reason": "cancellation_requested"},
        "_prorate_cancellation": params.get("proration_behavior") != "none",
    }


def _proration_date(account: Account, subscription: Obj, params: Obj) -> int | None:
    """None when nothing is to be prorated."""
    start, end = subscription["_period"]
    if "proration_date" in params and params.get("billing_cycle_anchor", {}).get("type") == "now":
        raise ApiError("You cannot specify proration_date when billing_cycle_anchor is now.", param="proration_date")
    if not start <= params.get("proration_date", start) <= end:
        raise ApiError("proration_date must lie in the current period.", param="proration_date")
    if params.get("proration_behavior") == "none" or periods.is_unbilled(subscription):
        return None
    return int(params.get("proration_date", account.now))


def _restart_fields(account: Account, subscription: Obj, params: Obj) -> Obj:
    """The new anchor and status, if the update begins a period. In flexible mode a new interval does not."""
    trialing, trial_end = periods.is_trial(subscription), params.get("trial_end")
    resets_anchor = params.get("billing_cycle_anchor", {}).get("type") == "now"
    if trial_end == "now" and trialing:
        return {"billing_cycle_anchor": account.now, "status": "active", "trial_end": account.now}
    if resets_anchor and (trialing or isinstance(trial_end, int)):
        raise ApiError(
            "The billing cycle anchor cannot be reset before the trial ends; pass trial_end=now.",
            param="billing_cycle_anchor",
        )
    if isinstance(trial_end, int) and not (trialing and trial_end == subscription["trial_end"]):
        if trial_end <= account.now:
            raise ApiError("A trial must end in the future.", param="trial_end")
        trial = {"trial_start": subscription["trial_start"] if trialing else account.now, "trial_end": trial_end}
        return {"billing_cycle_anchor": trial_end, "status": "trialing", **trial}
    return {"billing_cycle_anchor": account.now} if resets_anchor else {}


def _restart(account: Account, subscription: Obj, change: Change, since: int | None) -> None:
    if since is not None:
        for item in lines.licensed(subscription):
            change.prorations += lines.unused_time(account, subscription, item, since)
    anchor, interval = change.fields["billing_cycle_anchor"], items.interval_of(change.fields["items"])
    change.fields["_cut_at"] = None
    change.fields["_period"] = [account.now, anchor if anchor > account.now else periods.after(anchor, interval)]
    after = change.applied_to(subscription)
    kept = {items.terms(item) for item in after["items"]}
    billed = [item for item in lines.metered(subscription) if since is not None or items.terms(item) in kept]
    change.new_period = lines.usage_so_far(account, subscription, billed) + lines.period_fees(account, after)
    for item in lines.metered(after):
        usage.count_from_now(account, subscription["customer"], item)


def _prorate(account: Account, subscription: Obj, change: Change, since: int | None) -> None:
    interval = items.interval_of(change.fields["items"])
    if interval != items.interval_of(subscription["items"]) and not periods.is_trial(subscription):
        change.fields["_period"] = periods.period_at(account.now, subscription["billing_cycle_anchor"], interval)
    if since is None:
        return
    after = change.applied_to(subscription)
    kept = {items.terms(item) for item in subscription["items"]} & {items.terms(item) for item in after["items"]}
    for item in lines.licensed(subscription):
        if items.terms(item) not in kept:
            change.prorations += lines.unused_time(account, subscription, item, since)
    for item in lines.licensed(after):
        if items.terms(item) not in kept:
            change.prorations += lines.remaining_time(account, after, item, max(since, after["_period"][0]))
    removed = [item for item in lines.metered(subscription) if items.terms(item) not in kept]
    change.prorations += lines.usage_so_far(account, subscription, removed)
