"""An installation with subscribers in it, the servers to measure, and the requests to send them."""

import asyncio
import random
import shutil
from collections import Counter

import psutil

from benchmarks import load, rivals
from harness.installation import Installation
from harness.processes import Process
from tempobill.api.call import BASE_PATH
from tempobill.cli.local.servers import free_port
from tempobill.runtime.http import LOOPBACK

TEMPOBILL = "Tempobill"
CONNECTIONS = 64

# Each has a subscription, an anchor and so windows of its own, as real subscribers do.
_ADD_SUBSCRIBERS = """
    INSERT INTO accounts (id, terms, subscription)
    SELECT 'account-' || n,
           jsonb_build_array(jsonb_build_object(
               'starts_at', anchor, 'plan', 'enterprise', 'version', 1, 'subscription_id', 'sub_' || n,
               'interval', 'monthly', 'anchor', anchor, 'series', 1)),
           jsonb_build_object(
               'id', 'sub_' || n, 'customer_id', 'cus_' || n, 'status', 'active', 'created_at', anchor,
               'items', '[{"id": "si_1", "price_id": "price_1", "interval": "monthly"}]'::jsonb,
               'anchor', anchor, 'period_start', anchor, 'period_end', anchor + interval '1 month')
    FROM generate_series(0, %s - 1) n,
         LATERAL (SELECT date_trunc('second', now()) - interval '5 days' - n * interval '11 seconds') AS a (anchor)
"""
_ADD_PAST_EVENTS = """
    INSERT INTO ledger (occurred_at, recorded_at, account_id, idempotency_key, id, event, quantity, has_timestamp,
                        enforced, meter, series, window_start, from_allowance, from_packs, overage, uncharged,
                        used, allowance, remaining, resets_at)
    SELECT at, at, id, md5(id || n), 'evt_' || left(md5(n || id), 24), 'traces', 1, false, true, 'traces', 1, anchor,
           1, 0, 0, 0, n, 2000000, 2000000 - n, anchor + interval '1 month'
    FROM (SELECT id, (terms -> 0 ->> 'anchor')::timestamptz AS anchor FROM accounts) subscribers,
         generate_series(1, %s) n, LATERAL (SELECT anchor + n * interval '1 minute') AS a (at)
"""
_ADD_COUNTERS = """
    INSERT INTO counters SELECT id, 'traces', 1, (terms -> 0 ->> 'anchor')::timestamptz, %s, %s, 0 FROM accounts
"""


class Bench(Installation):
    async def start(self, accounts, past_events_each=1, catalog="traces"):
        self.accounts, self.ports, self._chance = accounts, {TEMPOBILL: free_port()}, random.Random(accounts)
        self._acknowledged = accounts * past_events_each
        self.folder.mkdir()
        await self.install(f"http://{LOOPBACK}:{self.ports[TEMPOBILL]}", catalog, {"reads_per_minute": 1_000_000})
        await self.sql(_ADD_SUBSCRIBERS, accounts)
        await self.sql(_ADD_PAST_EVENTS, past_events_each)
        await self.sql(_ADD_COUNTERS, past_events_each, past_events_each)
        await self.sql("VACUUM ANALYZE")
        # On the system's clock, as in production.
        self.api = Process(self, "api", "api", "--port", self.ports[TEMPOBILL], TEMPOBILL_CLOCK_FILE=None)
        self._processes = {TEMPOBILL: await self.api.start()}
        [[backend]] = await self.sql("SELECT pg_backend_pid()")
        self._postgres = psutil.Process(backend).parent()

    async def start_rivals(self, only=("hand-written", "Redis", "empty")):
        await self.sql(rivals.SCHEMA)
        await self.sql("INSERT INTO rival_counters SELECT id FROM accounts")
        options = {"module": "benchmarks.rivals", "REDIS_PORT": str(free_port())}
        for name in only:
            if name != "Redis" or await self._start_redis(options["REDIS_PORT"]):
                self.ports[name] = free_port()
                rival = Process(self, name.partition(",")[0], name, self.ports[name], **options)
                self._processes[name] = await rival.start()

    async def measure(self, server, next_request, seconds, connections=CONNECTIONS):
        before = self._cpu_seconds(server)
        measured = await load.generate(self.ports[server], next_request, connections, seconds)
        measured.cpu_seconds = self._cpu_seconds(server) - before
        if server == TEMPOBILL:
            self._acknowledged += measured.events_stored
        return measured

    async def check_ledger(self):
        [totals] = await self.sql("SELECT (SELECT count(*) FROM ledger), (SELECT sum(used) FROM counters)")
        if set(totals) != {self._acknowledged}:
            raise RuntimeError(f"{self._acknowledged} events were acknowledged; ledger and counters have {totals}.")

    def any_account(self, accounts=None):
        return self._chance.randrange(accounts or self.accounts)

    def event(self, accounts=None, name="traces", path="/usage"):
        body = f'{{"event":"{name}","quantity":1,"idempotency_key":"{self._chance.getrandbits(128):032x}"}}'
        return self.request("POST", path, self.any_account(accounts), body)

    def batch(self, accounts=None):
        any_of, bits = self._chance.randrange, self._chance.getrandbits
        events = [
            f'{{"account_id":"account-{any_of(accounts or self.accounts)}","event":"traces","quantity":1,'
            f'"idempotency_key":"{bits(128):032x}"}}'
            for _ in range(1000)
        ]
        return self.request("POST", "/usage/batch", self.any_account(accounts), f'{{"events":[{",".join(events)}]}}')

    def read(self, path):
        return self.request("GET", path, self.any_account(), "")

    def request(self, method, path, account, body):
        return (
            f"{method} {BASE_PATH}{path} HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {self.identity.api_key}\r\n"
            f"X-Account-Id: account-{account}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
        ).encode()

    def _cpu_seconds(self, server):
        used = Counter(server=_cpu_seconds(psutil.Process(self._processes[server].child.pid)))
        used["PostgreSQL"] = sum(map(_cpu_seconds, [self._postgres, *self._postgres.children()]))
        return used

    async def _start_redis(self, port):
        if not (program := shutil.which("redis-server")):
            return False
        arguments = ("--bind", LOOPBACK, "--port", port, "--save", "", "--appendonly", "no")
        server = await asyncio.create_subprocess_exec(
            program, *arguments, cwd=self.folder, stdout=asyncio.subprocess.PIPE
        )
        self.stack.push_async_callback(server.wait)
        self.stack.callback(server.kill)
        await server.stdout.readuntil(b"Ready to accept")
        return True


def _cpu_seconds(process):
    """With those of its children that have ended."""
    try:
        return sum(process.cpu_times()[:4])
    except psutil.NoSuchProcess:
        return 0


def megabytes(process):
    return psutil.Process(process.child.pid).memory_info().rss / 1e6
