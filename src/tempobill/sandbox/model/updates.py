"""Carrying out an update: invoicing it, and applying it now or once it is paid."""

from tempobill.sandbox.core.account import Account, set_timer
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    changes,
    collection,
    collection_method,
    drafts,
    items,
    limits,
    lines,
    payments,
    subscription_status,
    taxes,
    usage,
)
from tempobill.sandbox.model.changes import Change

ALLOWED_WHEN_PENDING = {
    *("billing_cycle_anchor", "cancel_at_period_end", "discounts", "items", "metadata"),
    *("payment_behavior", "proration_behavior", "proration_date", "trial_end"),
}
ALLOWED_ON_ITEM_WHEN_PENDING = {"discounts", "id", "price", "quantity"}
ALLOWED_IN_STATUS = {
    "canceled": {"cancellation_details", "metadata"},
    "incomplete": {"metadata", "default_payment_method"},
    "incomplete_expired": {"metadata"},
}


def update(account: Account, subscription: Obj, params: Obj) -> None:
    check_allowed(subscription, params)
    items.check_count(params.get("items", []), "items")
    items.check_on_sale(account, params.get("items", []), "items", subscription)
    taxes.check_rates(account, params, taxes.rates_named(subscription))
    if params.get("payment_behavior") == "pending_if_incomplete":
        _check_can_wait(account, subscription)
    trial_end = params.get("trial_end")
    if isinstance(trial_end, int) and trial_end > subscription["billing_cycle_anchor"] + changes.LONGEST_TRIAL:
        raise ApiError("A trial must end within two years of the billing cycle anchor.", param="trial_end")
    change = changes.work_out(account, subscription, params)
    after = subscription | change.fields
    taxes.check_one_way(after["automatic_tax"], taxes.rates_named(after))
    before, latest_invoice = (
        {item["id"]: item["quantity"] for item in subscription["items"]},
        subscription["latest_invoice"],
    )
    if any(before.get(item["id"], item["quantity"]) != item["quantity"] for item in after["items"]):
        limits.count(account, subscription, "quantity updates")
    failure = carry_out(account, subscription, change, params)
    if failure and payments.is_for_want_of_a_method(failure):
        raise failure
    if subscription["latest_invoice"] != latest_invoice:
        limits.count(account, subscription, "new invoices")


def resume(account: Account, subscription: Obj) -> None:
    if subscription["status"] != "paused":
        raise ApiError("Only a paused subscription can be resumed.")
    change = changes.work_out(account, subscription, {"billing_cycle_anchor": {"type": "now"}})
    change.fields["status"] = "active"
    carry_out(account, subscription, change, {"payment_behavior": "pending_if_incomplete"})


def check_allowed(subscription: Obj, params: Obj) -> None:
    status = subscription["status"]
    if status in ALLOWED_IN_STATUS and (refused := params.keys() - ALLOWED_IN_STATUS[status]):
        raise ApiError(f"A subscription that is {status} cannot update {min(refused)}.", param=min(refused))
    if status == "paused" and (refused := params.keys() & {"billing_cycle_anchor", "trial_end"}):
        raise ApiError("Resume the subscription to start a new period.", param=min(refused))
    if subscription["schedule"] and (refused := params.keys() & {"cancel_at", "cancel_at_period_end"}):
        raise ApiError(
            f"The subscription is managed by the subscription schedule {subscription['schedule']}, so its "
            "cancellation cannot be updated directly. Update or release the schedule.",
            param=min(refused),
        )
    if params.get("payment_behavior") == "pending_if_incomplete":
        refused = params.keys() - ALLOWED_WHEN_PENDING
        for entry in params.get("items", []):
            refused |= {f"items[{name}]" for name in entry.keys() - ALLOWED_ON_ITEM_WHEN_PENDING}
        if refused:
            raise ApiError(f"{min(refused)} cannot be used with pending_if_incomplete.", param=min(refused))


