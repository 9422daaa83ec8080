"""The audit trail, which is also the outbox."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import orjson

from tempobill.billing.trail.event_types import OUTBOUND_TYPES, SYSTEM, AccountEvent, Happening, json_number
from tempobill.runtime.ids import new_id
from tempobill.store.database import Connection, rows, value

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
                    1 + greatest(0, (SELECT max(sequence) FROM account_events WHERE account_id = %(account)s::text),
                                 (SELECT max(sequence_floor) FROM recoveries))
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
