"""Our copy of Stripe's invoices."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from tempobill.billing.invoices.invoice import Invoice
from tempobill.store.database import Connection, column, rows, value


async def of_account(connection: Connection, account_id: str) -> list[Invoice]:
    """Oldest first."""
    query = "SELECT invoice::text FROM invoices WHERE account_id = %s ORDER BY created_at, position"
    return [Invoice.model_validate_json(text) for text in await column(connection, query, [account_id])]


async def finalized_page(connection: Connection, account_id: str, limit: int, offset: int) -> tuple[list[Invoice], int]:
    """Newest first, with how many there are in all."""
    source = "FROM invoices WHERE account_id = %s AND status <> 'draft'"
    query = f"SELECT invoice::text {source} ORDER BY created_at DESC, position DESC LIMIT %s OFFSET %s"
    page = await column(connection, query, [account_id, limit, offset])
    total = await value(connection, f"SELECT count(*) {source}", [account_id])
    return [Invoice.model_validate_json(text) for text in page], total


async def is_finalized(connection: Connection, account_id: str, invoice_id: str) -> bool:
    query = "SELECT status <> 'draft' FROM invoices WHERE account_id = %s AND id = %s"
    return bool(await value(connection, query, [account_id, invoice_id]))


async def oldest_that_can_change(connection: Connection, account_id: str) -> datetime | None:
    query = "SELECT min(created_at) FROM invoices WHERE account_id = %s AND status NOT IN ('paid', 'void')"
    oldest: datetime | None = await value(connection, query, [account_id])
    return oldest


async def save(connection: Connection, account_id: str, invoices: Iterable[Invoice]) -> None:
    query = """
        INSERT INTO invoices (id, account_id, status, created_at, invoice) VALUES (%s, %s, %s, %s, %s)
        ON CONFLICT (id) DO UPDATE SET status = excluded.status, invoice = excluded.invoice
        WHERE invoices.invoice <> excluded.invoice
    """
    for invoice in invoices:
        document = invoice.model_dump_json(exclude_defaults=True)
        await connection.execute(query, [invoice.id, account_id, invoice.status, invoice.created_at, document])


async def charged_back(connection: Connection, account_id: str) -> list[str]:
    query = "SELECT id FROM invoices WHERE account_id = %s AND invoice ? 'is_charged_back'"
    return await column(connection, query, [account_id])


async def unpaid_by_account(connection: Connection, account_ids: list[str]) -> dict[str, list[Invoice]]:
    query = """
        SELECT account_id, array_agg(invoice::text) FROM invoices
        WHERE account_id = ANY (%s::text[]) AND status = 'open' GROUP BY 1
    """
    found = await rows(connection, query, [account_ids])
    return {account_id: list(map(Invoice.model_validate_json, texts)) for account_id, texts in found}


async def forget_deleted_drafts(connection: Connection, account_id: str, listed: Sequence[Invoice]) -> None:
    query = "DELETE FROM invoices WHERE account_id = %s AND status = 'draft' AND id <> ALL (%s)"
    await connection.execute(query, [account_id, [invoice.id for invoice in listed]])
