"""An installation on the shared servers: its own database, task queue, sandbox and clock."""

import asyncio
import os
import sys
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import httpx2

from tempobill.admin.catalog import apply_catalog
from tempobill.billing.catalog.file import parse_catalog
from tempobill.cli.catalog import EXAMPLES
from tempobill.cli.local.catching_up import CatchingUp
from tempobill.cli.local.folder import Identity
from tempobill.cli.local.stack import make_sandbox, sandbox_environment
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tempobill.runtime.settings import SERVER_PATH, load_settings
from tempobill.services import open_services
from tempobill.store import api_keys

APRIL = datetime(2027, 4, 1, tzinfo=UTC)
BY_INVOICE = ('overage_billing = "meter"', 'overage_billing = "invoice"')
_REPOSITORY = Path(__file__).parent.parent
_SETTING_PREFIXES = ("TEMPOBILL_", "TEMPORAL_", "STRIPE_", "DATABASE_")


def example(name, *replacements):
    """An example catalogue's text, with each `(old, new)` replacement made."""
    text = EXAMPLES[name].read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


def clean_environment():
    """None of the developer's settings, except for their choice of servers."""
    settings = {name for name in os.environ if name.upper().startswith(_SETTING_PREFIXES)} - {SERVER_PATH}
    return {name: value for name, value in os.environ.items() if name not in settings}


class Installation:
    """Whoever uses it starts the API, at `url`, and the worker."""

    def __init__(self, servers, folder):
        self.servers = servers
        self.folder = folder
        self.identity = Identity()
        self.stack = AsyncExitStack()

    async def install(self, url, catalog, settings, *, database_url=None, temporal=None):
        identity, sandbox, sandbox_folder = self.identity, listen(LOOPBACK, 0), self.folder / "sandbox"
        self.url, self.sandbox_url = url, url_of(sandbox)
        self.environment = {
            "DATABASE_URL": database_url or await self.servers.new_database(),
            "TEMPORAL_ADDRESS": self.servers.temporal.address,
            "TEMPOBILL_TASK_QUEUE": self.servers.unique("queue"),
            "TEMPOBILL_JWT_SECRET": identity.jwt_secret,
            "TEMPOBILL_ENCRYPTION_KEYS": identity.encryption_key,
            "TEMPOBILL_CHANGES_PER_MINUTE": "1000",
            **sandbox_environment(identity, self.sandbox_url, sandbox_folder),
            **{f"TEMPOBILL_{name.upper()}": str(value) for name, value in settings.items()},
        }
        with patch.dict(os.environ, clean_environment() | self.environment, clear=True):
            self.settings = load_settings()
        temporal = temporal or await self.servers.temporal.connect()
        self.services = await self.stack.enter_async_context(open_services(self.settings, temporal))
        self.sandbox = make_sandbox(self.engine(), identity, sandbox, url, sandbox_folder, APRIL)
        await self.stack.enter_async_context(serving(self.sandbox.app, sandbox, lifespan=True, drain_seconds=1))
        self.sandbox_http = await self.client(self.sandbox_url, identity.stripe_key)
        async with self.services.database.connection() as connection:
            await api_keys.create(connection, "harness", api_keys.SCOPES, identity.api_key)
        if catalog:
            await self.apply(catalog)

    def engine(self):
        """What the sandbox's controls wait for."""
        return CatchingUp(self.services)

    async def close(self):
        await self.stack.aclose()

    async def client(self, base_url, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        # Everything is plain HTTP on loopback, and loading certificates is slow.
        client = httpx2.AsyncClient(base_url=base_url, headers=headers, timeout=900, trust_env=False, verify=False)
        return await self.stack.enter_async_context(client)

    async def apply(self, catalog, **options):
        """An example's name, or a catalogue's text."""
        text = example(catalog) if catalog in EXAMPLES else catalog
        return await apply_catalog(self.services, parse_catalog(text.encode(), "catalog"), "catalog", **options)

    async def control(self, path, /, **body):
        response = await self.sandbox_http.post(f"/sandbox{path}", json=body)
        assert response.status_code == 200, response.text
        return response.json()

    async def go_to(self, moment, **options):
        """`05-16T12:00` is in 2027."""
        return await self.control("/clock", to=moment if moment[:4].isdigit() else f"2027-{moment}", **options)

    async def advance(self, wait=True, **length):
        return await self.control("/clock", advance_seconds=int(timedelta(**length).total_seconds()), wait=wait)

    async def settle(self):
        return (await self.advance())["caught_up"]

    async def fault(self, kind, path="/v1", method=None, count=1):
        await self.control("/faults", kind=kind, path=path, method=method, count=count, wait=False)

    async def clear_faults(self):
        await self.sandbox_http.delete("/sandbox/faults")

    async def stripe_calls(self, path="/v1", method=None):
        calls = (await self.sandbox_http.get("/sandbox/requests")).json()["requests"]
        return [call for call in calls if call["path"].startswith(path) and method in (None, call["method"])]

    async def forget_stripe_calls(self):
        await self.sandbox_http.delete("/sandbox/requests")

    async def sql(self, query, *parameters):
        async with self.services.database.connection() as connection:
            cursor = await connection.execute(query, parameters or None)
            return None if cursor.description is None else await cursor.fetchall()

    def variables(self, **changes):
        search_path = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), str(_REPOSITORY))))
        variables = clean_environment() | {"COLUMNS": "200", "PYTHONPATH": search_path} | self.environment | changes
        return {name: value for name, value in variables.items() if value is not None}

    async def spawn(self, *arguments, module="tempobill", output=asyncio.subprocess.PIPE, **environment):
        """The `tempobill` command, set up for this installation. A variable set to None is left out."""
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", module, *map(str, arguments)),
            env=self.variables(**environment),
            cwd=self.folder,
            stdout=output,
            stderr=output,
        )

    async def run(self, *arguments, **environment):
        """Returns the exit code, and what it printed to both streams."""
        process = await self.spawn(*arguments, **environment)
        out, errors = await process.communicate()
        return process.returncode, (out + errors).decode()
