"""Reads the ledger for a void, and writes its corrections."""

from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from tempobill.billing.usage.events import CounterKey, UsageEvent
from tempobill.billing.usage.overage import Overage, OverageKey
from tempobill.billing.usage.rating import Counter
from tempobill.billing.usage.voiding import Correction, Part, Recorded
from tempobill.billing.windows import Window
from tempobill.runtime.ids import new_id
from tempobill.store.database import Connection, as_json, column, row, rows
from tempobill.store.usage import overage

FIRST_KEY_PREFIX = "\x1fvoid/"
_COLUMNS = """
    id, account_id, event, coalesce(sent_quantity, quantity), idempotency_key, project_id, subject, occurred_at,
    recorded_at, meter, series, window_start, allowance, from_allowance, from_packs, overage, uncharged, pack_draws,
    overage_key, voids
"""
_IN_WINDOW = """
    FROM ledger WHERE account_id = %(account)s AND occurred_at >= %(start)s AND occurred_at < %(end)s
        AND meter = ANY (%(meters)s::text[]) AND series = %(series)s
"""
_APPEND = """
    WITH added AS (
        INSERT INTO ledger SELECT * FROM json_populate_recordset(NULL::ledger, %(rows)s) RETURNING *
    ), counted AS (
        UPDATE counters c
        SET used = c.used + s.used, from_allowance = c.from_allowance + s.from_allowance,
            from_packs = c.from_packs + s.from_packs
        FROM (SELECT meter, series, window_start, sum(quantity) AS used, sum(from_allowance) AS from_allowance,
                     sum(from_packs) AS from_packs FROM added GROUP BY 1, 2, 3) s
        WHERE (c.account_id, c.meter, c.series, c.window_start) = (%(account)s, s.meter, s.series, s.window_start)
    ), drawn AS (
        UPDATE pack_grants g SET used = g.used + s.units
        FROM (SELECT key::bigint AS id, sum(value::numeric) AS units
              FROM added, jsonb_each_text(pack_draws) GROUP BY 1) s
        WHERE g.account_id = %(account)s AND g.id = s.id
    ), marked AS (
        UPDATE marks m SET mark = m.mark + s.units
        FROM (SELECT meter, series, window_start, coalesce(subject, '') AS subject, sum(quantity) AS units
              FROM added GROUP BY 1, 2, 3, 4) s
        WHERE (m.account_id, m.meter, m.series, m.window_start, m.subject)
            = (%(account)s, s.meter, s.series, s.window_start, s.subject)
    )
    DELETE FROM tallies WHERE account_id = %(account)s AND meter = ANY (ARRAY(SELECT DISTINCT meter FROM added))
"""
_SET_OVERAGE = f"""
    INSERT INTO overage AS o (account_id, {overage.COLUMNS})
    SELECT account_id, {overage.COLUMNS} FROM json_populate_recordset(NULL::overage, %s)
    ON CONFLICT (account_id, series, window_start, plan, version, rate_key) DO UPDATE
    SET units = excluded.units, has_void = true, bill_at = NULL
"""


async def event_with_key(connection: Connection, account_id: str, key: str) -> Recorded | None:
    query = f"SELECT {_COLUMNS} FROM ledger WHERE (account_id, idempotency_key) = (%s, %s) AND voids IS NULL"
    found = await row(connection, query, [account_id, key])
    return _recorded(found) if found and not found[0].startswith("sum_") else None


async def is_voided(connection: Connection, account_id: str, event: Recorded) -> bool:
    query = "SELECT FROM ledger WHERE (account_id, idempotency_key) = (%s, %s)"
    return await row(connection, query, [account_id, _first_key(event)]) is not None


def scope(account_id: str, meters: Collection[str], window: Window) -> dict[str, object]:
    return {"account": account_id, "meters": list(meters), **window._asdict()}


async def opening_counters(connection: Connection, within: dict[str, object]) -> dict[CounterKey, Counter]:
    """Of daily meters, whose day may have begun before the window did."""
    query = """
        SELECT meter, series, window_start, sum(quantity), sum(from_allowance), sum(from_packs) FROM ledger
        WHERE account_id = %(account)s AND meter = ANY (%(meters)s::text[]) AND series = %(series)s
            AND occurred_at >= date_trunc('day', %(start)s) AND occurred_at < %(start)s
            AND window_start >= date_trunc('day', %(start)s)
        GROUP BY 1, 2, 3
    """
    return {CounterKey(*found[:3]): Counter(*found[3:]) for found in await rows(connection, query, within)}


