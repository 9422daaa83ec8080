"""Limits, which are walls whatever would pay for the units."""

from datetime import UTC, datetime

from simulation.judge.arithmetic import DAY, HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def room_under(limit, subject, moment, month, uses):
    """`month` is the start and end of the moment's window, and `uses` are the meter's entries and holds."""
    if limit.get("subject", subject) != subject:
        return None
    is_own = limit.get("each") == "subject" or "subject" in limit
    start, end = month if limit["per"] == "month" else _period(limit["per"], moment)
    counted = (use for use in uses if start <= use.moment < end and (use.subject == subject or not is_own))
    return limit["most"] - sum(use.units for use in counted)


def _period(per, moment):
    if per == "week":
        monday = moment.replace(hour=0, minute=0, second=0) - moment.weekday() * DAY
        return monday, monday + 7 * DAY
    length = DAY if per == "day" else int(per.removesuffix("h")) * HOUR
    start = _EPOCH + (moment - _EPOCH) // length * length
    return start, start + length
