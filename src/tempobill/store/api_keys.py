"""API keys, of which only a digest is kept."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from tempobill.runtime.ids import new_id, new_secret
from tempobill.runtime.vault import digest
from tempobill.store.database import Connection, row, rows, value

KEY_PREFIX = "tb"
# A product's backend has these. `support` is for people, and is given only when it is named.
BACKEND_SCOPES = ("read", "usage", "manage", "admin")
SCOPES = (*BACKEND_SCOPES, "support")


class ApiKey(NamedTuple):
    id: str
    name: str
    scopes: list[str]
    created_at: datetime
    revoked_at: datetime | None


_COLUMNS = ", ".join(ApiKey._fields)


async def create(
    connection: Connection, name: str, scopes: Iterable[str], secret: str | None = None
) -> tuple[ApiKey, str]:
    """Returns the secret too, which cannot be recovered later."""
    secret = secret or new_secret(KEY_PREFIX)
    query = f"""
        INSERT INTO api_keys (id, digest, name, scopes) VALUES (%s, %s, %s, %s)
        ON CONFLICT (digest) DO UPDATE SET revoked_at = NULL, scopes = excluded.scopes RETURNING {_COLUMNS}
    """
    [found] = await rows(connection, query, [new_id("key"), digest(secret), name, list(scopes)])
    return ApiKey(*found), secret


async def find_active(connection: Connection, secret: str) -> ApiKey | None:
    query = f"SELECT {_COLUMNS} FROM api_keys WHERE digest = %s AND revoked_at IS NULL"
    found = await row(connection, query, [digest(secret)])
    return ApiKey(*found) if found else None


async def list_all(connection: Connection) -> list[ApiKey]:
    return [ApiKey(*found) for found in await rows(connection, f"SELECT {_COLUMNS} FROM api_keys ORDER BY created_at")]


async def revoke(connection: Connection, key_id: str) -> bool:
    query = "UPDATE api_keys SET revoked_at = coalesce(revoked_at, now()) WHERE id = %s RETURNING true"
    return bool(await value(connection, query, [key_id]))