def _check_can_wait(account: Account, subscription: Obj) -> None:
    if collection_method.is_sent(subscription):
        raise ApiError(
            "pending_if_incomplete cannot be used with collection_method=send_invoice.", param="payment_behavior"
        )
    method = cards.first_usable(account, subscription["customer"], subscription["default_payment_method"])
    if method and cards.is_debit(method):
        raise ApiError(
            f"pending_if_incomplete cannot be used with a {method['type']} payment method.", param="payment_behavior"
        )


def draw_up_invoice(account: Account, subscription: Obj, change: Change, params: Obj) -> Obj | None:
    """The draft that the change is billed on at once, if any. Other prorations wait as invoice items."""
    own = drafts.defer(account, subscription, change.prorations)
    if not change.new_period and params.get("proration_behavior") != "always_invoice":
        return None
    sweeps = params.get("payment_behavior") != "pending_if_incomplete" and "items" in change.fields
    taken = drafts.pending_for(account, subscription) if sweeps else own
    if not taken and not change.new_period:
        return None
    terms = change.applied_to(subscription)
    invoice = drafts.for_subscription(account, terms, "subscription_update", change.new_period, taken)
    subscription["latest_invoice"] = invoice["id"]
    if terms["discounts"] != change.fields.get("discounts", subscription["discounts"]):
        change.fields["discounts"] = terms["discounts"]
    return invoice


def carry_out(account: Account, subscription: Obj, change: Change, params: Obj) -> ApiError | None:
    """Returns a failure to pay that leaves the update standing, or waiting."""
    behavior = params.get("payment_behavior")
    if behavior == "pending_if_incomplete" or change.restarts:
        collection.drop_pending_update(account, subscription)
    invoice = draw_up_invoice(account, subscription, change, params)
    if invoice is None:
        subscription_status.apply(account, subscription, change.fields)
        return None
    waits = behavior == "pending_if_incomplete" and _will_fail(account, subscription, invoice)
    if waits:
        _hold_until_paid(account, subscription, change, invoice)
    else:
        subscription_status.apply(account, subscription, change.fields)
    account.emit("invoice.created", invoice)
    failure = collection.bill_at_once(account, invoice, retry=not waits)
    must_finalize = behavior == "pending_if_incomplete" and invoice["status"] == "draft"
    if failure and (behavior == "error_if_incomplete" or must_finalize):
        raise failure
    return failure


def _will_fail(account: Account, subscription: Obj, invoice: Obj) -> bool:
    if subscription["pause_collection"] or collection_method.is_sent(invoice) or not collection.is_chargeable(invoice):
        return False
    return payments.obstacle(collection.method_for(account, invoice)) is not None


def _hold_until_paid(account: Account, subscription: Obj, change: Change, invoice: Obj) -> None:
    fields = change.fields
    _move_usage_to(account, subscription, change, invoice)
    expires_at = account.now + collection.TIME_TO_PAY
    if subscription["status"] != "paused":
        expires_at = min(expires_at, subscription["_period"][1])
    shown = ("billing_cycle_anchor", "cancel_at_period_end", "metadata", "trial_end")
    subscription["pending_update"] = {"expires_at": expires_at, **{name: fields.get(name) for name in shown}}
    item_ids = [item["id"] for item in subscription["items"]]
    subscription["_pending"] = {"invoice": invoice["id"], "fields": fields, "item_ids": item_ids}
    set_timer(invoice, "expire", expires_at)


def _move_usage_to(account: Account, subscription: Obj, change: Change, invoice: Obj) -> None:
    """Outstanding usage goes on a pending update's invoice, and is lost with it if that expires."""
    after = subscription | change.fields
    if not change.restarts:
        kept = {items.terms(item) for item in after["items"]}
        unbilled = [item for item in lines.metered(subscription) if items.terms(item) in kept]
        drafts.add_lines(account, invoice, lines.usage_so_far(account, subscription, unbilled))
    for item in lines.metered(subscription) + lines.metered(after):
        usage.count_from_now(account, subscription["customer"], item)
