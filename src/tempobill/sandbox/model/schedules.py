"""Subscription schedules: phases that take over a subscription's items and settings in turn."""

from tempobill.sandbox.core.account import Account, edit, new_id
from tempobill.sandbox.core.errors import ApiError, at_most_one, missing
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    changes,
    collection_method,
    currencies,
    discounts,
    items,
    periods,
    phases,
    subscription_status,
    taxes,
    updates,
)

MOST_PHASES = 10


def create(account: Account, subscription: Obj) -> Obj:
    if subscription["schedule"]:
        raise ApiError(
            f"The subscription is already attached to the schedule {subscription['schedule']}.",
            param="from_subscription",
        )
    if subscription["status"] in (*subscription_status.ENDED, "incomplete", "paused"):
        raise ApiError(f"A subscription that is {subscription['status']} cannot be scheduled.")
    start, end = subscription["_period"]
    present = {
        "items": [phases.item_of(item) for item in subscription["items"]],
        "default_tax_rates": subscription.get("default_tax_rates"),
        "discounts": phases.reusing(subscription["discounts"]),
        "trial_end": subscription["trial_end"] if periods.is_trial(subscription) else None,
    }
    phase = _phase(subscription, start, subscription["cancel_at"] or end) | present
    schedule = account.create(
        "subscription_schedule",
        id=new_id("sub_sched"),
        billing_mode={"type": "flexible"},
        current_phase=_dates(phase),
        customer=subscription["customer"],
        default_settings={
            **{name: subscription.get(name) for name in phases.DEFAULTED},
            "billing_cycle_anchor": "automatic",
            "invoice_settings": {"days_until_due": subscription.get("days_until_due"), "issuer": {"type": "self"}},
        },
        end_behavior="cancel" if subscription["cancel_at"] else "release",
        metadata={},
        phases=[phase],
        status="active",
        subscription=subscription["id"],
    )
    subscription_status.apply(account, subscription, {"schedule": schedule["id"]})
    return account.emit("subscription_schedule.created", schedule)


def update(account: Account, schedule: Obj, params: Obj) -> None:
    subscription = managed(account, schedule)
    edit(schedule, params, "end_behavior")
    defaults = params.get("default_settings", {})
    cards.check_default(account, defaults, schedule["customer"])
    invoice_settings = schedule["default_settings"]["invoice_settings"] | defaults.get("invoice_settings", {})
    schedule["default_settings"] |= defaults | {"invoice_settings": invoice_settings}
    if "phases" in params:
        schedule["phases"] = _restated(account, schedule, subscription, params["phases"])
    phase = phases.at(schedule, account.now)
    if phase is None or phase["start_date"] != schedule["current_phase"]["start_date"]:
        raise ApiError("The current phase must be restated with its start date unchanged.", param="phases")
    for each in schedule["phases"]:
        if each["end_date"] > account.now:
            _check_settings(account, schedule, subscription, each)
    schedule["current_phase"] = _dates(phase)
    behavior = params.get("proration_behavior", "create_prorations")
    if "phases" in params:
        change_mid_period(account, subscription, phases.as_update(account, subscription, phase), behavior)
    elif defaults:
        change_mid_period(account, subscription, phases.settings(schedule, phase), behavior)
    cancel_at = schedule["phases"][-1]["end_date"] if schedule["end_behavior"] == "cancel" else None
    if cancel_at != subscription["cancel_at"]:
        ending = {"cancel_at": cancel_at, "proration_behavior": behavior}
        subscription_status.apply(account, subscription, changes.cancellation_fields(account, subscription, ending))


def release(account: Account, schedule: Obj, *, preserve_cancel_date: bool = False) -> None:
    subscription = managed(account, schedule)
    schedule.update(
        current_phase=None,
        released_at=account.now,
        released_subscription=subscription["id"],
        status="released",
        subscription=None,
    )
    subscription_status.apply(
        account, subscription, {"schedule": None, **({} if preserve_cancel_date else changes.NOT_CANCELLING)}
    )
    account.emit("subscription_schedule.released", schedule)


def enter_due_phase(account: Account, subscription: Obj) -> Obj | None:
    """The phase that starts now, if one does. After its last, the schedule lets the subscription go."""
    if not subscription["schedule"]:
        return None
    schedule = account.get("subscription_schedule", subscription["schedule"])
    if schedule["current_phase"]["end_date"] > account.now:
        return None
    phase = phases.at(schedule, account.now)
    if phase is None:
        release(account, schedule)
    else:
        schedule["current_phase"] = _dates(phase)
    return phase


