"""Removes an account's personal data, and keeps its amounts."""

import secrets

from tempobill.store.database import Connection

# Subjects may be people's addresses. Each becomes a digest under a salt that is thrown away, so sums by subject hold.
_DISGUISED = "'erased_' || left(encode(sha256(convert_to(%(salt)s || subject, 'UTF8')), 'hex'), 24)"
_STATEMENTS = (
    "SELECT set_config('tempobill.erasing', 'on', true)",
    f"""UPDATE ledger SET subject = {_DISGUISED}, properties = NULL
        WHERE account_id = %(account)s AND (subject IS NOT NULL OR properties IS NOT NULL)""",
    f"UPDATE marks SET subject = {_DISGUISED} WHERE account_id = %(account)s AND subject <> ''",
    f"UPDATE holds SET subject = {_DISGUISED} WHERE account_id = %(account)s AND subject IS NOT NULL",
    "DELETE FROM tallies WHERE account_id = %(account)s AND each = 'subject'",
    """UPDATE accounts SET name = NULL, email = NULL, byok_provider = NULL, byok_sealed_key = NULL,
           own_limits = jsonb_set(own_limits, '{limits}',
                                  jsonb_path_query_array(own_limits, '$.limits[*] ? (!exists(@.subject))'))
       WHERE id = %(account)s""",
    "UPDATE account_events SET data = '{}' WHERE account_id = %(account)s AND type = 'limits.changed'",
    "UPDATE account_events SET actor = 'user:erased' WHERE account_id = %(account)s AND starts_with(actor, 'user:')",
    # A stored answer may hold a name or an address.
    """UPDATE operations SET sealed_answer = NULL, sealed_links = NULL, sealed_url = NULL, fingerprint = 'erased',
           actor = CASE WHEN starts_with(actor, 'user:') THEN 'user:erased' ELSE actor END
       WHERE account_id = %(account)s AND id <> %(operation)s""",
    "DELETE FROM tokens WHERE account_id = %(account)s",
)


async def erase(connection: Connection, account_id: str, *, keeping_operation: str) -> None:
    """The caller holds the account's lock."""
    known = {"account": account_id, "operation": keeping_operation, "salt": secrets.token_hex(16)}
    for statement in _STATEMENTS:
        await connection.execute(statement, known)
