"""Sums across all accounts, by UTC month and currency. docs/support.md defines each."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import NamedTuple

from tempobill.billing.catalog.price_book import PlanVersion
from tempobill.store.database import Connection, as_json, rows
from tempobill.store.subscriptions.directory import IS_DEBT


class Figure(NamedTuple):
    month: date
    currency: str
    name: str
    cents: int


_VERSIONS = """
    versions AS MATERIALIZED (
        SELECT * FROM jsonb_to_recordset(%(versions)s::jsonb)
            AS v (plan text, version integer, currency text, prices jsonb, addons jsonb))
"""
# A paid term adds its monthly price when it starts, and takes it away when it ends.
_MOVEMENT = f"""
    WITH {_VERSIONS}, paid AS (
        SELECT a.id, v.currency, (term ->> 'starts_at')::timestamptz AS starts_at,
               (terms -> number::int ->> 'starts_at')::timestamptz AS ends_at,
               round((coalesce((v.prices ->> (term ->> 'interval'))::numeric, 0) + CASE WHEN term ? 'addons' THEN (
                   SELECT coalesce(sum((v.addons -> key ->> (term ->> 'interval'))::numeric * value::numeric), 0)
                   FROM jsonb_each_text(term -> 'addons')) ELSE 0 END
               ) / CASE term ->> 'interval' WHEN 'yearly' THEN 12 ELSE 1 END) AS cents
        FROM accounts a CROSS JOIN jsonb_array_elements(terms) WITH ORDINALITY t (term, number)
        JOIN versions v ON (v.plan, v.version) = (term ->> 'plan', (term ->> 'version')::int)
        WHERE a.subscription IS NOT NULL AND term ? 'subscription_id' AND (term ? 'free_time' OR NOT term ? 'trial')
    ), months AS (
        SELECT date_trunc('month', at)::date AS month, currency, sum(step) AS change,
               sum(sum(step)) OVER (PARTITION BY id, currency ORDER BY date_trunc('month', at)::date) AS after
        FROM paid, LATERAL (VALUES (starts_at, cents), (ends_at, -cents)) steps (at, step)
        WHERE at <= %(now)s GROUP BY id, 2, 1
    )
    SELECT month, currency,
           CASE WHEN after = change THEN 'new' WHEN after = 0 THEN 'churn'
                WHEN change > 0 THEN 'expansion' ELSE 'contraction' END,
           sum(abs(change))
    FROM months WHERE change <> 0 GROUP BY 1, 2, 3
"""
# `Overage.owed_cents`.
_USAGE = f"""
    WITH {_VERSIONS}
    SELECT date_trunc('month', window_start)::date, currency, 'usage',
           sum(round(CASE WHEN rounds_up THEN ceil(n / per) * cents_per_unit ELSE n * cents_per_unit / per END))
    FROM overage o JOIN versions v ON (v.plan, v.version) = (o.plan, o.version), LATERAL (
        SELECT CASE WHEN account_id IN (SELECT id FROM accounts WHERE awaits_review)
                    THEN least(units, settled_units) ELSE units END) counted (n)
    WHERE window_start >= %(start)s AND window_start < %(end)s GROUP BY 1, 2
"""
_INVOICED = """
    SELECT date_trunc('month', created_at)::date, invoice ->> 'currency', name, sum(cents)
    FROM invoices, LATERAL (VALUES
        ('invoiced', (invoice ->> 'total_cents')::bigint),
        ('packs', CASE WHEN invoice ->> 'purpose' = 'pack' AND status = 'paid' THEN (
            SELECT sum((line ->> 'amount_cents')::bigint) FROM jsonb_array_elements(invoice -> 'lines') line) END),
        ('credited', CASE WHEN invoice ? 'credit_notes' THEN (
            SELECT sum((n ->> 'amount_cents')::bigint) FROM jsonb_array_elements(invoice -> 'credit_notes') n) END)
    ) figures (name, cents)
    WHERE created_at >= %(start)s AND created_at < %(end)s AND status NOT IN ('draft', 'void') AND cents IS NOT NULL
    GROUP BY 1, 2, 3
"""
_OWED = f"""
    SELECT date_trunc('month', i.created_at)::date, invoice ->> 'currency', 'owed',
           sum(coalesce(invoice ->> 'remaining_cents', invoice ->> 'total_cents')::bigint)
    FROM invoices i JOIN accounts ON accounts.id = i.account_id WHERE {IS_DEBT} GROUP BY 1, 2
"""


async def figures(
    connection: Connection, versions: Iterable[PlanVersion], start: datetime, end: datetime, now: datetime
) -> list[Figure]:
    """Movement and what is owed are of all time, since both are carried forward. It must be in a transaction."""
    prices = [
        {
            "plan": each.plan,
            "version": each.version,
            "currency": each.currency,
            "prices": each.deal.prices,
            "addons": {key: addon.prices for key, addon in each.deal.addons.items()},
        }
        for each in versions
    ]
    parameters = {"versions": as_json(prices), "start": start, "end": end, "now": now}
    # Unlike every other query, these are quickest when they read whole tables.
    await connection.execute("SET LOCAL enable_seqscan = on; SET LOCAL plan_cache_mode = force_custom_plan")
    return [
        Figure(month, currency, name, int(cents))
        for query in (_MOVEMENT, _USAGE, _INVOICED, _OWED)
        for month, currency, name, cents in await rows(connection, query, parameters)
    ]
