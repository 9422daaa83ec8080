"""Batches of overage on their way to Stripe's Billing Meters."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from tempobill.store.database import Connection, column, rows

# After a restore nobody knows what Stripe's meter has had, so the window's close bills any rest as an item.
_NOT_RESTORED = """window_start > coalesce(
    (SELECT billing_stands_before FROM accounts WHERE id = overage.account_id), '-infinity')"""
_UNREPORTED = f"""
    metered AND (units > reported_units AND {_NOT_RESTORED} OR report_id IS NOT NULL)
    AND account_id IN (SELECT id FROM accounts WHERE customer_id IS NOT NULL AND parked_reason IS NULL)
"""


class MeterReport(NamedTuple):
    id: str
    plan: str
    version: int
    rate_key: str
    units: Decimal
    timestamp: datetime
    frozen_at: datetime


async def accounts_with_unreported(connection: Connection) -> list[str]:
    return await column(connection, f"SELECT DISTINCT account_id FROM overage WHERE {_UNREPORTED}")


async def freeze(connection: Connection, account_id: str, now: datetime) -> list[MeterReport]:
    """A report that is already frozen stays as it is, so that a resend has the same identifier and value."""
    await connection.execute(
        f"""
        UPDATE overage
        SET report_id = 'tempobill_' || gen_random_uuid(), report_units = units - reported_units,
            reported_units = units, report_timestamp = last_used_at, report_frozen_at = %s
        WHERE account_id = %s AND metered AND units > reported_units AND report_id IS NULL AND {_NOT_RESTORED}
        """,
        [now, account_id],
    )
    query = """
        SELECT report_id, plan, version, rate_key, report_units, report_timestamp, report_frozen_at
        FROM overage WHERE account_id = %s AND report_id IS NOT NULL ORDER BY window_start
    """
    return [MeterReport(*found) for found in await rows(connection, query, [account_id])]


async def finish(connection: Connection, account_id: str, report: MeterReport) -> None:
    query = "UPDATE overage SET report_id = NULL WHERE account_id = %s AND report_id = %s"
    await connection.execute(query, [account_id, report.id])
