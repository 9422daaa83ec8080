"""Billing periods, always counted from the anchor so that the 31st comes back after February."""

from datetime import UTC, datetime

from dateutil.relativedelta import relativedelta

from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.store import Obj

UNITS = {
    "day": (relativedelta(days=1), DAY),
    "week": (relativedelta(weeks=1), 7 * DAY),
    "month": (relativedelta(months=1), 31 * DAY),
    "year": (relativedelta(years=1), 366 * DAY),
}


def after(moment: int, interval: Obj, times: int = 1) -> int:
    unit, _ = UNITS[interval["interval"]]
    steps: int = times * interval.get("interval_count", 1)
    return int((datetime.fromtimestamp(moment, UTC) + unit * steps).timestamp())


def period_at(moment: int, anchor: int, interval: Obj) -> list[int]:
    _, longest = UNITS[interval["interval"]]
    elapsed = (moment - anchor) // (longest * interval["interval_count"])
    while after(anchor, interval, elapsed) > moment:
        elapsed -= 1
    while after(anchor, interval, elapsed + 1) <= moment:
        elapsed += 1
    return [after(anchor, interval, elapsed), after(anchor, interval, elapsed + 1)]


def is_trial(subscription: Obj) -> bool:
    """Whether its present period is free. A failed payment changes the status, but not that."""
    is_behind = subscription["status"] in ("past_due", "unpaid")
    return bool(subscription["status"] == "trialing" or (is_behind and subscription.get("_fell_behind_in_trial")))


def is_unbilled(subscription: Obj) -> bool:
    """Whether neither time nor usage is being charged for."""
    return is_trial(subscription) or subscription["status"] == "paused"
