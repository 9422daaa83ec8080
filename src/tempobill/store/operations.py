"""Changes asked of the API: their idempotency records, and what must stay out of workflow history."""

from datetime import timedelta
from typing import Any, NamedTuple

from tempobill.billing.problems import NotFound
from tempobill.runtime.ids import new_id
from tempobill.store.database import Connection, row, rows, value


class Operation(NamedTuple):
    id: str
    fingerprint: str
    actor: str
    sealed_links: str | None
    sealed_url: str | None
    outcome: dict[str, Any] | None
    sealed_answer: str | None


_COLUMNS = ", ".join(Operation._fields)


async def get(connection: Connection, operation_id: str) -> Operation:
    if found := await row(connection, f"SELECT {_COLUMNS} FROM operations WHERE id = %s", [operation_id]):
        return Operation(*found)
    # A refusal, or a workflow that has outlived a restored database would retry for ever.
    raise NotFound("The request is no longer on record.")


async def find_by_key(connection: Connection, account_id: str, key: str) -> Operation | None:
    query = f"SELECT {_COLUMNS} FROM operations WHERE account_id = %s AND idempotency_key = %s"
    found = await row(connection, query, [account_id, key])
    return Operation(*found) if found else None


async def add(
    connection: Connection, account_id: str, actor: str, key: str | None = None, fingerprint: str = ""
) -> Operation:
    query = f"""
        INSERT INTO operations (id, account_id, idempotency_key, fingerprint, actor)
        VALUES (%s, %s, %s, %s, %s) RETURNING {_COLUMNS}
    """
    [found] = await rows(connection, query, [new_id("op"), account_id, key, fingerprint, actor])
    return Operation(*found)


async def take_turn(connection: Connection, account_id: str) -> None:
    """Serialises one account's new operations without touching the lock that usage waits on."""
    await connection.execute("SELECT pg_advisory_xact_lock(1, hashtext(%s))", [account_id])


async def seconds_until_allowed(connection: Connection, account_id: str, per_minute: int) -> int | None:
    query = """
        SELECT ceil(extract(epoch FROM created_at + interval '1 minute' - now()))::int FROM operations
        WHERE account_id = %s AND created_at > now() - interval '1 minute'
        ORDER BY created_at DESC OFFSET %s LIMIT 1
    """
    seconds: int | None = await value(connection, query, [account_id, per_minute - 1])
    return seconds


async def claim(connection: Connection, operation_id: str, lease: timedelta) -> bool:
    """One request at a time works on an operation. The lease ends by itself if its process dies."""
    query = """
        UPDATE operations SET claimed_until = now() + %s
        WHERE id = %s AND sealed_answer IS NULL AND coalesce(claimed_until, '-infinity') < now() RETURNING true
    """
    return bool(await value(connection, query, [lease, operation_id]))


async def release(connection: Connection, operation_id: str) -> None:
    await connection.execute("UPDATE operations SET claimed_until = NULL WHERE id = %s", [operation_id])


async def set_links(connection: Connection, operation_id: str, sealed: str) -> None:
    await connection.execute("UPDATE operations SET sealed_links = %s WHERE id = %s", [sealed, operation_id])


async def set_url(connection: Connection, operation_id: str, sealed: str) -> None:
    await connection.execute("UPDATE operations SET sealed_url = %s WHERE id = %s", [sealed, operation_id])


async def set_outcome(connection: Connection, operation_id: str, outcome: str) -> None:
    await connection.execute("UPDATE operations SET outcome = %s WHERE id = %s", [outcome, operation_id])


async def keep_first_answer(connection: Connection, operation_id: str, sealed: str) -> str:
    query = "UPDATE operations SET sealed_answer = coalesce(sealed_answer, %s) WHERE id = %s RETURNING sealed_answer"
    return str(await value(connection, query, [sealed, operation_id]))
