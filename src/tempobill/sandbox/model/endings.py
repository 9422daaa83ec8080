"""The ways a subscription ends, and its final invoice."""

from tempobill.sandbox.core.books import Books
from tempobill.sandbox.core.errors import ApiError, no_such
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import collection, drafts, lines, standing, updates


def cancel_now(
    books: Books,
    subscription: Obj,
    *,
    invoice_now: bool = False,
    prorate: bool = False,
    reason: str = "cancellation_requested",
) -> None:
    """Without `invoice_now`, unbilled usage is dropped."""
    if subscription["status"] in standing.ENDED:
        raise no_such("subscription", subscription["id"])
    if prorate:
        _credit_unused_time(books, subscription)
    elif not invoice_now:
        for item in drafts.pending_for(books, subscription):
            if item["proration"]:
                drafts.delete_item(books, item)
    subscription.update(
        cancel_at=None, cancel_at_period_end=False, canceled_at=books.now, cancellation_details={"reason": reason}
    )
    unbilled = lines.usage_so_far(books, subscription, lines.metered(subscription))
    _end(books, subscription, unbilled if invoice_now else None)


def cancel_as_planned(books: Books, subscription: Obj) -> None:
    if subscription.get("_prorate_cancellation"):
        _credit_unused_time(books, subscription)
    if subscription["schedule"]:
        schedule = books.get("subscription_schedule", subscription["schedule"])
        schedule.update(status="completed", completed_at=books.now, current_phase=None)
        books.emit("subscription_schedule.completed", schedule)
    _end(books, subscription, lines.period_usage(books, subscription))


def cancel_in_portal(books: Books, customer: str, subscription_id: str | None = None) -> Obj:
    """In flexible mode the portal sets `cancel_at` and leaves `cancel_at_period_end` false."""
    live = [each for each in live_subscriptions(books, customer) if subscription_id in (None, each["id"])]
    if not live:
        raise ApiError(f"Customer {customer} has no subscription to cancel.")
    updates.update(books, live[-1], {"cancel_at": "max_period_end"})
    return live[-1]


def live_subscriptions(books: Books, customer: str) -> list[Obj]:
    return [each for each in books.owned("subscription", customer) if each["status"] not in standing.ENDED]


def after_retries(books: Books, subscription: Obj) -> None:
    if subscription["status"] != "past_due":
        return
    if books.settings["after_retries"] == "cancel":
        cancel_now(books, subscription, reason="payment_failed")
    elif books.settings["after_retries"] == "unpaid":
        subscription["status"] = "unpaid"


def _credit_unused_time(books: Books, subscription: Obj) -> None:
    for item in lines.licensed(subscription):
        drafts.defer(books, subscription, lines.unused_time(books, subscription, item, books.now))


def _end(books: Books, subscription: Obj, final_usage: list[Obj] | None) -> None:
    """With None for `final_usage` there is no final invoice, and pending items go on waiting."""
    collection.drop_pending_update(books, subscription)
    for invoice in books.owned("invoice", subscription["customer"]):
        if invoice["_subscription"] == subscription["id"]:
            collection.set_auto_advance(books, invoice, False)
    schedule = subscription["schedule"] and books.get("subscription_schedule", subscription["schedule"])
    if schedule and schedule["status"] == "active":
        schedule.update(status="canceled", canceled_at=books.now, current_phase=None)
        books.emit("subscription_schedule.canceled", schedule)
    standing.apply(books, subscription, {"status": "canceled", "ended_at": books.now})
    if final_usage is not None:
        _invoice_what_is_left(books, subscription, final_usage)
    books.emit("customer.subscription.deleted", subscription)


def _invoice_what_is_left(books: Books, subscription: Obj, final_usage: list[Obj]) -> None:
    waiting = drafts.pending_for(books, subscription)
    if waiting or any(map(lines.has_usage, final_usage)):
        invoice = drafts.for_subscription(books, subscription, "subscription_cycle", final_usage, waiting)
        invoice["period_start"] = subscription["_period"][0]
        drafts.finalize_at(invoice, books.now + drafts.DRAFT_HOUR)
        books.emit("invoice.created", invoice)
