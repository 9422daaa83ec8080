"""What goes wrong at one site. The seed chooses the faults; exactly where they land is up to the machine."""

import asyncio
import random
from contextlib import asynccontextmanager, suppress

from temporalio.service import RPCError

from harness.meddling import reset, reset_points
from harness.replication import Pair
from simulation.judge.arithmetic import DAY
from tempobill.activities.waking import workflow_id
from tempobill.billing.problems import DependencyTimeout
from tempobill.store.subscriptions import accounts

_STRIPE_FAULTS = ("500", "500_after", "429", "timeout", "lost_reply")
_CALLS = (
    *(("GET", path) for path in ("/v1/subscriptions", "/v1/invoices", "/v1/checkout", "/v1/events", "/v1/charges")),
    *(("POST", path) for path in ("/v1/customers", "/v1/checkout", "/v1/subscriptions/", "/v1/subscription_schedules")),
    *(("POST", path) for path in ("/v1/invoiceitems", "/v1/invoices", "/v1/invoices/", "/v1/billing/meter_events")),
    *(("POST", path) for path in ("/v1/refunds", "/v1/credit_notes", "/v1/coupons")),
    ("DELETE", "/v1/subscriptions"),
)
_WRITES_BY_WORKERS = ("/v1/customers", "/v1/checkout", "/v1/subscription", "/v1/invoice")


class Chaos:
    def __init__(self, site, chance, injected, outages):
        self._site, self._chance, self._injected = site, chance, injected
        # Shared by all sites, as the servers are.
        self._outages = outages

    @asynccontextmanager
    async def during(self, *, time_passes=False):
        """All faults are over by the end. While time passes, killed workers may stay dead for days."""
        site, chance = self._site, self._chance
        await self._set_webhook_mode(chance.choices(["deliver", "hold", "drop"], [2, 1, 1])[0])
        over, mishaps = asyncio.Event(), []
        if chance.random() < 0.15:
            for path in _WRITES_BY_WORKERS:
                await site.fault("hang_after", path, "POST")
            mishaps.append(self._kill_workers_after_stripe_answers(over, for_long=time_passes))
        for method, path in chance.sample(_CALLS, chance.choice([0, 2, 5])):
            await site.fault(chance.choice(_STRIPE_FAULTS), path, method, chance.randint(1, 2))
        victims = {"API kills": (chance.choice(site.apis), 0.08), "worker kills": (chance.choice(site.workers), 0.06)}
        for kind, (process, likelihood) in victims.items():
            if chance.random() < likelihood:
                mishaps.append(self._kill(kind, process, delay=chance.uniform(0, 0.4)))
        for server in (site.servers.postgres, site.servers.temporal):
            if chance.random() < self._outages.likelihood:
                mishaps.append(self._kill_server(server, delay=chance.uniform(0, 0.4)))
        if isinstance(site.servers.postgres, Pair) and chance.random() < self._outages.likelihood:
            mishaps.append(self._fail_over(delay=chance.uniform(0, 0.4)))
        for mishap, likelihood in ((self._reset_a_workflow, 0.15), (self._lock_an_account, 0.1)):
            if chance.random() < likelihood:
                mishaps.append(mishap(random.Random(chance.random())))
        running = asyncio.gather(*mishaps)
        try:
            yield
        except BaseException:
            running.cancel()
            raise
        over.set()
        await running
        await self._count_stripe_faults()
        if chance.random() < 0.6:
            await self._release_webhooks()

    async def end(self):
        await self._set_webhook_mode("deliver")
        await self._release_webhooks()

    async def _kill_server(self, server, delay):
        await asyncio.sleep(delay)
        async with self._outages:
            if self._outages.are_allowed:
                self._injected[f"{server.name} kills"] += 1
                await server.stop(abruptly=True)
                await server.start()

    async def _fail_over(self, delay):
        await asyncio.sleep(delay)
        async with self._outages:
            if self._outages.are_allowed:
                self._injected["failovers to the standby"] += 1
                await self._site.servers.postgres.fail_over()

    async def _reset_a_workflow(self, chance):
        """To any point of an account's present run."""
        await asyncio.sleep(chance.uniform(0, 0.4))
        site = self._site
        with suppress(DependencyTimeout, RPCError):
            if found := await site.sql("SELECT id FROM accounts WHERE due_at IS NOT NULL ORDER BY id"):
                [account_id], temporal = chance.choice(found), site.services.temporal
                history = await temporal.get_workflow_handle(workflow_id(account_id)).fetch_history()
                if points := reset_points(history):
                    site.accounts_reset.add(account_id)
                    await reset(temporal, history.workflow_id, history.run_id, chance.choice(points))
                    self._injected["workflows reset"] += 1

    async def _lock_an_account(self, chance):
        """For long enough to be moved aside, and now and then for longer than a request waits."""
        with suppress(DependencyTimeout):
            async with self._site.services.database.transaction() as connection:
                if account_ids := await accounts.all_ids(connection):
                    await accounts.lock(connection, chance.choice(account_ids))
                    self._injected["long locks on an account"] += 1
                    await asyncio.sleep(chance.choice([1, 1, 2, 10]))

    async def _kill(self, kind, process, delay):
        await asyncio.sleep(delay)
        self._injected[kind] += 1
        await process.kill()
        await process.start()

    async def _kill_workers_after_stripe_answers(self, over, *, for_long):
        """Stripe has done what was asked, and the activity will never hear of it."""
        site = self._site
        while not any(call["fault"] == "hang_after" for call in await site.stripe_calls(method="POST")):
            if over.is_set():
                return
            await asyncio.sleep(0.1)
        await asyncio.gather(*(worker.kill() for worker in site.workers))
        self._injected["worker kills right after Stripe's answer"] += len(site.workers)
        if for_long:
            killed_at = site.services.clock()
            site.clock_waits.workers_are_gone.set()
            await over.wait()
            site.clock_waits.workers_are_gone.clear()
            self._injected["outages longer than Stripe keeps a key"] += site.services.clock() - killed_at > DAY
        await asyncio.gather(*(worker.start() for worker in site.workers))

    async def _set_webhook_mode(self, mode):
        self._injected["spells of dropped webhooks"] += mode == "drop"
        await self._site.control("/webhooks", mode=mode, wait=False)

    async def _release_webhooks(self):
        order = {"order": "shuffle", "repeat": 2, "seed": self._chance.randrange(2**31)}
        released = await self._site.control("/webhooks/release", **order, wait=False)
        self._injected["webhooks delayed, repeated and shuffled"] += released["released"]

    async def _count_stripe_faults(self):
        await self._site.clear_faults()
        fired = (await self._site.sandbox_http.get("/sandbox/requests")).json()["faults_fired"]
        await self._site.forget_stripe_calls()
        self._injected.update({f"Stripe {kind}": count for kind, count in fired.items()})


class Outages(asyncio.Lock):
    """One server at a time is down, and none once the verdicts have begun."""

    def __init__(self, sites):
        super().__init__()
        self.are_allowed = True
        self.likelihood = 0.05 / sites
