"""What happens when a subscription reaches the end of a period, a trial or a phase."""

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cancellations,
    cards,
    changes,
    collection,
    drafts,
    items,
    lines,
    periods,
    phases,
    schedules,
    subscription_status,
    usage,
)


def reach_boundary(account: Account, subscription: Obj) -> None:
    collection.drop_pending_update(account, subscription)
    if subscription["cancel_at"] and subscription["cancel_at"] <= account.now:
        cancellations.cancel_as_planned(account, subscription)
        return
    phase = schedules.enter_due_phase(account, subscription)
    if subscription["status"] != "paused":
        if subscription["_period"][1] <= account.now:
            _end_period(account, subscription, phase)
        elif phase:
            _enter_mid_period(account, subscription, phase)
    subscription_status.reschedule(account, subscription)


def invoice_pending_items(account: Account, subscription: Obj) -> None:
    """At each `pending_invoice_item_interval`, unless a renewal or the end is about to take them."""
    period_is_over = account.now in (subscription["_period"][1], subscription["cancel_at"])
    waiting = drafts.pending_for(account, subscription)
    if waiting and not period_is_over and subscription["status"] not in ("incomplete", "paused"):
        reason = "automatic_pending_invoice_item_invoice"
        _announce(account, subscription, drafts.for_subscription(account, subscription, reason, [], waiting))
    subscription_status.reschedule(account, subscription)


def _enter_mid_period(account: Account, subscription: Obj, phase: Obj) -> None:
    params = phases.as_update(account, subscription, phase)
    if phases.resets_anchor(account, subscription, phase) and params["trial_end"] == "now":
        params["billing_cycle_anchor"] = {"type": "now"}
    schedules.change_mid_period(account, subscription, params, phase["proration_behavior"])


def _end_period(account: Account, subscription: Obj, phase: Obj | None) -> None:
    if subscription["status"] == "trialing" and _stops_for_want_of_a_card(account, subscription):
        return
    closing_usage = lines.period_usage(account, subscription)
    period_start = subscription["_period"][0]
    if subscription["status"] == "trialing":
        subscription["status"] = "active"
    subscription.pop("_fell_behind_in_trial", None)
    if phase:
        _take_on(account, subscription, phase)
    fees = _open_period(account, subscription, phase)
    if not fees and not closing_usage and not lines.metered(subscription):
        return
    waiting = drafts.pending_for(account, subscription)
    invoice = drafts.for_subscription(account, subscription, "subscription_cycle", fees + closing_usage, waiting)
    invoice["period_start"] = period_start
    _announce(account, subscription, invoice)


def _announce(account: Account, subscription: Obj, invoice: Obj) -> None:
    held = (subscription["pause_collection"] or {}).get("behavior") == "keep_as_draft"
    drafts.finalize_at(invoice, None if held or subscription["status"] == "unpaid" else account.now + drafts.DRAFT_HOUR)
    account.emit("invoice.created", invoice)


def _take_on(account: Account, subscription: Obj, phase: Obj) -> None:
    params = phases.as_update(account, subscription, phase) | {"proration_behavior": "none"}
    subscription_status.apply(account, subscription, changes.work_out(account, subscription, params).fields)
    if phases.resets_anchor(account, subscription, phase) and subscription["status"] != "trialing":
        subscription["billing_cycle_anchor"] = account.now


def _open_period(account: Account, subscription: Obj, phase: Obj | None) -> list[Obj]:
    """Moves the subscription into the period that holds this moment, and returns the fees due for it."""
    anchor, interval = subscription["billing_cycle_anchor"], items.interval_of(subscription["items"])
    in_trial = subscription["status"] == "trialing"
    subscription["_period"] = [account.now, anchor] if in_trial else periods.period_at(account.now, anchor, interval)
    for item in lines.metered(subscription):
        usage.count_from(item, account.now)
    if subscription["_period"][0] == account.now:
        cancel_at = subscription["cancel_at"]
        cut_short = cancel_at and not subscription["cancel_at_period_end"] and cancel_at < subscription["_period"][1]
        subscription["_cut_at"] = cancel_at if cut_short else None
        return lines.period_fees(account, subscription)
    # A phase changed the interval and kept the anchor, so no period starts here and no fee is invoiced.
    if phase and phase["proration_behavior"] != "none":
        for item in lines.licensed(subscription):
            drafts.defer(account, subscription, lines.remaining_time(account, subscription, item, account.now))
    return []


def _stops_for_want_of_a_card(account: Account, subscription: Obj) -> bool:
    behavior = subscription["trial_settings"]["end_behavior"].get("missing_payment_method", "create_invoice")
    card = cards.first_usable(account, subscription["customer"], subscription["default_payment_method"])
    if card or behavior == "create_invoice":
        return False
    if behavior == "cancel":
        cancellations.cancel_now(account, subscription)
        return True
    subscription_status.pause(account, subscription, "trial_end_without_payment_method")
    return True
