from datetime import datetime
from decimal import Decimal

from tempobill.billing.catalog.plans import Pack
from tempobill.billing.usage.packs import Grant, expiry_of
from tempobill.store.database import Connection, rows

COLUMNS = "id, pack_id, pack_type, meter, added, used, revoked, purchased_at, expires_at"


async def of_account(connection: Connection, account_id: str) -> list[Grant]:
    query = f"SELECT {COLUMNS} FROM pack_grants WHERE account_id = %s ORDER BY expires_at, id"
    return [Grant(*found) for found in await rows(connection, query, [account_id])]


async def grant(connection: Connection, account_id: str, checkout_id: str, pack: Pack, now: datetime) -> None:
    query = """
        INSERT INTO pack_grants (account_id, pack_id, pack_type, meter, added, purchased_at, expires_at)
        VALUES (%s, %s, %s, %s, %s, %s, %s) ON CONFLICT DO NOTHING
    """
    for meter, units in pack.grants.items():
        await connection.execute(query, [account_id, checkout_id, pack.key, meter, units, now, expiry_of(pack, now)])


async def set_revoked(connection: Connection, grant_id: int, units: Decimal) -> None:
    await connection.execute("UPDATE pack_grants SET revoked = %s WHERE id = %s", [units, grant_id])
