"""A subscription's status and next boundary, and how the fate of its invoices moves them."""

from tempobill.sandbox.core.account import Account, merged_metadata, set_timer
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import collection_method, discounts, drafts, lines, periods, phases

ENDED = ("canceled", "incomplete_expired")
TRIAL_NOTICE = 3 * DAY


def reschedule(account: Account, subscription: Obj) -> None:
    """Call after anything that moves the period, the trial, the cancellation or the schedule."""
    status, period_end = subscription["status"], subscription["_period"][1]
    if status in ENDED:
        subscription.update(next_pending_invoice_item_invoice=None, _timers={})
        return
    if subscription["cancel_at_period_end"]:
        subscription["cancel_at"] = period_end
    moments = [subscription["cancel_at"], None if status == "paused" else period_end]
    if subscription["schedule"]:
        moments.append(account.get("subscription_schedule", subscription["schedule"])["current_phase"]["end_date"])
    boundary = min(filter(None, moments), default=None)
    set_timer(subscription, "boundary", boundary and max(boundary, account.now))
    unannounced = status == "trialing" and subscription.get("_announced_trial_end") != period_end
    set_timer(subscription, "trial_notice", max(period_end - TRIAL_NOTICE, account.now) if unannounced else None)
    set_timer(subscription, "resume_collection", (subscription["pause_collection"] or {}).get("resumes_at"))
    interval = subscription.get("pending_invoice_item_interval")
    next_sweep = interval and periods.period_at(account.now, subscription["billing_cycle_anchor"], interval)[1]
    subscription["next_pending_invoice_item_invoice"] = next_sweep
    # One that is due this very second is still to run.
    if not interval or subscription["_timers"].get("invoice_pending_items") != account.now:
        set_timer(subscription, "invoice_pending_items", next_sweep)


def announce_trial_end(account: Account, subscription: Obj) -> None:
    subscription["_announced_trial_end"] = subscription["trial_end"]
    account.emit("customer.subscription.trial_will_end", subscription)


def pause(account: Account, subscription: Obj, cause: str) -> None:
    details = {"paused": {"type": "subscription", "subscription": {"type": cause}, "transitioned_at": account.now}}
    apply(account, subscription, {"status": "paused", "status_details": details})
    account.emit("customer.subscription.paused", subscription)


def resume_collection(_: Account, subscription: Obj) -> None:
    subscription["pause_collection"] = None


def apply(account: Account, subscription: Obj, fields: Obj) -> None:
    resumed = subscription["status"] == "paused" and fields.get("status") == "active"
    subscription.update(fields, metadata=merged_metadata(subscription["metadata"], fields))
    if subscription["status"] not in ENDED and subscription.get("_cut_at") not in (None, subscription["cancel_at"]):
        _bill_rest_of_period(account, subscription)
    phases.mirror(account, subscription, fields)
    reschedule(account, subscription)
    if resumed:
        subscription["status_details"] = None
        account.emit("customer.subscription.resumed", subscription)


def _bill_rest_of_period(account: Account, subscription: Obj) -> None:
    """The period was billed only up to a cancellation, which has now been moved or undone."""
    since = subscription.pop("_cut_at")
    for item in lines.licensed(subscription):
        drafts.defer(account, subscription, lines.remaining_time(account, subscription, item, since))


def subscription_of(account: Account, invoice: Obj) -> Obj | None:
    """The invoice's subscription, unless it has ended: nothing brings that back."""
    subscription = invoice["_subscription"] and account.get("subscription", invoice["_subscription"])
    return subscription if subscription and subscription["status"] not in ENDED else None


def awaits(subscription: Obj, invoice: Obj) -> bool:
    """Whether a pending update hangs on this invoice."""
    return bool(subscription["pending_update"]) and subscription["_pending"]["invoice"] == invoice["id"]


def on_finalized(account: Account, invoice: Obj) -> None:
    subscription = subscription_of(account, invoice)
    if subscription and not awaits(subscription, invoice):
        subscription["_deciding_invoice"] = invoice["id"]
        lines.note_billed_discounts(subscription, invoice)


def on_debit_started(account: Account, invoice: Obj) -> None:
    subscription = subscription_of(account, invoice)
    if subscription and awaits(subscription, invoice):
        raise ApiError("The invoice of a pending update cannot be paid by bank debit.")
    if subscription and subscription["status"] == "incomplete":
        subscription["status"] = "active"


def on_overdue(account: Account, invoice: Obj) -> None:
    subscription = subscription_of(account, invoice)
    if subscription:
        _fall_behind(subscription)
    account.emit("invoice.overdue", invoice)


def on_failed(account: Account, invoice: Obj) -> None:
    subscription = subscription_of(account, invoice)
    if subscription and _decides(subscription, invoice):
        _fall_behind(subscription)


def _fall_behind(subscription: Obj) -> None:
    if subscription["status"] in ("active", "trialing"):
        subscription.update(status="past_due", _fell_behind_in_trial=subscription["status"] == "trialing")


def on_closed(account: Account, invoice: Obj) -> None:
    """The invoice was paid, voided or written off."""
    subscription = subscription_of(account, invoice)
    if subscription is None:
        return
    if awaits(subscription, invoice):
        _conclude_pending_update(account, subscription, invoice)
    if (
        _any_overdue(account, subscription)
        if collection_method.is_sent(invoice)
        else not _decides(subscription, invoice)
    ):
        return
    if subscription["status"] == "incomplete" and invoice["status"] == "void":
        apply(account, subscription, {"status": "incomplete_expired", "ended_at": account.now})
    elif subscription["status"] in ("incomplete", "past_due", "unpaid"):
        subscription["status"] = "trialing" if periods.is_trial(subscription) else "active"


def _any_overdue(account: Account, subscription: Obj) -> bool:
    return any(
        each["_subscription"] == subscription["id"] and each["status"] == "open" and each["due_date"] <= account.now
        for each in account.owned("invoice", subscription["customer"])
        if collection_method.is_sent(each)
    )


def _decides(subscription: Obj, invoice: Obj) -> bool:
    """Status follows the latest finalized invoice; older ones may stay unpaid."""
    return bool(subscription.get("_deciding_invoice") == invoice["id"])


def _conclude_pending_update(account: Account, subscription: Obj, invoice: Obj) -> None:
    if invoice["status"] == "uncollectible" and subscription["status"] != "paused":
        return
    pending = subscription.pop("_pending")
    subscription["pending_update"] = None
    if invoice["status"] == "void":
        discounts.give_back(account, invoice)
        account.emit("customer.subscription.pending_update_expired", subscription)
        return
    fields = pending["fields"]
    if "items" in fields:
        # Items added or removed while the update waited stay that way.
        then, live = pending["item_ids"], {item["id"] for item in subscription["items"]}
        fields["items"] = [item for item in fields["items"] if item["id"] in live or item["id"] not in then]
        fields["items"] += [item for item in subscription["items"] if item["id"] not in then]
    apply(account, subscription, fields | {"_deciding_invoice": invoice["id"]})
    account.emit("customer.subscription.pending_update_applied", subscription)
