"""An account's auto top-up, and each attempt that it has made."""

from datetime import datetime

from tempobill.billing.subscriptions.top_ups import AutoTopUp, TopUp
from tempobill.store.database import Connection, value


async def order_of(connection: Connection, account_id: str) -> AutoTopUp | None:
    found = await value(connection, "SELECT auto_top_up::text FROM accounts WHERE id = %s", [account_id])
    return AutoTopUp.model_validate_json(found) if found else None


async def set_order(connection: Connection, account_id: str, order: AutoTopUp) -> None:
    """The caller holds the account's lock."""
    query = "UPDATE accounts SET auto_top_up = %s WHERE id = %s"
    await connection.execute(query, [order.model_dump_json(), account_id])


async def wake_account(connection: Connection, account_id: str) -> None:
    query = """
        INSERT INTO inbox (id, type, account_id, handled)
        VALUES ('top-up/' || gen_random_uuid(), 'auto_top_up.wanted', %s, false)
    """
    await connection.execute(query, [account_id])


async def in_flight(connection: Connection, account_id: str) -> TopUp | None:
    query = "SELECT top_up::text FROM top_ups WHERE account_id = %s AND state NOT IN ('paid', 'failed')"
    found = await value(connection, query, [account_id])
    return TopUp.model_validate_json(found) if found else None


async def save(connection: Connection, top_up: TopUp) -> None:
    query = """
        INSERT INTO top_ups (id, account_id, state, started_at, amount_cents, top_up) VALUES (%s, %s, %s, %s, %s, %s)
        ON CONFLICT (id) DO UPDATE SET state = excluded.state, top_up = excluded.top_up
    """
    fields = top_up.id, top_up.account_id, top_up.state, top_up.started_at, top_up.pack.price_cents
    await connection.execute(query, [*fields, top_up.model_dump_json()])


async def spent_since(connection: Connection, account_id: str, start: datetime) -> int:
    query = """
        SELECT coalesce(sum(amount_cents), 0) FROM top_ups WHERE account_id = %s AND started_at >= %s AND state = 'paid'
    """
    return int(await value(connection, query, [account_id, start]))


async def has_invoice(connection: Connection, account_id: str, invoice_id: str) -> bool:
    query = "SELECT true FROM top_ups WHERE account_id = %s AND top_up ->> 'invoice_id' = %s"
    return bool(await value(connection, query, [account_id, invoice_id]))
