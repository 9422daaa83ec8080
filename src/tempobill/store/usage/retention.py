"""Replaces old events with summaries, a calendar month of one account at a time.

A summary is a row of the ledger like any other, so whatever sums the ledger gets the same figures as before.
"""

from collections.abc import AsyncIterator
from datetime import datetime

from tempobill.store.database import Connection, allow_pauses, column, value

_EVENTS = "account_id = %(account)s AND occurred_at < %(end)s AND NOT starts_with(id, 'sum_')"
_SUMMARISE = f"""
    WITH removed AS (DELETE FROM ledger WHERE {_EVENTS} RETURNING *),
    -- A meter that never resets keeps its subjects, whose marks last for ever.
    grouped AS (
        SELECT *, dense_rank() OVER (ORDER BY (occurred_at AT TIME ZONE 'UTC')::date, event, meter, series,
                                              window_start, lasting_subject) AS number
        FROM (SELECT *, CASE WHEN window_start = 'epoch' THEN subject END AS lasting_subject FROM removed) events
    ), draws AS (
        SELECT number, jsonb_object_agg(key, units::text) AS pack_draws
        FROM (SELECT number, key, sum(value::numeric) AS units FROM grouped, jsonb_each_text(pack_draws)
              GROUP BY 1, 2) by_pack
        GROUP BY 1
    ), owed AS (
        SELECT number, jsonb_agg(key || jsonb_build_object('units', units::text)) AS overage_key
        FROM (SELECT number, part - 'units' AS key, sum(coalesce((part ->> 'units')::numeric, overage)) AS units
              FROM grouped, jsonb_array_elements('[]' || overage_key) AS part GROUP BY 1, 2) by_key
        GROUP BY 1
    ), summaries AS (
        SELECT number, 'sum_' || replace(gen_random_uuid()::text, '-', '') AS id, event, meter, series, window_start,
               lasting_subject, min(occurred_at) AS occurred_at, max(recorded_at) AS recorded_at,
               sum(quantity) AS quantity, sum(coalesce(sent_quantity, quantity)) AS sent_quantity,
               sum(from_allowance) AS from_allowance, sum(from_packs) AS from_packs, sum(overage) AS overage,
               sum(uncharged) AS uncharged, count(*) AS events
        FROM grouped GROUP BY number, event, meter, series, window_start, lasting_subject
    )
    INSERT INTO ledger (account_id, id, idempotency_key, has_timestamp, enforced, event, meter, series, window_start,
                        subject, occurred_at, recorded_at, quantity, sent_quantity, from_allowance, from_packs,
                        overage, uncharged, pack_draws, overage_key, properties)
    SELECT %(account)s, id, id, true, false, event, meter, series, window_start, lasting_subject, occurred_at,
           recorded_at, quantity, nullif(sent_quantity, quantity), from_allowance, from_packs, overage, uncharged,
           pack_draws, overage_key, jsonb_build_object('events', events)
    FROM summaries LEFT JOIN draws USING (number) LEFT JOIN owed USING (number)
"""


async def accounts_behind(connection: Connection, cutoff: datetime) -> list[str]:
    """One that is parked, or has overage from before then still to bill, keeps its events meanwhile."""
    query = """
        SELECT id FROM accounts a LEFT JOIN summarised s ON s.account_id = a.id
        WHERE coalesce(up_to, '-infinity') < %(cutoff)s AND parked_reason IS NULL AND NOT EXISTS (
            SELECT FROM overage WHERE account_id = a.id AND window_start < %(cutoff)s AND units <> settled_units
                AND subscription_id <> ALL (a.written_off) AND a.customer_id IS NOT NULL)
        ORDER BY id
    """
    return await column(connection, query, {"cutoff": cutoff})


async def oldest_event(connection: Connection, account_id: str, end: datetime) -> datetime | None:
    query = f"SELECT min(occurred_at) FROM ledger WHERE {_EVENTS}"
    moment: datetime | None = await value(connection, query, {"account": account_id, "end": end})
    return moment


async def events_as_json(connection: Connection, account_id: str, end: datetime) -> AsyncIterator[list[str]]:
    """Every column of those before `end`, a page at a time."""
    await allow_pauses(connection)
    query = f"SELECT row_to_json(ledger)::text FROM ledger WHERE {_EVENTS} ORDER BY occurred_at"
    async with connection.cursor(name="archive") as cursor:
        await cursor.execute(query, {"account": account_id, "end": end})
        while page := await cursor.fetchmany(5000):
            yield [text for (text,) in page]


async def summarise(connection: Connection, account_id: str, end: datetime) -> None:
    """In a transaction, which takes no lock that usage needs."""
    about = {"account": account_id, "end": end}
    await connection.execute("SET LOCAL tempobill.summarising = on")
    for statement in (
        _SUMMARISE,
        "DELETE FROM marks WHERE account_id = %(account)s AND window_start > 'epoch' AND window_start < %(end)s",
        "DELETE FROM checkouts WHERE account_id = %(account)s AND state = 'abandoned' AND expires_at < %(end)s",
        """INSERT INTO summarised AS s VALUES (%(account)s, %(end)s)
           ON CONFLICT (account_id) DO UPDATE SET up_to = greatest(s.up_to, excluded.up_to)""",
    ):
        await connection.execute(statement, about)