def change_mid_period(account: Account, subscription: Obj, params: Obj, proration_behavior: str) -> None:
    params = params | {"proration_behavior": proration_behavior}
    updates.carry_out(account, subscription, changes.work_out(account, subscription, params), params)


def managed(account: Account, schedule: Obj) -> Obj:
    if schedule["status"] != "active":
        raise ApiError(f"A subscription schedule that is {schedule['status']} cannot be changed or released.")
    return account.get("subscription", schedule["subscription"])


def _restated(account: Account, schedule: Obj, subscription: Obj, entries: list[Obj]) -> list[Obj]:
    if len(entries) > MOST_PHASES:
        raise ApiError(f"A schedule has at most {MOST_PHASES} phases.", param="phases")
    if "start_date" not in entries[0]:
        raise missing("phases[0][start_date]")
    restated = []
    already_set = [rate for holder in (subscription, *schedule["phases"]) for rate in taxes.rates_named(holder)]
    start = _moment(account, entries[0]["start_date"])
    for entry in entries:
        if _moment(account, entry.get("start_date", start)) != start:
            raise ApiError("Each phase must start when the one before it ends.", param="phases")
        items.check_on_sale(account, entry["items"], "phases", subscription)
        taxes.check_rates(account, entry, already_set)
        restated.append(_requested_phase(account, subscription, entry, start))
        start = restated[-1]["end_date"]
    return [phase for phase in schedule["phases"] if phase["end_date"] <= restated[0]["start_date"]] + restated


def _requested_phase(account: Account, subscription: Obj, entry: Obj, start: int) -> Obj:
    at_most_one(entry, "end_date", "duration")
    if entry.get("trial") and "trial_end" in entry:
        raise ApiError("Give only one of these parameters: trial, trial_end.", param="phases")
    cards.check_default(account, entry, subscription["customer"])
    priced = [items.price_and_quantity(account, item, currencies.named(entry), "phases") for item in entry["items"]]
    items.check_together(priced, "phases")
    usual_end = periods.after(start, entry.get("duration") or items.interval_of(priced))
    end = _moment(account, entry.get("end_date", usual_end))
    # On a frozen clock a phase may be asked to end in the second it began.
    if end < start:
        raise ApiError("A phase cannot end before it starts.", param="phases")
    trial_end = _moment(account, entry["trial_end"]) if "trial_end" in entry else None
    if trial_end and trial_end > end:
        raise ApiError("A phase's trial cannot outlast it.", param="phases")
    if (currency := priced[0]["price"]["currency"]) != subscription["currency"]:
        raise ApiError(
            f"The phase is in {currency}, and the subscription in {subscription['currency']}.", param="phases"
        )
    phase = _phase(subscription, start, end) | {
        "items": [
            phases.item_of(given | item | {"discounts": []})
            | {"discounts": _accepted(account, subscription, given.get("discounts"), start)}
            for given, item in zip(entry["items"], priced, strict=True)
        ],
        "discounts": _accepted(account, subscription, entry.get("discounts"), start),
        "trial_end": end if entry.get("trial") else trial_end,
    }
    copied = ("billing_cycle_anchor", "default_tax_rates", "invoice_settings", "proration_behavior", "trial")
    return edit(phase, entry, *copied, *phases.DEFAULTED)


def _accepted(account: Account, subscription: Obj, requested: list[Obj] | None, start: int) -> list[Obj]:
    """A coupon is redeemed only when its phase starts, so its months count from then."""
    for entry in requested or []:
        discounts.check(account, entry, subscription["currency"])
        end = account.get("discount", entry["discount"])["end"] if "discount" in entry else None
        if end is not None and end <= start:
            raise ApiError(f"The discount {entry['discount']} ends before the phase starts.", param="phases")
    return [entry | {"_accepted": True} for entry in requested or []]


def _check_settings(account: Account, schedule: Obj, subscription: Obj, phase: Obj) -> None:
    chosen = phases.settings(schedule, phase)
    collection_method.collection_fields(account.get("customer", schedule["customer"]), subscription, chosen)
    taxes.check_one_way(chosen["automatic_tax"], taxes.rates_named(phase))


def _phase(subscription: Obj, start: int, end: int) -> Obj:
    return {
        "billing_cycle_anchor": None,
        "currency": subscription["currency"],
        "end_date": end,
        "metadata": {},
        "proration_behavior": "create_prorations",
        "start_date": start,
    }


def _dates(phase: Obj) -> Obj:
    return {"start_date": phase["start_date"], "end_date": phase["end_date"]}


def _moment(account: Account, given: int | str) -> int:
    return given if isinstance(given, int) else account.now
