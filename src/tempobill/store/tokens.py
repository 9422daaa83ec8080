"""One-time tokens and billing page links, of which only a digest is kept."""

from datetime import datetime
from typing import Literal

from tempobill.billing.problems import TokenExpired, TokenInvalid, TokenReplayed
from tempobill.runtime.ids import new_secret
from tempobill.runtime.vault import digest
from tempobill.store.database import Connection, row, value

Purpose = Literal["checkout", "portal", "download", "page"]


async def issue(
    connection: Connection, account_id: str, purpose: Purpose, sealed_content: str, expires_at: datetime
) -> str:
    token = new_secret("tok")
    query = "INSERT INTO tokens VALUES (%s, %s, %s, %s, %s)"
    await connection.execute(query, [digest(token), account_id, purpose, sealed_content, expires_at])
    return token


async def account_of(connection: Connection, token: str, purpose: Purpose) -> str:
    query = "SELECT account_id FROM tokens WHERE digest = %s AND purpose = %s"
    if account_id := await value(connection, query, [digest(token), purpose]):
        return str(account_id)
    raise TokenInvalid


async def redeem(connection: Connection, account_id: str, token: str, now: datetime) -> str:
    """Returns the sealed URL to exactly one caller."""
    theirs = "digest = %s AND account_id = %s AND purpose <> 'page'"
    key = [digest(token), account_id]
    consume = f"""
        UPDATE tokens SET redeemed = true WHERE {theirs} AND NOT redeemed AND expires_at > %s
        RETURNING sealed_content
    """
    if sealed := await value(connection, consume, [*key, now]):
        return str(sealed)
    redeemed = await value(connection, f"SELECT redeemed FROM tokens WHERE {theirs}", key)
    if redeemed is None:
        raise TokenInvalid
    raise TokenReplayed if redeemed else TokenExpired


async def open_page(connection: Connection, token: str, now: datetime) -> tuple[str, str]:
    """The account and sealed content of a billing page link, which works until it expires."""
    query = "SELECT account_id, sealed_content, expires_at FROM tokens WHERE digest = %s AND purpose = 'page'"
    found = await row(connection, query, [digest(token)])
    if found is None:
        raise TokenInvalid
    if found[2] <= now:
        raise TokenExpired
    return found[0], found[1]


async def revoke_pages(connection: Connection, account_id: str, now: datetime) -> int:
    query = "DELETE FROM tokens WHERE account_id = %s AND purpose = 'page' AND expires_at > %s"
    return (await connection.execute(query, [account_id, now])).rowcount


async def spend_service_jwt(connection: Connection, jti: str) -> bool:
    """Returns False if it was spent before."""
    query = "INSERT INTO spent_service_jwts (digest) VALUES (%s) ON CONFLICT DO NOTHING RETURNING true"
    return bool(await value(connection, query, [digest(jti)]))
