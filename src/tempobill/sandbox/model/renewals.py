"""What happens when a subscription reaches the end of a period, a trial or a phase."""

from tempobill.sandbox.core.books import Books
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    changes,
    collection,
    drafts,
    endings,
    items,
    lines,
    periods,
    phases,
    schedules,
    standing,
    usage,
)


def reach_boundary(books: Books, subscription: Obj) -> None:
    collection.drop_pending_update(books, subscription)
    if subscription["cancel_at"] and subscription["cancel_at"] <= books.now:
        endings.cancel_as_planned(books, subscription)
        return
    phase = schedules.enter_due_phase(books, subscription)
    if subscription["status"] != "paused":
        if subscription["_period"][1] <= books.now:
            _end_period(books, subscription, phase)
        elif phase:
            _enter_mid_period(books, subscription, phase)
    standing.reschedule(books, subscription)


def _enter_mid_period(books: Books, subscription: Obj, phase: Obj) -> None:
    params = phases.as_update(books, subscription, phase)
    if phases.resets_anchor(books, subscription, phase) and params["trial_end"] == "now":
        params["billing_cycle_anchor"] = {"type": "now"}
    schedules.change_mid_period(books, subscription, params, phase["proration_behavior"])


def _end_period(books: Books, subscription: Obj, phase: Obj | None) -> None:
    if subscription["status"] == "trialing" and _stops_for_want_of_a_card(books, subscription):
        return
    closing_usage = lines.period_usage(books, subscription)
    period_start = subscription["_period"][0]
    if subscription["status"] == "trialing":
        subscription["status"] = "active"
    if phase:
        _take_on(books, subscription, phase)
    fees = _open_period(books, subscription, phase)
    if not fees and not closing_usage and not lines.metered(subscription):
        return
    waiting = drafts.pending_for(books, subscription)
    invoice = drafts.for_subscription(books, subscription, "subscription_cycle", fees + closing_usage, waiting)
    invoice["period_start"] = period_start
    held = (subscription["pause_collection"] or {}).get("behavior") == "keep_as_draft"
    drafts.finalize_at(invoice, None if held or subscription["status"] == "unpaid" else books.now + drafts.DRAFT_HOUR)
    books.emit("invoice.created", invoice)


def _take_on(books: Books, subscription: Obj, phase: Obj) -> None:
    params = phases.as_update(books, subscription, phase) | {"proration_behavior": "none"}
    standing.apply(books, subscription, changes.work_out(books, subscription, params).fields)
    if phases.resets_anchor(books, subscription, phase) and subscription["status"] != "trialing":
        subscription["billing_cycle_anchor"] = books.now


def _open_period(books: Books, subscription: Obj, phase: Obj | None) -> list[Obj]:
    """Moves the subscription into the period that holds this moment, and returns the fees due for it."""
    anchor, interval = subscription["billing_cycle_anchor"], items.interval_of(subscription["items"])
    in_trial = subscription["status"] == "trialing"
    subscription["_period"] = [books.now, anchor] if in_trial else periods.period_at(books.now, anchor, interval)
    for item in lines.metered(subscription):
        usage.count_from(item, books.now)
    if subscription["_period"][0] == books.now:
        cancel_at = subscription["cancel_at"]
        cut_short = cancel_at and not subscription["cancel_at_period_end"] and cancel_at < subscription["_period"][1]
        subscription["_cut_at"] = cancel_at if cut_short else None
        return lines.period_fees(books, subscription)
    # A phase changed the interval and kept the anchor, so no period starts here and no fee is invoiced.
    if phase and phase["proration_behavior"] != "none":
        for item in lines.licensed(subscription):
            drafts.defer(books, subscription, lines.remaining_time(books, subscription, item, books.now))
    return []


def _stops_for_want_of_a_card(books: Books, subscription: Obj) -> bool:
    behavior = subscription["trial_settings"]["end_behavior"].get("missing_payment_method", "create_invoice")
    card = cards.first_usable(books, subscription["customer"], subscription["default_payment_method"])
    if card or behavior == "create_invoice":
        return False
    if behavior == "cancel":
        endings.cancel_now(books, subscription)
        return True
    cause = {"type": "trial_end_without_payment_method"}
    details = {"paused": {"type": "subscription", "subscription": cause, "transitioned_at": books.now}}
    subscription.update(status="paused", status_details=details)
    books.emit("customer.subscription.paused", subscription)
    return True