async def voided_keys(connection: Connection, within: dict[str, object]) -> list[str]:
    return await column(connection, f"SELECT DISTINCT voids {_IN_WINDOW} AND voids IS NOT NULL", within)


async def pack_draws(connection: Connection, within: dict[str, object]) -> dict[int, Decimal]:
    query = (
        f"SELECT key::bigint, sum(value::numeric) FROM (SELECT pack_draws {_IN_WINDOW}) l, jsonb_each_text(pack_draws)"
    )
    return dict(await rows(connection, f"{query} GROUP BY 1", within))


async def in_order(connection: Connection, within: dict[str, object], since: datetime) -> AsyncIterator[Recorded]:
    """One transaction's rows share a time, and lie in the order they were rated. The caller is in a transaction."""
    query = f"SELECT {_COLUMNS} {_IN_WINDOW} AND recorded_at >= %(since)s ORDER BY recorded_at, ctid"
    async with connection.cursor(name="void") as cursor:
        cursor.itersize = 500
        await cursor.execute(query, within | {"since": since})
        async for found in cursor:
            yield _recorded(found)


async def append(
    connection: Connection,
    voided: Recorded,
    corrections: Sequence[Correction],
    lines: Collection[Overage],
    now: datetime,
) -> None:
    """The caller holds the account's lock. `lines` are those that change, as they are to be."""
    account_id = voided.event.account_id
    table = [_row(voided, correction, now) for correction in corrections]
    table[0]["idempotency_key"] = _first_key(voided)
    await connection.execute(_APPEND, {"account": account_id, "rows": as_json(table)})
    await connection.execute(_SET_OVERAGE, [as_json([overage.as_row(account_id, line) for line in lines])])


def _first_key(voided: Recorded) -> str:
    """No caller's key can be the same, since it may hold no control character."""
    return FIRST_KEY_PREFIX + voided.id


def _row(voided: Recorded, correction: Correction, now: datetime) -> dict[str, Any]:
    group, parts, figures, id = correction.group, correction.parts(), correction.figures, new_id("void")
    return {
        "id": id,
        "idempotency_key": id,
        "voids": voided.event.idempotency_key,
        "account_id": voided.event.account_id,
        "occurred_at": correction.occurred_at,
        "recorded_at": now,
        "has_timestamp": True,
        "enforced": False,
        "event": group.event,
        "subject": group.subject,
        "project_id": group.project_id,
        **(group.counter._asdict() if group.counter else {}),
        "quantity": parts.units,
        **dict(zip(parts._fields[:4], parts, strict=False)),
        "pack_draws": {str(part): units for part, units in figures.items() if isinstance(part, int)} or None,
        "overage_key": [key._asdict() | {"units": n} for key, n in figures.items() if isinstance(key, OverageKey)]
        or None,
    }


def _recorded(found: tuple[Any, ...]) -> Recorded:
    id, account_id, name, quantity, key, project_id, subject, occurred_at, recorded_at = found[:9]
    limit, from_allowance, from_packs, over, uncharged, draws, keys, voids = found[12:]
    figures: dict[Part, Decimal] = defaultdict(Decimal)
    figures |= {"from_allowance": from_allowance, "from_packs": from_packs, "overage": over, "uncharged": uncharged}
    figures |= {int(grant): Decimal(units) for grant, units in (draws or {}).items()}
    for line in [keys] if isinstance(keys, dict) else keys or ():
        start = datetime.fromisoformat(line["window_start"])
        overage_key = OverageKey(line["series"], start, line["plan"], line["version"], line["rate_key"])
        figures[overage_key] += Decimal(line.get("units", over))
    event = UsageEvent(account_id, name, quantity, key, project_id=project_id, subject=subject)
    counter = CounterKey(*found[9:12]) if found[9] else None
    return Recorded(id, event, occurred_at, recorded_at, counter, limit, figures, voids)
