"""The ways a subscription ends, and its final invoice."""

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError, no_such
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import collection, drafts, lines, subscription_status, updates


def cancel_now(
    account: Account,
    subscription: Obj,
    *,
    invoice_now: bool = False,
    prorate: bool = False,
    reason: str = "cancellation_requested",
    cancellation_details: Obj | None = None,
) -> None:
    """Without `invoice_now`, unbilled usage is dropped."""
    if subscription["status"] in subscription_status.ENDED:
        raise no_such("subscription", subscription["id"])
    if prorate:
        _credit_unused_time(account, subscription)
    elif not invoice_now:
        for item in drafts.pending_for(account, subscription):
            if item["proration"]:
                drafts.delete_item(account, item)
    details = subscription["cancellation_details"] | (cancellation_details or {}) | {"reason": reason}
    subscription.update(
        cancel_at=None, cancel_at_period_end=False, canceled_at=account.now, cancellation_details=details
    )
    unbilled = lines.usage_so_far(account, subscription, lines.metered(subscription))
    _end(account, subscription, unbilled if invoice_now else None)


def cancel_as_planned(account: Account, subscription: Obj) -> None:
    if subscription.get("_prorate_cancellation"):
        _credit_unused_time(account, subscription)
    if subscription["schedule"]:
        schedule = account.get("subscription_schedule", subscription["schedule"])
        schedule.update(status="completed", completed_at=account.now, current_phase=None)
        account.emit("subscription_schedule.completed", schedule)
    _end(account, subscription, lines.period_usage(account, subscription))


def cancel_in_portal(account: Account, customer: str, subscription_id: str | None = None) -> Obj:
    """In flexible mode the portal sets `cancel_at` and leaves `cancel_at_period_end` false."""
    live = [each for each in live_subscriptions(account, customer) if subscription_id in (None, each["id"])]
    if not live:
        raise ApiError(f"Customer {customer} has no subscription to cancel.")
    updates.update(account, live[-1], {"cancel_at": "max_period_end"})
    return live[-1]


def live_subscriptions(account: Account, customer: str) -> list[Obj]:
    return [each for each in account.owned("subscription", customer) if each["status"] not in subscription_status.ENDED]


def after_retries(account: Account, subscription: Obj) -> None:
    if subscription["status"] != "past_due":
        return
    if account.settings["after_retries"] == "cancel":
        cancel_now(account, subscription, reason="payment_failed")
    elif account.settings["after_retries"] == "unpaid":
        subscription["status"] = "unpaid"
    elif account.settings["after_retries"] == "pause":
        subscription_status.pause(account, subscription, "final_payment_failure")


def _credit_unused_time(account: Account, subscription: Obj) -> None:
    for item in lines.licensed(subscription):
        drafts.defer(account, subscription, lines.unused_time(account, subscription, item, account.now))


def _end(account: Account, subscription: Obj, final_usage: list[Obj] | None) -> None:
    """With None for `final_usage` there is no final invoice, and pending items go on waiting."""
    collection.drop_pending_update(account, subscription)
    for invoice in account.owned("invoice", subscription["customer"]):
        if invoice["_subscription"] == subscription["id"]:
            collection.set_auto_advance(account, invoice, False)
    schedule = subscription["schedule"] and account.get("subscription_schedule", subscription["schedule"])
    if schedule and schedule["status"] == "active":
        schedule.update(status="canceled", canceled_at=account.now, current_phase=None)
        account.emit("subscription_schedule.canceled", schedule)
    subscription_status.apply(account, subscription, {"status": "canceled", "ended_at": account.now})
    if final_usage is not None:
        _invoice_what_is_left(account, subscription, final_usage)
    account.emit("customer.subscription.deleted", subscription)


def _invoice_what_is_left(account: Account, subscription: Obj, final_usage: list[Obj]) -> None:
    waiting = drafts.pending_for(account, subscription)
    if waiting or any(map(lines.has_usage, final_usage)):
        invoice = drafts.for_subscription(account, subscription, "subscription_cycle", final_usage, waiting)
        invoice["period_start"] = subscription["_period"][0]
        drafts.finalize_at(invoice, account.now + drafts.DRAFT_HOUR)
        account.emit("invoice.created", invoice)
