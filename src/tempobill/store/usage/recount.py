"""Recomputes counters, marks, packs and overage from the ledger, to check them or to put them right."""

from datetime import datetime
from decimal import Decimal

from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.usage.events import CounterKey
from tempobill.store.database import Connection, rows

_SUMS = """
    WITH own AS (SELECT * FROM ledger WHERE account_id = %(account)s),
    counter_sums AS (
        SELECT meter::identifier, series, window_start, coalesce(used, 0) AS used,
               coalesce(from_allowance, 0) AS from_allowance, coalesce(from_packs, 0) AS from_packs
        FROM (SELECT meter, series, window_start, sum(quantity) AS used, sum(from_allowance) AS from_allowance,
                     sum(from_packs) AS from_packs
              FROM own WHERE meter IS NOT NULL GROUP BY 1, 2, 3) summed
        FULL JOIN (SELECT meter::text COLLATE "default" AS meter, series, window_start
                   FROM counters WHERE account_id = %(account)s) stored USING (meter, series, window_start)
    ), pack_sums AS (
        SELECT id, coalesce(drawn, 0) AS used FROM pack_grants
        LEFT JOIN (SELECT key::bigint AS id, sum(value::numeric) AS drawn
                   FROM own, jsonb_each_text(pack_draws) GROUP BY 1) summed USING (id)
        WHERE account_id = %(account)s
    ), overage_sums AS (
        SELECT series, window_start, plan, version, rate_key, coalesce(summed.units, 0) AS units
        FROM (SELECT k.series, k.window_start, plan, version, rate_key, sum(coalesce(k.units, overage)) AS units
              FROM own, jsonb_to_recordset('[]' || overage_key) AS k (
                  series integer, window_start timestamptz, plan identifier, version integer, rate_key identifier,
                  units numeric)
              WHERE overage_key IS NOT NULL GROUP BY 1, 2, 3, 4, 5) summed
        FULL JOIN (SELECT * FROM overage WHERE account_id = %(account)s) stored
            USING (series, window_start, plan, version, rate_key)
    ), mark_sums AS (
        SELECT meter, series, window_start, subject, coalesce(summed.mark, 0) AS mark, coalesce(m.mark, 0) AS stored
        FROM (SELECT meter::identifier, series, window_start, coalesce(subject, '')::identifier AS subject,
                     sum(quantity) AS mark
              FROM own WHERE meter = ANY (%(marked)s::text[]) GROUP BY 1, 2, 3, 4) summed
        FULL JOIN (SELECT * FROM marks WHERE account_id = %(account)s) m USING (meter, series, window_start, subject)
    )
"""
_COMPARE = f"""
    {_SUMS}
    SELECT * FROM (
        SELECT format('%%s of %%s from %%s', part, s.meter, s.window_start::date), coalesce(stored, 0), summed
        FROM counter_sums s
        LEFT JOIN counters c ON (c.account_id, c.meter, c.series, c.window_start)
                              = (%(account)s, s.meter, s.series, s.window_start),
        LATERAL (VALUES ('The use', c.used, s.used), ('The allowance drawn', c.from_allowance, s.from_allowance),
                        ('The pack units drawn', c.from_packs, s.from_packs)) AS parts (part, stored, summed)
        UNION ALL
        SELECT format('The use of %%s in pack %%s', g.meter, g.pack_id), g.used, s.used
        FROM pack_sums s JOIN pack_grants g USING (id)
        UNION ALL
        SELECT format('The overage of %%s from %%s', rate_key, window_start::date), coalesce(o.units, 0), s.units
        FROM overage_sums s LEFT JOIN (SELECT * FROM overage WHERE account_id = %(account)s) o
            USING (series, window_start, plan, version, rate_key)
        UNION ALL
        SELECT format('The mark of %%L in %%s from %%s', subject, meter, window_start::date), stored, mark
        FROM mark_sums
    ) AS compared (what, stored, summed) WHERE stored <> summed
"""
_REBUILD = f"""
    {_SUMS}, counted AS (
        INSERT INTO counters SELECT %(account)s, * FROM counter_sums
        ON CONFLICT (account_id, meter, series, window_start) DO UPDATE
        SET used = excluded.used, from_allowance = excluded.from_allowance, from_packs = excluded.from_packs
    ), marked AS (
        INSERT INTO marks SELECT %(account)s, meter, series, window_start, subject, mark FROM mark_sums
        WHERE mark <> stored
        ON CONFLICT (account_id, meter, series, window_start, subject) DO UPDATE SET mark = excluded.mark
    ), untallied AS (
        DELETE FROM tallies WHERE account_id = %(account)s
    ), drawn AS (
        UPDATE pack_grants g SET used = s.used, revoked = least(revoked, added - s.used)
        FROM pack_sums s WHERE g.id = s.id
    )
    UPDATE overage o SET units = s.units FROM overage_sums s
    WHERE (o.account_id, o.series, o.window_start, o.plan, o.version, o.rate_key)
        = (%(account)s, s.series, s.window_start, s.plan, s.version, s.rate_key)
"""


async def miscounts(connection: Connection, account_id: str, catalog: Catalog) -> list[tuple[str, Decimal, Decimal]]:
    """What differs, its stored figure, and the ledger's."""
    return await rows(connection, _COMPARE, _about(account_id, catalog))


async def rebuild(connection: Connection, account_id: str, catalog: Catalog) -> None:
    """The caller holds the account's lock."""
    await connection.execute(_REBUILD, _about(account_id, catalog))


async def across_change(
    connection: Connection, account_id: str, counter: CounterKey, since: datetime, change: datetime
) -> tuple[Decimal, Decimal, Decimal]:
    """Overage stamped from `since` to `change` but sent later; the allowance drawn before `change`; all drawn."""
    query = """
        SELECT coalesce(sum(overage) FILTER (
                   WHERE occurred_at >= %(since)s AND occurred_at < %(change)s AND recorded_at > %(change)s), 0),
               coalesce(sum(from_allowance) FILTER (WHERE occurred_at < %(change)s), 0),
               coalesce(sum(from_allowance), 0)
        FROM ledger WHERE account_id = %(account)s AND occurred_at >= %(window_start)s
            AND meter = %(meter)s AND series = %(series)s AND window_start = %(window_start)s
    """
    [sums] = await rows(
        connection, query, {"account": account_id, "since": since, "change": change, **counter._asdict()}
    )
    return sums[0], sums[1], sums[2]


def _about(account_id: str, catalog: Catalog) -> dict[str, object]:
    return {"account": account_id, "marked": [key for key, meter in catalog.meters.items() if meter.counts != "sum"]}
