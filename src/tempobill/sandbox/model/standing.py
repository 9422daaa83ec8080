"""A subscription's status and next boundary, and how the fate of its invoices moves them."""

from tempobill.sandbox.core.books import Books, merged_metadata, set_timer
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import discounts, drafts, invoicing, lines, phases

ENDED = ("canceled", "incomplete_expired")
TRIAL_NOTICE = 3 * DAY


def reschedule(books: Books, subscription: Obj) -> None:
    """Call after anything that moves the period, the trial, the cancellation or the schedule."""
    status, period_end = subscription["status"], subscription["_period"][1]
    if status in ENDED:
        subscription["_timers"] = {}
        return
    if subscription["cancel_at_period_end"]:
        subscription["cancel_at"] = period_end
    moments = [subscription["cancel_at"], None if status == "paused" else period_end]
    if subscription["schedule"]:
        moments.append(books.get("subscription_schedule", subscription["schedule"])["current_phase"]["end_date"])
    boundary = min(filter(None, moments), default=None)
    set_timer(subscription, "boundary", boundary and max(boundary, books.now))
    unannounced = status == "trialing" and subscription.get("_announced_trial_end") != period_end
    set_timer(subscription, "trial_notice", max(period_end - TRIAL_NOTICE, books.now) if unannounced else None)
    set_timer(subscription, "resume_collection", (subscription["pause_collection"] or {}).get("resumes_at"))


def announce_trial_end(books: Books, subscription: Obj) -> None:
    subscription["_announced_trial_end"] = subscription["trial_end"]
    books.emit("customer.subscription.trial_will_end", subscription)


def resume_collection(_: Books, subscription: Obj) -> None:
    subscription["pause_collection"] = None


def apply(books: Books, subscription: Obj, fields: Obj) -> None:
    resumed = subscription["status"] == "paused" and fields.get("status") == "active"
    subscription.update(fields, metadata=merged_metadata(subscription["metadata"], fields))
    if subscription["status"] not in ENDED and subscription.get("_cut_at") not in (None, subscription["cancel_at"]):
        _bill_rest_of_period(books, subscription)
    phases.mirror(books, subscription, fields)
    reschedule(books, subscription)
    if resumed:
        subscription["status_details"] = None
        books.emit("customer.subscription.resumed", subscription)


def _bill_rest_of_period(books: Books, subscription: Obj) -> None:
    """The period was billed only up to a cancellation, which has now been moved or undone."""
    since = subscription.pop("_cut_at")
    for item in lines.licensed(subscription):
        drafts.defer(books, subscription, lines.remaining_time(books, subscription, item, since))


def subscription_of(books: Books, invoice: Obj) -> Obj | None:
    """The invoice's subscription, unless it has ended: nothing brings that back."""
    subscription = invoice["_subscription"] and books.get("subscription", invoice["_subscription"])
    return subscription if subscription and subscription["status"] not in ENDED else None


def awaits(subscription: Obj, invoice: Obj) -> bool:
    """Whether a pending update hangs on this invoice."""
    return bool(subscription["pending_update"]) and subscription["_pending"]["invoice"] == invoice["id"]


def on_finalized(books: Books, invoice: Obj) -> None:
    subscription = subscription_of(books, invoice)
    if subscription and not awaits(subscription, invoice):
        subscription["_deciding_invoice"] = invoice["id"]
        lines.note_billed_discounts(subscription, invoice)


def on_debit_started(books: Books, invoice: Obj) -> None:
    subscription = subscription_of(books, invoice)
    if subscription and awaits(subscription, invoice):
        raise ApiError("The invoice of a pending update cannot be paid by bank debit.")
    if subscription and subscription["status"] == "incomplete":
        subscription["status"] = "active"


def on_overdue(books: Books, invoice: Obj) -> None:
    subscription = subscription_of(books, invoice)
    if subscription and subscription["status"] == "active":
        subscription["status"] = "past_due"
    books.emit("invoice.overdue", invoice)


def on_failed(books: Books, invoice: Obj) -> None:
    subscription = subscription_of(books, invoice)
    if subscription and _decides(subscription, invoice) and subscription["status"] == "active":
        subscription["status"] = "past_due"


def on_closed(books: Books, invoice: Obj) -> None:
    """The invoice was paid, voided or written off."""
    subscription = subscription_of(books, invoice)
    if subscription is None:
        return
    if awaits(subscription, invoice):
        _conclude_pending_update(books, subscription, invoice)
    if _any_overdue(books, subscription) if invoicing.is_sent(invoice) else not _decides(subscription, invoice):
        return
    if subscription["status"] == "incomplete" and invoice["status"] == "void":
        apply(books, subscription, {"status": "incomplete_expired", "ended_at": books.now})
    elif subscription["status"] in ("incomplete", "past_due", "unpaid"):
        subscription["status"] = "active"


def _any_overdue(books: Books, subscription: Obj) -> bool:
    return any(
        each["_subscription"] == subscription["id"] and each["status"] == "open" and each["due_date"] <= books.now
        for each in books.owned("invoice", subscription["customer"])
        if invoicing.is_sent(each)
    )


def _decides(subscription: Obj, invoice: Obj) -> bool:
    """Status follows the latest finalized invoice; older ones may stay unpaid."""
    return bool(subscription.get("_deciding_invoice") == invoice["id"])


def _conclude_pending_update(books: Books, subscription: Obj, invoice: Obj) -> None:
    if invoice["status"] == "uncollectible" and subscription["status"] != "paused":
        return
    pending = subscription.pop("_pending")
    subscription["pending_update"] = None
    if invoice["status"] == "void":
        discounts.give_back(books, invoice)
        books.emit("customer.subscription.pending_update_expired", subscription)
        return
    fields = pending["fields"]
    if "items" in fields:
        # Items added or removed while the update waited stay that way.
        then, live = pending["item_ids"], {item["id"] for item in subscription["items"]}
        fields["items"] = [item for item in fields["items"] if item["id"] in live or item["id"] not in then]
        fields["items"] += [item for item in subscription["items"] if item["id"] not in then]
    apply(books, subscription, fields | {"_deciding_invoice": invoice["id"]})
    books.emit("customer.subscription.pending_update_applied", subscription)
