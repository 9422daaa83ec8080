"""Who is signed in to the console. Only a digest of each cookie is kept, and it lasts by the database's clock."""

from datetime import timedelta
from typing import NamedTuple

from tempobill.runtime.ids import new_secret
from tempobill.runtime.vault import digest
from tempobill.store.database import Connection, row

LIFETIME = timedelta(hours=12)


class Session(NamedTuple):
    digest: str
    key_id: str
    key_name: str


async def begin(connection: Connection, key_id: str) -> str:
    secret = new_secret("ses")
    await connection.execute("DELETE FROM console_sessions WHERE expires_at < now()")
    query = "INSERT INTO console_sessions VALUES (%s, %s, now() + %s)"
    await connection.execute(query, [digest(secret), key_id, LIFETIME])
    return secret


async def find(connection: Connection, secret: str) -> Session | None:
    """A session ends with its key."""
    query = """
        SELECT s.digest, k.id, k.name FROM console_sessions s JOIN api_keys k ON k.id = s.key_id
        WHERE s.digest = %s AND s.expires_at > now() AND k.revoked_at IS NULL AND 'support' = ANY (k.scopes)
    """
    found = await row(connection, query, [digest(secret)])
    return Session(*found) if found else None


async def end(connection: Connection, session: Session) -> None:
    await connection.execute("DELETE FROM console_sessions WHERE digest = %s", [session.digest])
