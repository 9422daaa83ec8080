"""Reads of an account's usage."""

from collections.abc import AsyncIterator
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.events import CounterKey
from tempobill.billing.usage.meter_readings import MeterStatement, counter_keys, meter_statements
from tempobill.billing.usage.rating import Counter
from tempobill.store.database import Connection, rows
from tempobill.store.usage import overage, packs

EXPORT_COLUMNS = (
    *("id", "account_id", "occurred_at", "event", "meter", "quantity"),
    *("from_allowance", "from_packs", "overage", "uncharged", "project_id", "idempotency_key"),
)


class DailyUsage(NamedTuple):
    day: date
    meter: str
    event: str
    units: Decimal


async def load_statements(
    connection: Connection, account: Account, book: PriceBook, now: datetime, *, unlimited: bool
) -> dict[str, MeterStatement]:
    query = """
        SELECT meter, series, window_start, used, from_allowance, from_packs
        FROM unnest(%s::text[], %s::int[], %s::timestamptz[]) AS wanted (meter, series, window_start)
        JOIN counters USING (meter, series, window_start) WHERE account_id = %s
    """
    keys = [list(part) for part in zip(*counter_keys(account, book, now), strict=True)]
    found = await rows(connection, query, [*keys, account.id])
    counters = {CounterKey(*counter[:3]): Counter(*counter[3:]) for counter in found}
    grants = await packs.of_account(connection, account.id)
    owed = await overage.in_window(connection, account.id, account.timeline.window_at(now))
    return meter_statements(account, book, counters, grants, owed, now, unlimited=unlimited)


async def daily_usage(
    connection: Connection, account_id: str, start: datetime, end: datetime, meter: str | None = None
) -> list[DailyUsage]:
    query = """
        SELECT (occurred_at AT TIME ZONE 'UTC')::date, meter, event, sum(quantity) FROM ledger
        WHERE account_id = %s AND occurred_at >= %s AND occurred_at < %s AND meter = coalesce(%s, meter)
        GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
    """
    return [DailyUsage(*found) for found in await rows(connection, query, [account_id, start, end, meter])]


async def export_ledger(
    connection: Connection, account_id: str | None, start: datetime, end: datetime
) -> AsyncIterator[tuple[Any, ...]]:
    """Rows of `EXPORT_COLUMNS`, streamed. The connection must be in a transaction."""
    of_account = "account_id = %(account)s" if account_id else "true"
    query = f"""
        SELECT {", ".join(EXPORT_COLUMNS)} FROM ledger
        WHERE {of_account} AND occurred_at >= %(start)s AND occurred_at < %(end)s ORDER BY account_id, occurred_at
    """
    # Whoever reads the export, such as a pager, sets its pace.
    await connection.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
    async with connection.cursor(name="export") as cursor:
        cursor.itersize = 5000
        await cursor.execute(query, {"account": account_id, "start": start, "end": end})
        async for found in cursor:
            yield found
