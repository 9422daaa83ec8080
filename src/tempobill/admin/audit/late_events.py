"""A late event must not be overage if, on time, it and the events after it would have fitted the allowances."""

from datetime import timedelta
from decimal import Decimal

from tempobill.admin.audit.findings import Finding
from tempobill.billing.money import plain
from tempobill.billing.usage.allowances import allowance
from tempobill.billing.usage.closing import Position
from tempobill.billing.usage.events import OLDEST_EVENT, CounterKey
from tempobill.store.database import Connection
from tempobill.store.usage import recount

_CHECKED_FOR = OLDEST_EVENT + timedelta(days=7)


async def of_late_events(connection: Connection, position: Position) -> list[Finding]:
    timeline, book, now = position.account.timeline, position.book, position.now
    findings: list[Finding] = []
    for number, later in enumerate(timeline.terms):
        earlier = next((term for term in reversed(timeline.terms[:number]) if term.series == later.series), None)
        if not (earlier and earlier.has_overage and now - _CHECKED_FOR < later.starts_at <= now):
            continue
        for meter in (meter for meter in book.catalog.meters.values() if meter.resets != "never"):
            window = timeline.window_at(later.starts_at, meter.resets)
            counter = CounterKey(meter.key, window.series, window.start)
            late, drawn_before, drawn = await recount.across_change(
                connection, position.account.id, counter, earlier.starts_at, later.starts_at
            )
            limit, later_limit = (allowance(book, timeline, term, window, meter) for term in (earlier, later))
            if late and _has_room(drawn_before, limit) and _has_room(drawn, later_limit):
                what = f"{plain(late)} of {meter.key}, stamped before the change of plan on {later.starts_at:%Y-%m-%d}"
                findings.append(("late", f"{what}, came late and are overage, with allowance left for them.", None))
    return findings


def _has_room(drawn: Decimal, limit: Decimal | None) -> bool:
    return limit is None or drawn < limit
