"""A schedule's phase: what it asks of its subscription, and what it learns from it."""

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import discounts

# A phase that leaves these out takes them from the schedule's `default_settings`.
DEFAULTED = ("automatic_tax", "collection_method", "default_payment_method", "description")


def at(schedule: Obj, moment: int) -> Obj | None:
    return next((each for each in schedule["phases"] if each["start_date"] <= moment < each["end_date"]), None)


def item_of(item: Obj) -> Obj:
    return {
        "discounts": reusing(item.get("discounts", [])),
        "metadata": item.get("metadata") or {},
        "plan": item["price"]["id"],
        "price": item["price"]["id"],
        "quantity": item["quantity"],
        "tax_rates": item.get("tax_rates") or [],
    }


def reusing(discount_ids: list[str]) -> list[Obj]:
    return [{"discount": each} for each in discount_ids]


def settings(schedule: Obj, phase: Obj) -> Obj:
    """As a subscription's fields."""
    defaults = schedule["default_settings"]
    chosen = {name: phase.get(name) or defaults.get(name) for name in DEFAULTED}
    days = (phase.get("invoice_settings") or {}).get("days_until_due")
    if days is None and chosen["collection_method"] == "send_invoice":
        days = defaults["invoice_settings"].get("days_until_due")
    return chosen | {"days_until_due": days}


def resets_anchor(account: Account, subscription: Obj, phase: Obj) -> bool:
    defaults = account.get("subscription_schedule", subscription["schedule"])["default_settings"]
    return bool((phase["billing_cycle_anchor"] or defaults["billing_cycle_anchor"]) == "phase_start")


def as_update(account: Account, subscription: Obj, phase: Obj) -> Obj:
    """The parameters that make the subscription match the phase. What the phase leaves out is cleared."""
    present = {item["price"]["id"]: item["id"] for item in subscription["items"]}
    entries = []
    for wanted in phase["items"]:
        entry = {name: wanted[name] for name in ("metadata", "price", "quantity") if wanted.get(name) is not None}
        entry |= {"discounts": wanted.get("discounts"), "tax_rates": wanted.get("tax_rates")}
        entries.append(entry | ({"id": present.pop(wanted["price"])} if wanted["price"] in present else {}))
    trial_end = phase["trial_end"] or account.now
    return {
        "items": entries + [{"id": item_id, "deleted": True} for item_id in present.values()],
        "default_tax_rates": phase.get("default_tax_rates"),
        "discounts": phase["discounts"],
        "metadata": phase["metadata"],
        "trial_end": trial_end if trial_end > account.now else "now",
        **settings(account.get("subscription_schedule", subscription["schedule"]), phase),
    }


def mirror(account: Account, subscription: Obj, changed: Obj) -> None:
    """Writes a change to the subscription into its running phase, whose dates stay as they are."""
    schedule = subscription["schedule"] and account.get("subscription_schedule", subscription["schedule"])
    phase = schedule and schedule["status"] == "active" and at(schedule, account.now)
    if not phase:
        return
    if "items" in changed:
        phase["items"] = [item_of(item) for item in subscription["items"]]
    if "default_tax_rates" in changed:
        phase["default_tax_rates"] = subscription["default_tax_rates"]
    if "discounts" in changed:
        listed = [each["discount"] for each in phase["discounts"] if "discount" in each]
        ended = [each for each in listed if not discounts.in_force(account, [each])]
        phase["discounts"] = reusing(ended + subscription["discounts"])
    if "trial_end" in changed:
        phase["trial_end"] = min(subscription["trial_end"], phase["end_date"])
    for name, value in settings(schedule, phase).items():
        if changed.get(name, value) == value:
            continue
        if name == "days_until_due":
            phase["invoice_settings"] = {name: changed[name]}
        else:
            phase[name] = changed[name]
