"""The audit trail, which is also the outbox."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, Literal

import orjson

from tempobill.billing.trail.event_types import OUTBOUND_TYPES, SYSTEM, AccountEvent, Happening, json_number
from tempobill.runtime.ids import new_id
from tempobill.store.database import Connection, column, rows, value

Delivery = Literal["waiting", "sending", "delivered", "failed", "skipped"]

_FIELDS = list(AccountEvent.model_fields)
_SELECT = f"SELECT {', '.join(_FIELDS)} FROM account_events"


def _event(found: tuple[Any, ...]) -> AccountEvent:
    return AccountEvent(**dict(zip(_FIELDS, found, strict=True)))


async def record(
    connection: Connection,
    account_id: str,
    happenings: Iterable[Happening],
    now: datetime,
    actor: str = SYSTEM,
) -> list[Happening]:
    """Returns those that were new. Outbound ones need the account's lock, which keeps `sequence` gapless."""
    query = """
        INSERT INTO account_events (id, account_id, type, data, actor, occurred_at, once_key, sequence, delivery)
        VALUES (%(id)s, %(account)s::text, %(type)s, %(data)s, %(actor)s, %(now)s, %(once_key)s,
                CASE WHEN %(outbound)s THEN
                    (SELECT coalesce(max(sequence), 0) + 1 FROM account_events WHERE account_id = %(account)s::text)
                END,
                CASE WHEN %(outbound)s THEN 'waiting' END)
        ON CONFLICT (account_id, once_key) DO NOTHING RETURNING true
    """
    recorded = []
    for happening in happenings:
        parameters = {
            "id": new_id("msg"),
            "account": account_id,
            "type": happening.type,
            "data": orjson.dumps(happening.data, default=json_number, option=orjson.OPT_UTC_Z).decode(),
            "actor": actor,
            "now": now,
            "once_key": happening.once_key and f"{happening.type}/{happening.once_key}",
            "outbound": happening.type in OUTBOUND_TYPES,
        }
        if await value(connection, query, parameters):
            recorded.append(happening)
    return recorded


async def page(connection: Connection, account_id: str, limit: int, offset: int) -> tuple[list[AccountEvent], int]:
    """Newest first, with how many there are in all."""
    query = f"{_SELECT} WHERE account_id = %s ORDER BY position DESC LIMIT %s OFFSET %s"
    events = [_event(found) for found in await rows(connection, query, [account_id, limit, offset])]
    total = await value(connection, "SELECT count(*) FROM account_events WHERE account_id = %s", [account_id])
    return events, total


async def latest(connection: Connection, account_id: str, types: Sequence[str], most: int) -> dict[int, AccountEvent]:
    """By their position, oldest first."""
    query = f"""
        SELECT position, {", ".join(_FIELDS)} FROM account_events
        WHERE account_id = %s AND type = ANY (%s) ORDER BY position DESC LIMIT %s
    """
    found = await rows(connection, query, [account_id, list(types), most])
    return {each[0]: _event(each[1:]) for each in reversed(found)}


async def get(connection: Connection, event_id: str) -> AccountEvent | None:
    found = await rows(connection, f"{_SELECT} WHERE id = %s", [event_id])
    return _event(found[0]) if found else None


async def waiting(connection: Connection) -> list[str]:
    query = "SELECT id FROM account_events WHERE delivery = 'waiting' ORDER BY position LIMIT 200"
    return await column(connection, query)


async def mark_sending(connection: Connection, event_id: str) -> None:
    query = "UPDATE account_events SET delivery = 'sending' WHERE id = %s AND delivery = 'waiting'"
    await connection.execute(query, [event_id])


async def set_delivery(connection: Connection, event_id: str, delivery: Delivery) -> None:
    await connection.execute("UPDATE account_events SET delivery = %s WHERE id = %s", [delivery, event_id])


async def skip_waiting(connection: Connection) -> None:
    await connection.execute("UPDATE account_events SET delivery = 'skipped' WHERE delivery = 'waiting'")


async def requeue_unfinished(connection: Connection) -> None:
    """For when Temporal may have lost their workflows. One that is still running is not started twice."""
    await connection.execute("UPDATE account_events SET delivery = 'waiting' WHERE delivery = 'sending'")


async def requeue_neglected(connection: Connection) -> None:
    """Those that have been under way for longer than a delivery workflow lives."""
    query = """
        UPDATE account_events SET delivery = 'waiting'
        WHERE delivery = 'sending' AND recorded_at < now() - interval '4 days'
    """
    await connection.execute(query)
