from tempobill.billing.subscriptions.checkouts import Checkout
from tempobill.store.database import Connection, rows


async def of_account(connection: Connection, account_id: str) -> list[Checkout]:
    """Abandoned ones are left out."""
    query = """
        SELECT id, state, expires_at, payment_id, subscription_id, pack FROM checkouts
        WHERE account_id = %s AND state <> 'abandoned' ORDER BY expires_at
    """
    return [
        Checkout(id=id, state=state, expires_at=expires_at, payment_id=payment_id, subscription_id=sold, pack=pack)
        for id, state, expires_at, payment_id, sold, pack in await rows(connection, query, [account_id])
    ]


async def add(connection: Connection, account_id: str, checkout: Checkout) -> None:
    """Stored as open whatever Stripe said, so that the next read of Stripe fulfils it."""
    query = """
        INSERT INTO checkouts (id, account_id, state, expires_at, pack) VALUES (%s, %s, 'open', %s, %s)
        ON CONFLICT DO NOTHING
    """
    pack = checkout.pack.model_dump_json() if checkout.pack else None
    await connection.execute(query, [checkout.id, account_id, checkout.expires_at, pack])


async def update(connection: Connection, checkout: Checkout) -> None:
    query = "UPDATE checkouts SET state = %s, payment_id = %s, subscription_id = %s WHERE id = %s"
    await connection.execute(query, [checkout.state, checkout.payment_id, checkout.subscription_id, checkout.id])


async def abandon_unsettled(connection: Connection, account_id: str) -> None:
    query = "UPDATE checkouts SET state = 'abandoned' WHERE account_id = %s AND state <> 'paid'"
    await connection.execute(query, [account_id])
