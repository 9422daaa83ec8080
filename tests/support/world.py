"""A whole installation for one test, with its API and worker in the test's own process."""

import asyncio
import json
import os
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime, timedelta
from functools import cache

import jwt
import stripe

from harness.forking import Fork
from harness.installation import Installation
from harness.processes import Process
from tempobill.admin.audit import audit_account
from tempobill.api.app import create_app
from tempobill.api.call import BASE_PATH
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tempobill.store.subscriptions import accounts
from tempobill.worker.process import running_worker
from tests.support.account import Account
from tests.support.servers import give_back_memory


@cache
def _ready_to_fork():
    """The first fork blocks until the imports are done, and a world in this process must go on meanwhile."""
    return asyncio.ensure_future(asyncio.to_thread(Fork, ["--version"], {}, os.curdir, os.devnull))


class World(Installation):
    def __init__(self, servers, folder, log_file):
        super().__init__(servers, folder)
        self.expects_differences = False
        self._log_file = log_file
        self._log_start = log_file.stat().st_size
        self._worker = AsyncExitStack()

    async def start(self, catalog, settings, *, with_worker=True, **options):
        listener = listen(LOOPBACK, 0)
        if not options.get("database_url"):
            options["database_url"] = await self.servers.new_database()
            self.stack.push_async_callback(give_back_memory, self.servers, options["database_url"])
        await self.install(url_of(listener), None, settings, **options)
        await self.stack.enter_async_context(serving(create_app(self.services), listener, drain_seconds=1))
        self.stack.push_async_callback(self.stop_worker)
        if with_worker:
            await self.start_worker()
        self.api = await self.client(self.url + BASE_PATH, self.identity.api_key)
        self.web = await self.client(self.url)
        transport = stripe.HTTPXClient(verify_ssl_certs=False)
        self.stack.push_async_callback(transport.close_async)
        addresses = dict.fromkeys(("api", "connect", "files", "meter_events"), self.sandbox_url)
        self.stripe = stripe.StripeClient(self.identity.stripe_key, base_addresses=addresses, http_client=transport).v1
        if catalog:
            # Delivering the news of each product and price would cost as much as making them.
            webhook_url, self.sandbox.webhook_url = self.sandbox.webhook_url, None
            await self.apply(catalog)
            self.sandbox.webhook_url = webhook_url

    async def start_worker(self, **options):
        worker = running_worker(self.services, graceful_shutdown_timeout=timedelta(), **options)
        await self._worker.enter_async_context(worker)

    async def stop_worker(self):
        await self._worker.aclose()

    def account(self, name="acme"):
        """The id is unique in the run, because all tests share one Temporal namespace."""
        return Account(self, self.servers.unique(f"{name}-"))

    async def subscribe(self, plan, interval="monthly", **payment):
        account = self.account()
        await account.subscribe(plan, interval, **payment)
        return account

    def user(self, account, role="admin", **claims):
        """Headers of a signed-in user."""
        expiry = datetime.now(UTC) + timedelta(hours=1)
        claims = {"sub": "user-1", "org_id": account.id, "org_role": role, "exp": expiry} | claims
        present = {name: value for name, value in claims.items() if value is not None}
        return {"Authorization": f"Bearer {jwt.encode(present, self.identity.jwt_secret)}"}

    async def control(self, path, /, **body):
        answer = await super().control(path, **body)
        assert answer["caught_up"] or body.get("wait") is False
        return answer

    async def differences(self):
        async with self.services.database.connection() as connection:
            account_ids = await accounts.all_ids(connection)
        return [found for account_id in account_ids for found in await audit_account(self.services, account_id)]

    async def assert_books_balance(self):
        await self.clear_faults()
        await self.settle()
        assert await self.differences() == []

    def log_text(self):
        with self._log_file.open() as log:
            log.seek(self._log_start)
            return log.read()

    def logged(self, event=None):
        lines = [json.loads(line) for line in self.log_text().splitlines()]
        return [line for line in lines if event in (None, line["event"])]

    async def run(self, *arguments, **environment):
        """A command in a process of its own, with the imports already done. `spawn` starts one from nothing."""
        if "module" in environment:
            return await super().run(*arguments, **environment)
        await asyncio.shield(_ready_to_fork())
        printed = self.folder / self.servers.unique("printed-")
        process = Fork(list(map(str, arguments)), self.variables(**environment), self.folder, printed)
        try:
            return await process.wait(), printed.read_text()
        finally:
            process.kill()

    @asynccontextmanager
    async def process(self, command, *arguments):
        """`tempobill api` or `worker` as a real process, which is killed afterwards."""
        process = await Process(self, self.servers.unique(command), command, *arguments).start(attempts=1)
        yield process
        await process.kill()
