"""Half-open stretches of UTC time, counted from an anchor."""

from calendar import monthrange
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

# Counting months from here gives calendar months.
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)


class Window(NamedTuple):
    """`series` tells apart two windows that start at the same instant; see `Term.series`."""

    series: int
    start: datetime
    end: datetime


FOREVER = Window(0, EPOCH, END_OF_TIME)


def add_months(anchor: datetime, months: int) -> datetime:
    """Days 29 to 31 clamp in a short month, so always count from the anchor and never from the last end."""
    anchor = anchor.astimezone(UTC)
    years, month = divmod(anchor.month - 1 + months, 12)
    year, day = anchor.year + years, anchor.day
    return anchor.replace(year, month + 1, day if day <= 28 else min(day, monthrange(year, month + 1)[1]))


def months_around(moment: datetime, anchor: datetime, length: int = 1) -> tuple[datetime, datetime]:
    moment, anchor = moment.astimezone(UTC), anchor.astimezone(UTC)
    months = ((moment.year - anchor.year) * 12 + moment.month - anchor.month) // length * length
    if (turn := add_months(anchor, months)) > moment:
        return add_months(anchor, months - length), turn
    return turn, add_months(anchor, months + length)


def day_around(moment: datetime) -> tuple[datetime, datetime]:
    midnight = moment.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    return midnight, midnight + timedelta(days=1)


def iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def show_day(moment: datetime) -> str:
    moment = moment.astimezone(UTC)
    return f"{moment.day} {moment:%b %Y}"


def show_dates(start: datetime, end: datetime) -> str:
    return f"{show_day(start)} to {show_day(end)}"
