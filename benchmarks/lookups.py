"""Times support's look-ups among many accounts: `python -m benchmarks.lookups [ACCOUNTS]`.

One account in ten subscribes, and has two invoices. One in a thousand owes, and as many have a change ahead.
"""

import asyncio
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import psycopg

from tempobill.billing.catalog.plans import Deal
from tempobill.billing.catalog.price_book import PlanVersion
from tempobill.cli.local.folder import DataFolder
from tempobill.cli.local.postgres import Postgres
from tempobill.cli.local.servers import free_port
from tempobill.store import revenue, schema
from tempobill.store.database import Database
from tempobill.store.indexes import INDEXES
from tempobill.store.subscriptions.directory import Wanted, find

NOW = datetime(2027, 4, 15, tzinfo=UTC)
PRO = PlanVersion(plan="pro", version=1, currency="usd", deal=Deal(prices={"monthly": 2000}, included={}, rates={}))
FILL = """
    INSERT INTO accounts (id, name, email, customer_id, parked_reason, subscription, terms)
    SELECT 'org_' || n, initcap(left(md5(n::text), 8)) || ' Ltd',
           'user' || n || CASE WHEN mod(n, 3) = 0 THEN '@mail.example' ELSE '@firm' || n || '.example' END,
           CASE WHEN mod(n, 10) = 0 THEN 'cus_' || n END, CASE WHEN mod(n, 50000) = 0 THEN 'Unknown price' END,
           CASE WHEN mod(n, 10) = 0 THEN jsonb_build_object(
               'id', 'sub_' || n, 'status', CASE WHEN mod(n, 1000) = 0 THEN 'past_due' ELSE 'active' END) END,
           CASE WHEN mod(n, 10) = 0 THEN jsonb_build_array(jsonb_build_object(
               'starts_at', '2026-0' || 1 + mod(n, 9) || '-01T00:00:00Z', 'version', 1, 'interval', 'monthly',
               'plan', CASE WHEN mod(n, 20000) = 0 THEN 'rare' ELSE 'pro' END, 'subscription_id', 'sub_' || n))
               || CASE WHEN mod(n, 1000) = 10 THEN '[{{"starts_at": "2027-05-01T00:00:00Z"}}]' ELSE '[]' END::jsonb
           ELSE '[]' END
    FROM generate_series(1, {accounts}) n;
    INSERT INTO invoices (id, account_id, status, created_at, invoice)
    SELECT 'in_' || n || '_' || month, 'org_' || n, CASE WHEN mod(n, 1000) = 0 THEN 'open' ELSE 'paid' END,
           make_date(2027, month, 1), '{{"currency": "usd", "total_cents": 2000, "attempt_count": 1, "lines": []}}'
    FROM generate_series(10, {accounts}, 10) n, generate_series(3, 4) month;
"""
SEARCHES = {
    "first page": Wanted(),
    "an id": Wanted(text="org_77770"),
    "an address": Wanted(text="user77771@firm77771.example"),
    "an address at a third of accounts' domain": Wanted(text="user77772@mail.example"),
    "a Stripe customer": Wanted(text="cus_77770"),
    "no match": Wanted(text="nobody"),
    "a word that every account has": Wanted(text="ltd"),
    "the default plan": Wanted(plan="free"),
    "a rare plan": Wanted(plan="rare"),
    "a rare status": Wanted(status="past_due"),
    "parked": Wanted(parked=True),
    "owing": Wanted(owing=True),
}


def fill(url, accounts):
    schema.migrate(url)
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"DROP INDEX {', '.join(INDEXES)}")
        connection.execute(FILL.format(accounts=accounts))
        started = time.perf_counter()
        schema.migrate(url)
        print(f"{time.perf_counter() - started:9.1f} s   building the indexes")
        connection.execute("ANALYZE")


async def timed(name, database, read, runs):
    seconds = []
    for _ in range(runs):
        async with database.snapshot() as connection:
            started = time.perf_counter()
            found = await read(connection)
            seconds.append(time.perf_counter() - started)
    print(f"{statistics.median(seconds) * 1000:9.1f} ms  {name} ({len(found)} rows)", flush=True)


async def main(accounts):
    with tempfile.TemporaryDirectory(prefix="tempobill-") as path, (folder := DataFolder(Path(path))).claimed():
        postgres = Postgres(folder, free_port(), "benchmark", {"fsync": "off"})
        try:
            await postgres.start()
            fill(postgres.url(), accounts)
            async with Database(postgres.url(), 3) as database:
                for name, wanted in SEARCHES.items():
                    await timed(name, database, lambda c, wanted=wanted: find(c, wanted, "free", NOW, "", 21), 3)
                start = NOW.replace(year=2026)
                await timed("revenue", database, lambda c: revenue.figures(c, [PRO], start, NOW, NOW), 1)
        finally:
            await postgres.stop(abruptly=True)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
