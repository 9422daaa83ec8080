from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from decimal import Decimal

from tempobill.billing.catalog.plans import Catalog, Pack
from tempobill.billing.usage.packs import Grant, expiry_of, signup_grants
from tempobill.store.database import Connection, as_json, rows

COLUMNS = "id, pack_id, pack_type, meter, added, used, revoked, purchased_at, expires_at"
_ADD = """
    INSERT INTO pack_grants (account_id, pack_id, pack_type, meter, added, purchased_at, expires_at)
    VALUES (%s, %s, %s, %s, %s, %s, %s) ON CONFLICT DO NOTHING
"""


async def of_account(connection: Connection, account_id: str) -> list[Grant]:
    query = f"SELECT {COLUMNS} FROM pack_grants WHERE account_id = %s ORDER BY expires_at, id"
    return [Grant(*found) for found in await rows(connection, query, [account_id])]


async def grant(connection: Connection, account_id: str, checkout_id: str, pack: Pack, now: datetime) -> None:
    for meter, units in pack.grants.items():
        await connection.execute(_ADD, [account_id, checkout_id, pack.key, meter, units, now, expiry_of(pack, now)])


async def give(
    connection: Connection,
    account_id: str,
    grant_id: str,
    meter: str,
    units: Decimal,
    now: datetime,
    expires_at: datetime | None,
) -> None:
    await connection.execute(_ADD, [account_id, grant_id, "goodwill", meter, units, now, expires_at])


async def sign_up(connection: Connection, account_ids: Iterable[str], catalog: Catalog, now: datetime) -> None:
    """Creates those that do not exist, each with the packs that are given at sign-up."""
    query = """
        WITH created AS (INSERT INTO accounts (id) SELECT unnest(%s::text[]) ON CONFLICT DO NOTHING RETURNING id)
        INSERT INTO pack_grants (account_id, pack_id, pack_type, meter, added, purchased_at, expires_at)
        SELECT created.id, pack_id || created.id, pack_type, meter, added, purchased_at, expires_at
        FROM created, json_populate_recordset(NULL::pack_grants, %s)
    """
    await connection.execute(query, [sorted(account_ids), as_json(list(map(asdict, signup_grants(catalog, "", now))))])


async def set_revoked(connection: Connection, grant_id: int, units: Decimal) -> None:
    await connection.execute("UPDATE pack_grants SET revoked = %s WHERE id = %s", [units, grant_id])
