"""Measures the longest pause in usage while the last release serves and this one migrates its database.

    git worktree add ../released COMMIT
    python -m benchmarks.rollout ../released

Then this release's API takes over while the daily sums are filled, and the largest account's history is read.
"""

import argparse
import asyncio
import os
import random
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import httpx2
import psycopg

from benchmarks import load
from harness.installation import clean_environment
from tempobill.api.call import BASE_PATH
from tempobill.cli.local.folder import DataFolder
from tempobill.cli.local.postgres import Postgres
from tempobill.cli.local.servers import free_port
from tempobill.runtime.http import LOOPBACK
from tempobill.runtime.logs import configure_logs
from tempobill.runtime.settings import Settings
from tempobill.services import open_services
from tempobill.worker.housekeeping import keep_house

_ACCOUNTS, _CONNECTIONS = 1000, 4
# A fifth of the events are account-0's, spread over the month so far.
_FILL = """
    INSERT INTO accounts (id) SELECT 'account-' || n FROM generate_series(0, {accounts} - 1) n;
    INSERT INTO ledger (occurred_at, recorded_at, account_id, idempotency_key, id, event, quantity, has_timestamp,
                        enforced, meter, series, window_start, from_allowance, from_packs, overage, uncharged, used)
    SELECT at, at, 'account-' || greatest(0, (n - {events} / 5) * ({accounts} - 1) / ({events} * 4 / 5)),
           lpad(n::text, 32, '0'), 'evt_' || lpad(n::text, 24, '0'), 'traces', 1, false, true, 'traces', 0, month,
           1, 0, 0, 0, n
    FROM generate_series(1, {events}::bigint) n, date_trunc('month', now(), 'UTC') AS month,
         LATERAL (SELECT month + (now() - month) * (n % 1000) / 1000) AS a (at);
    INSERT INTO counters SELECT account_id, 'traces', 0, min(window_start), count(*), count(*), 0 FROM ledger GROUP BY 1
"""
_MIGRATE = "import os; from tempobill.store import schema; schema.migrate(os.environ['DATABASE_URL'])"


class Release:
    def __init__(self, checkout, url, stack):
        self.port, self._stack = free_port(), stack
        settings = {"DATABASE_URL": url, "TEMPOBILL_MODE": "self_hosted", "TEMPOBILL_LOG_LEVEL": "error"}
        self._options = {"cwd": checkout, "env": clean_environment() | settings | {"PYTHONPATH": f"{checkout}/src"}}

    async def python(self, *arguments):
        process = await asyncio.create_subprocess_exec(sys.executable, *arguments, stdout=-1, **self._options)
        printed, _ = await process.communicate()
        assert process.returncode == 0
        return printed.decode()

    async def serve(self, http):
        command = (sys.executable, "-m", "tempobill", "api", "--port", str(self.port))
        process = await asyncio.create_subprocess_exec(*command, **self._options)
        self._stack.push_async_callback(process.wait)
        self._stack.callback(process.kill)
        async with asyncio.timeout(120):
            while True:
                try:
                    return await http.get(f"http://{LOOPBACK}:{self.port}/readyz")
                except httpx2.TransportError:
                    await asyncio.sleep(0.2)


async def usage_during(work, release, key, what):
    """A refused request, or a 503, ends the run."""

    def event():
        body = '{"event":"traces"}'
        return (
            f"POST {BASE_PATH}/usage HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {key}\r\n"
            f"X-Account-Id: account-{random.randrange(_ACCOUNTS)}\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        ).encode()

    measured, working = load.Measured(), asyncio.ensure_future(work)
    while not working.done():
        measured.add(await load.generate(release.port, event, _CONNECTIONS, 1))
    await working
    longest = max(measured.latencies) * 1000
    figures = f"{measured.per_second:.0f} events/s, median {measured.median_ms:.0f} ms, longest {longest:.0f} ms"
    print(f"{what}: {measured.seconds:.0f} s, {figures}, load average {os.getloadavg()[0]:.1f}", flush=True)


async def read_history(http, release, key, account_id):
    url, began = f"http://{LOOPBACK}:{release.port}{BASE_PATH}/usage/history", time.perf_counter()
    headers = {"Authorization": f"Bearer {key}", "X-Account-Id": account_id}
    answers = await asyncio.gather(*(http.get(url, headers=headers) for _ in range(30)))
    statuses = {answer.status_code for answer in answers}
    print(f"30 reads at once of {account_id}'s history: {(time.perf_counter() - began) * 1000:.0f} ms, {statuses}")


async def main(released, events):
    async with AsyncExitStack() as stack:
        folder = DataFolder(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tempobill-rollout-"))))
        stack.enter_context(folder.claimed())
        postgres = Postgres(folder, free_port(), "password", {"shared_buffers": "512MB", "max_wal_size": "4GB"})
        stack.push_async_callback(postgres.stop, abruptly=True)
        await postgres.start()
        http = await stack.enter_async_context(httpx2.AsyncClient(timeout=30, trust_env=False))
        old, new = (Release(checkout, postgres.url(), stack) for checkout in (released, Path(__file__).parents[1]))
        await old.python("-c", _MIGRATE)
        await old.python("-m", "tempobill", "catalog", "apply", "src/tempobill/examples/traces.toml")
        key = (await old.python("-m", "tempobill", "keys", "create")).split()[-1]
        async with await psycopg.AsyncConnection.connect(postgres.url(), autocommit=True) as connection:
            for statement in (_FILL.format(accounts=_ACCOUNTS, events=events), "VACUUM ANALYZE", "CHECKPOINT"):
                await connection.execute(statement)

        await old.serve(http)
        await usage_during(asyncio.sleep(8), old, key, "The old release, alone")
        await usage_during(new.python("-c", _MIGRATE), old, key, "The old release, while the new one migrates")
        await usage_during(asyncio.sleep(8), old, key, "The old release, on the new schema")
        await new.serve(http)
        services = await stack.enter_async_context(open_services(Settings(database_url=postgres.url())))
        await usage_during(keep_house(services), new, key, "The new release, while the daily sums are filled")
        for account_id in ("account-1", "account-0") * 2:
            await read_history(http, new, key, account_id)
        print(await new.python("-m", "tempobill", "audit", "--account", "account-0", "--account", "account-1"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rollout", description=__doc__)
    parser.add_argument("released", type=Path, help="a checkout of the last release")
    parser.add_argument("--events", type=int, default=5_000_000)
    arguments = parser.parse_args()
    configure_logs("warning")
    asyncio.run(main(arguments.released.absolute(), arguments.events))
