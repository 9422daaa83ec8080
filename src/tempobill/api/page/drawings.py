"""The geometry of the meters' bars and of the daily chart, in percent, so that both fit any width."""

from collections import defaultdict
from datetime import UTC, date, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

from tempobill.api import answers
from tempobill.billing.catalog.plans import Meter
from tempobill.billing.money import ZERO, percentage
from tempobill.billing.usage.meter_readings import MeterStatement

_NEARLY_SPENT_PERCENT = 80
# Each has a half that is a round number too, for the middle line.
_ROUND_TOPS = (2, 4, 6, 8, 10)

Source = Literal["allowance", "packs", "overage"]


class Segment(NamedTuple):
    source: Source
    start: Decimal
    width: Decimal


class Gauge(NamedTuple):
    statement: MeterStatement
    segments: list[Segment]
    tone: Literal["calm", "warning", "danger"]


class Column(NamedTuple):
    day: date
    units: Decimal
    height: Decimal


class Chart(NamedTuple):
    meter: Meter
    # One for each day of the window, those still to come included.
    columns: list[Column]
    top: Decimal


def gauge(statement: MeterStatement) -> Gauge:
    """The whole bar is the allowance, the packs and any overage."""
    if statement.limit is None or statement.remaining is None:
        return Gauge(statement, [], "calm")
    spent: dict[Source, Decimal] = {
        "allowance": statement.limit - statement.remaining,
        "packs": statement.counter.from_packs,
        "overage": statement.overage_units,
    }
    whole = sum(spent.values(), statement.remaining + statement.unspent_pack_units)
    segments, start = [], ZERO
    for source, units in spent.items():
        if units:
            segments.append(Segment(source, start, percentage(units, whole)))
            start += segments[-1].width
    if whole and statement.is_blocked:
        return Gauge(statement, segments, "danger")
    is_near_a_wall = start >= _NEARLY_SPENT_PERCENT and not (statement.has_overage_room or statement.exempt)
    return Gauge(statement, segments, "warning" if is_near_a_wall else "calm")


def chart(history: answers.UsageHistory, meter: Meter) -> Chart:
    by_day: dict[date, Decimal] = defaultdict(Decimal)
    for item in history.items:
        if item.meter == meter.key:
            by_day[item.date] += item.units
    first = history.period_start.astimezone(UTC).date()
    last = (history.period_end - timedelta.resolution).astimezone(UTC).date()
    days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
    top = round_top(max(by_day.values(), default=ZERO))
    return Chart(meter, [Column(day, by_day[day], percentage(by_day[day], top)) for day in days], top)


def round_top(peak: Decimal) -> Decimal:
    tops = (Decimal(top).scaleb(peak.adjusted()) for top in _ROUND_TOPS)
    return next(top for top in tops if top >= peak)
