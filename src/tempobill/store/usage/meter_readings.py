"""Reads of an account's usage."""

from collections.abc import AsyncIterator
from datetime import datetime
from typing import Any

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.meter_readings import placements_now
from tempobill.billing.usage.packs import signup_grants
from tempobill.store.database import Connection, allow_pauses
from tempobill.store.usage import holds, ledger_reads

_EXPORTED = {
    **{name: name for name in ("id", "account_id", "occurred_at", "event", "meter")},
    "quantity": "coalesce(sent_quantity, quantity)",
    **{name: name for name in ("from_allowance", "from_packs", "overage", "uncharged", "project_id")},
    "idempotency_key": "CASE WHEN voids IS NULL THEN idempotency_key ELSE id END",
    "units": "quantity",
    "subject": "subject",
    "properties": "properties::text",
    "voids": "voids",
}
EXPORT_COLUMNS = tuple(_EXPORTED)


async def load_books(
    connection: Connection, account: Account, book: PriceBook, now: datetime, *, unlimited: bool
) -> Books:
    """With every meter's present window."""
    books = Books(
        account, book, unlimited, grants=[] if account.exists else signup_grants(book.catalog, account.id, now)
    )
    by_id = {account.id: books}
    await ledger_reads.load_counters(connection, by_id, ((account.id, at) for at in placements_now(books, now)))
    await ledger_reads.load_packs_and_overage(connection, by_id, now)
    await holds.load_held(connection, by_id, now)
    return books


async def export_ledger(
    connection: Connection, account_id: str | None, start: datetime, end: datetime
) -> AsyncIterator[tuple[Any, ...]]:
    """Rows of `EXPORT_COLUMNS`, streamed. The connection must be in a transaction."""
    of_account = "account_id = %(account)s" if account_id else "true"
    query = f"""
        SELECT {", ".join(_EXPORTED.values())} FROM ledger
        WHERE {of_account} AND occurred_at >= %(start)s AND occurred_at < %(end)s ORDER BY account_id, occurred_at
    """
    # Whoever reads the export, such as a pager, sets its pace.
    await allow_pauses(connection)
    async with connection.cursor(name="export") as cursor:
        cursor.itersize = 5000
        await cursor.execute(query, {"account": account_id, "start": start, "end": end})
        async for found in cursor:
            yield found
