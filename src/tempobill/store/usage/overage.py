"""Overage rows, and the windows that have been closed."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from decimal import Decimal
from typing import Any

from tempobill.billing.usage.closing import LATE_USAGE_DELAY
from tempobill.billing.usage.overage import Overage, OverageKey
from tempobill.billing.windows import Window
from tempobill.store.database import Connection, rows, value

COLUMNS = """
    series, window_start, plan, version, rate_key, meter, subscription_id, cents_per_unit, metered,
    last_used_at, per, rounds_up, units, settled_units, bill_at, corrections, has_void
"""


def from_row(found: Sequence[Any]) -> Overage:
    return Overage(OverageKey(*found[:5]), *found[5:])


def as_row(account_id: str, owed: Overage) -> dict[str, Any]:
    rest = {field.name: getattr(owed, field.name) for field in fields(owed) if field.name != "key"}
    return {"account_id": account_id, **owed.key._asdict(), **rest}


async def of_account(connection: Connection, account_id: str) -> list[Overage]:
    """In the order of an invoice: by rate and tier, and then the included spend."""
    query = f"""
        SELECT {COLUMNS} FROM overage WHERE account_id = %s
        ORDER BY window_start, series, plan, meter = '', split_part(rate_key, '#', 1), length(rate_key), rate_key
    """
    return [from_row(found) for found in await rows(connection, query, [account_id])]


async def clear_reminders(connection: Connection, account_id: str, now: datetime) -> None:
    """`bill_at` is there to wake the workflow. Once awake, it needs only those for late usage still gathering."""
    query = """
        UPDATE overage o SET bill_at = NULL
        WHERE account_id = %s AND bill_at IS NOT NULL AND (bill_at <= %s OR NOT EXISTS (
            SELECT FROM closed_windows c
            WHERE (c.account_id, c.series, c.window_start) = (o.account_id, o.series, o.window_start)))
    """
    await connection.execute(query, [account_id, now])


async def settle(
    connection: Connection, account_id: str, key: OverageKey, units: Decimal, *, charged: bool, now: datetime
) -> None:
    query = """
        UPDATE overage
        SET corrections = corrections + (%(charged)s AND settled_units = %(units)s)::int,
            settled_units = %(units)s, metered = false, report_id = NULL,
            bill_at = CASE WHEN units <> %(units)s THEN %(later)s::timestamptz END
        WHERE (account_id, series, window_start, plan, version, rate_key)
            = (%(account_id)s, %(series)s, %(window_start)s, %(plan)s, %(version)s, %(rate_key)s)
    """
    known = {"account_id": account_id, "units": units, "charged": charged, "later": now + LATE_USAGE_DELAY}
    await connection.execute(query, key._asdict() | known)


async def forget_corrections(connection: Connection, account_id: str) -> None:
    await connection.execute("UPDATE overage SET corrections = 0 WHERE account_id = %s", [account_id])


async def closed_windows(connection: Connection, account_id: str) -> set[tuple[int, datetime]]:
    query = "SELECT series, window_start FROM closed_windows WHERE account_id = %s"
    return set(await rows(connection, query, [account_id]))


async def close_window(connection: Connection, account_id: str, window: Window) -> bool:
    """Returns whether it was still open."""
    query = "INSERT INTO closed_windows VALUES (%s, %s, %s, %s) ON CONFLICT DO NOTHING RETURNING true"
    return bool(await value(connection, query, [account_id, *window]))


async def approved(connection: Connection, account_id: str) -> dict[tuple[int, datetime], int]:
    query = "SELECT series, window_start, cents FROM approvals WHERE account_id = %s"
    return {(series, start): cents for series, start, cents in await rows(connection, query, [account_id])}


async def approve(connection: Connection, account_id: str, window: Window, cents: int) -> None:
    query = """
        INSERT INTO approvals VALUES (%s, %s, %s, %s)
        ON CONFLICT (account_id, series, window_start) DO UPDATE SET cents = excluded.cents
    """
    await connection.execute(query, [account_id, window.series, window.start, cents])
