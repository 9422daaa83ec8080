"""One catalogue's installation: two APIs and two workers as real processes, and the product around them."""

import asyncio
import base64
import itertools
import json
import random
import tempfile
from fractions import Fraction

import httpx2
from standardwebhooks import Webhook
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from harness.forking import Fork, begin_importing
from harness.installation import Installation
from harness.processes import Process
from simulation.patience import persist
from simulation.stripe import Stripe
from tempobill.api.call import BASE_PATH
from tempobill.cli.local.catching_up import CatchingUp
from tempobill.cli.local.servers import free_port
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tempobill.workflows.namespace import prepare_namespace

_OUTBOUND_SECRET = "whsec_" + base64.b64encode(b"the simulated product's secret..").decode()


class Receiver:
    """The product's endpoint for outbound webhooks, which fails now and then."""

    def __init__(self, chance):
        self.events = {}
        self.refused = 0
        self._chance = chance

    async def __call__(self, scope, receive, send):
        request = Request(scope, receive)
        try:
            event = Webhook(_OUTBOUND_SECRET).verify(await request.body(), dict(request.headers))
        except ClientDisconnect:
            return
        fails = self._chance.random() < 0.1
        self.refused += fails
        if not fails:
            self.events[event["id"]] = event
        await Response(status_code=500 if fails else 200)(scope, receive, send)


class ClockWaits(CatchingUp):
    """The clock waits for the engine at each due moment, unless the workers are known to be gone for long."""

    def __init__(self, services):
        super().__init__(services)
        self.workers_are_gone = asyncio.Event()

    async def catch_up(self):
        catching_up, gone = asyncio.create_task(super().catch_up()), asyncio.create_task(self.workers_are_gone.wait())
        finished, unfinished = await asyncio.wait([catching_up, gone], return_when=asyncio.FIRST_COMPLETED)
        for task in unfinished:
            task.cancel()
        return catching_up in finished and catching_up.result()


class Site(Installation):
    def __init__(self, servers, folder, after_retries):
        super().__init__(servers, folder)
        self.after_retries = after_retries
        self.accounts_reset = set()

    async def start(self, catalog, seed):
        begin_importing()
        self.receiver, listener = Receiver(random.Random(seed)), listen(LOOPBACK, 0)
        await self.stack.enter_async_context(serving(self.receiver, listener, drain_seconds=1))
        settings = {
            "outbound_webhook_url": url_of(listener),
            "outbound_webhook_secret": _OUTBOUND_SECRET,
            "stripe_timeout_seconds": 4,
            "stripe_calls_per_second": 0,
        }
        ports = [free_port() for _ in range(2)]
        urls = [f"http://{LOOPBACK}:{port}" for port in ports]
        await self.install(urls[0], catalog, settings)
        self.stripe = Stripe(self.sandbox_http)
        await self.control("/dunning", then=self.after_retries, wait=False)
        await prepare_namespace(self.services.temporal, self.settings)
        self._clients = itertools.cycle([await self.client(url + BASE_PATH, self.identity.api_key) for url in urls])
        self.apis = [Process(self, f"api-{n}", "api", "--port", port) for n, port in enumerate(ports)]
        self.workers = [Process(self, f"worker-{n}", "worker") for n in range(2)]
        await asyncio.gather(*(process.start() for process in self.apis + self.workers))

    def engine(self):
        self.clock_waits = ClockWaits(self.services)
        return self.clock_waits

    async def spawn(self, *arguments, output):
        return Fork(list(map(str, arguments)), self.variables(), self.folder, output.name)

    async def run(self, *arguments):
        with tempfile.NamedTemporaryFile(dir=self.folder) as output:
            return await (await self.spawn(*arguments, output=output)).wait(), output.read().decode()

    async def ask(self, account_id, method, path, body=None, key=None):
        """The API's final answer, from either process. Numbers with decimals come as fractions."""
        headers = {"X-Account-Id": account_id} | ({"Idempotency-Key": key} if key else {})

        async def attempt():
            try:
                response = await next(self._clients).request(method, path, json=body, headers=headers)
            # anyio raises the last two if the server is killed just as it accepts the connection.
            except (httpx2.TransportError, AttributeError, OSError):
                return None
            return response.status_code != 503 and json.loads(response.text, parse_float=Fraction)

        return await persist(attempt, f"{method} {path}")
