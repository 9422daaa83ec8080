"""Reads of the ledger by time, which cost a row a day however many events there were. A trigger keeps the sums."""

from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.usage.events import CounterKey
from tempobill.billing.windows import END_OF_TIME
from tempobill.store.database import Connection, column, rows, value

# A sum that lies within the stretch is used whole. Only one that the stretch cuts through sends us to its events.
_BETWEEN = """
    WITH summed AS (SELECT has_daily_sums AS is_ready FROM accounts WHERE id = %(account)s),
    touched AS (
        SELECT *, first_at >= %(start)s AND last_at < %(end)s AS is_within FROM daily_sums
        WHERE account_id = %(account)s AND (SELECT is_ready FROM summed) AND last_at >= %(start)s AND first_at < %(end)s
            AND day BETWEEN (%(start)s AT TIME ZONE 'UTC')::date AND (%(end)s AT TIME ZONE 'UTC')::date AND {wanted}
    ), parts AS (
        SELECT day, meter::text, event::text, units, from_allowance FROM touched WHERE is_within
        UNION ALL
        SELECT day, meter::text, event::text, cut.* FROM touched t, LATERAL (
            SELECT sum(quantity), sum(from_allowance) FROM ledger l
            WHERE account_id = %(account)s AND occurred_at BETWEEN first_at AND last_at
                AND occurred_at >= %(start)s AND occurred_at < %(end)s AND l.meter IS NOT NULL
                AND (l.meter, l.event, l.series, l.window_start) = (t.meter, t.event, t.series, t.window_start)
            HAVING count(*) > 0) cut
        WHERE NOT is_within
        UNION ALL
        SELECT (occurred_at AT TIME ZONE 'UTC')::date, meter COLLATE "C", event COLLATE "C", quantity, from_allowance
        FROM ledger WHERE account_id = %(account)s AND NOT (SELECT is_ready FROM summed)
            AND occurred_at >= %(start)s AND occurred_at < %(end)s AND meter IS NOT NULL AND {wanted}
    )
"""
_BY_DAY = _BETWEEN.format(wanted="meter = coalesce(%(meter)s::text, meter)") + (
    "SELECT day, meter, event, sum(units) FROM parts GROUP BY 1, 2, 3 ORDER BY 1, 2, 3"
)
_DRAWN = _BETWEEN.format(wanted="(meter, series, window_start) = (%(meter)s::text, %(series)s, %(window_start)s)") + (
    "SELECT coalesce(sum(from_allowance), 0) FROM parts"
)


class DailyUsage(NamedTuple):
    day: date
    meter: str
    event: str
    units: Decimal


async def by_day(
    connection: Connection, account_id: str, start: datetime, end: datetime, meter: str | None = None
) -> list[DailyUsage]:
    parameters = {"account": account_id, "start": start, "end": end, "meter": meter}
    return [DailyUsage(*found) for found in await rows(connection, _BY_DAY, parameters)]


async def allowance_drawn_since(
    connection: Connection, account_id: str, counter: CounterKey, since: datetime
) -> Decimal:
    parameters = {"account": account_id, "start": since, "end": END_OF_TIME, **counter._asdict()}
    return Decimal(await value(connection, _DRAWN, parameters))


async def accounts_without(connection: Connection) -> list[str]:
    return await column(connection, "SELECT id FROM accounts WHERE NOT has_daily_sums ORDER BY id")
