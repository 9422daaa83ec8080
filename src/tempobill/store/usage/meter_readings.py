"""Reads of an account's usage."""

from collections.abc import AsyncIterator, Iterable
from datetime import datetime
from typing import Any

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.balances import Books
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
    return (await load_books_of(connection, [account], book, now, unlimited=unlimited))[account.id]


async def load_books_of(
    connection: Connection, accounts: Iterable[Account], book: PriceBook, now: datetime, *, unlimited: bool
) -> dict[str, Books]:
    """With every meter's present window."""
    books = {account.id: Books(account, book, unlimited, has_packs_and_overage=False) for account in accounts}
    for own in books.values():
        own.grants += [] if own.account.exists else signup_grants(book.catalog, own.account.id, now)
    placements = ((account_id, at) for account_id, own in books.items() for at in own.placements_at(now))
    await ledger_reads.load_counters(connection, books, placements)
    await ledger_reads.load_packs_and_overage(connection, books, now)
    await holds.load_held(connection, books, now)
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
