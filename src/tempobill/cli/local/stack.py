"""Starts the local stack's parts in order, and stops them in reverse."""

import asyncio
import json
import os
import shlex
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from tempobill.admin.catalog import apply_catalog
from tempobill.api.actions.links import PagePass, issue_page_link
from tempobill.api.app import create_app
from tempobill.api.call import BASE_PATH
from tempobill.api.dialects import check_dialect
from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.problems import SetupError
from tempobill.cli.catalog import load_catalog
from tempobill.cli.local.catching_up import CatchingUp
from tempobill.cli.local.folder import DataFolder, DevConnection, Identity
from tempobill.cli.local.postgres import Postgres
from tempobill.cli.local.servers import Server, free_port
from tempobill.cli.local.temporal import NAMESPACE, Temporal
from tempobill.cli.running import forget_variables, stay_up
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tempobill.runtime.logs import configure_logs
from tempobill.runtime.settings import PREFIX, load_settings
from tempobill.sandbox import Engine, Sandbox
from tempobill.services import Services, open_services
from tempobill.store import api_keys, schema
from tempobill.store.catalog import price_books
from tempobill.store.subscriptions import accounts
from tempobill.worker.process import running_worker
from tempobill.workflows.namespace import prepare_namespace

_USUAL_PORTS = {"postgres": 5433, "temporal": 7233, "temporal_ui": 8233, "sandbox": 8002}
_SAMPLE_ACCOUNT = "sample"
# Long enough to outlast any move of the clock.
_SAMPLE_LINK_LIFE = timedelta(days=36_500)


@dataclass(frozen=True)
class StackOptions:
    port: int
    frozen_at: datetime | None = None
    # With the name that its faults are reported under.
    catalog: tuple[str, Catalog] | None = None
    uses_stripe: bool = False
    # Whether the user's own TEMPOBILL_* settings apply.
    reads_environment: bool = True


@dataclass(frozen=True)
class Stack:
    connection: DevConnection
    services: Services
    servers: tuple[Server, ...]

    async def sample_page_url(self) -> str:
        async with self.services.database.connection() as connection:
            await accounts.create(connection, [_SAMPLE_ACCOUNT])
        page_pass = PagePass(role="admin", actor="operator")
        api_url = self.connection.api_url
        return (await issue_page_link(self.services, _SAMPLE_ACCOUNT, page_pass, api_url, _SAMPLE_LINK_LIFE)).page_url

    async def sample_event(self) -> str:
        """A body for `POST /usage`, quoted for the shell."""
        return shlex.quote(json.dumps({"event": next(iter((await self.services.price_book()).catalog.meters))}))

    async def watch_servers(self) -> None:
        """Returns only by raising, when one has died."""
        while True:
            await stay_up(1)
            for server in self.servers:
                server.check_alive()


@asynccontextmanager
async def local_stack(folder: DataFolder, options: StackOptions) -> AsyncIterator[Stack]:
    async with AsyncExitStack() as stack:
        stack.enter_context(folder.claimed())
        api = stack.enter_context(listen(LOOPBACK, options.port))
        identity = folder.read_identity(uses_stripe=options.uses_stripe)
        postgres, temporal = await _servers(folder, identity, options)
        sandbox = None if options.uses_stripe else stack.enter_context(listen(LOOPBACK, identity.ports["sandbox"]))

        environment = _environment(identity, options, url_of(api), postgres, temporal)
        if sandbox:
            environment |= sandbox_environment(identity, url_of(sandbox), folder.path / "sandbox")
        os.environ.update(environment)
        settings = load_settings()
        configure_logs(settings.log_level, stack.enter_context((folder.logs / "tempobill.log").open("ab")))
        folder.save_identity(identity)

        for server in (postgres, temporal):
            stack.push_async_callback(server.stop)
        await _start_together(postgres, temporal)
        services = await stack.enter_async_context(open_services(settings, await temporal.connect()))
        if sandbox:
            engine = CatchingUp(services)
            app = make_sandbox(engine, identity, sandbox, url_of(api), folder.path / "sandbox", options.frozen_at).app
            await stack.enter_async_context(serving(app, sandbox, lifespan=True, drain_seconds=1))
        await _set_up(services, identity, options)
        await check_dialect(services)
        await stack.enter_async_context(running_worker(services))
        await stack.enter_async_context(serving(create_app(services), api))

        connection = _connection(environment, identity, url_of(api), temporal)
        folder.announce(connection, environment)
        yield Stack(connection, services, (postgres, temporal))


def sandbox_environment(identity: Identity, url: str, folder: Path) -> dict[str, str]:
    """All that differs for the engine between the sandbox and Stripe."""
    return {
        "STRIPE_SECRET_KEY": identity.stripe_key,
        "STRIPE_WEBHOOK_SECRET": identity.webhook_secret,
        "TEMPOBILL_STRIPE_URL": url,
        "TEMPOBILL_STRIPE_CALLS_PER_SECOND": "0",
        "TEMPOBILL_CLOCK_FILE": str(folder / "clock.json"),
    }


def make_sandbox(
    engine: Engine,
    identity: Identity,
    listener: socket.socket,
    api_url: str,
    folder: Path,
    frozen_at: datetime | None,
) -> Sandbox:
    return Sandbox(
        folder=folder,
        url=url_of(listener),
        api_key=identity.stripe_key,
        webhook_secret=identity.webhook_secret,
        webhook_url=f"{api_url}{BASE_PATH}/stripe/webhook",
        frozen_at=int(frozen_at.timestamp()) if frozen_at else None,
        engine=engine,
    )


async def _servers(folder: DataFolder, identity: Identity, options: StackOptions) -> tuple[Postgres, Temporal]:
    """Not yet started, but with any that a killed run left behind stopped, and ports chosen."""
    await asyncio.gather(Postgres(folder, 0, "").stop(), Temporal(folder, 0, None).stop())
    preferred = (_USUAL_PORTS if options.port else {}) | identity.ports
    ports = identity.ports = {name: free_port(preferred.get(name, 0)) for name in _USUAL_PORTS}
    postgres = Postgres(folder, ports["postgres"], identity.database_password)
    return postgres, Temporal(folder, ports["temporal"], ports["temporal_ui"])


async def _start_together(postgres: Postgres, temporal: Temporal) -> None:
    starting = asyncio.create_task(temporal.start())
    try:
        await postgres.start()
        await asyncio.to_thread(schema.migrate, postgres.url())
        await starting
    finally:
        starting.cancel()


def _environment(
    identity: Identity, options: StackOptions, api_url: str, postgres: Postgres, temporal: Temporal
) -> dict[str, str]:
    """The user's own settings apply, except those that say where things run."""
    forget_variables("DATABASE_")
    if not options.reads_environment:
        forget_variables(PREFIX)
    own = {name.upper(): value for name, value in os.environ.items() if name.upper().startswith(PREFIX) and value}
    defaults = {
        "TEMPOBILL_JWT_SECRET": identity.jwt_secret,
        "TEMPOBILL_ENCRYPTION_KEYS": identity.encryption_key,
        "TEMPOBILL_CONSOLE": "true",
        "TEMPOBILL_APP_URL": "http://localhost:3000",
    }
    places = {
        "DATABASE_URL": postgres.url(),
        "TEMPORAL_ADDRESS": temporal.address,
        "TEMPORAL_NAMESPACE": NAMESPACE,
        "TEMPOBILL_TEMPORAL_UI_URL": temporal.ui_url,
        "TEMPOBILL_PUBLIC_URL": api_url,
    }
    return defaults | own | places | (_stripe_test_account() if options.uses_stripe else {})


def _stripe_test_account() -> dict[str, str]:
    key, secret = os.environ.get("STRIPE_SECRET_KEY", ""), os.environ.get("STRIPE_WEBHOOK_SECRET", "")
    if not key.startswith(("sk_test_", "rk_test_")):
        raise SetupError("--stripe needs a test key (sk_test_…) in STRIPE_SECRET_KEY.")
    if not secret:
        raise SetupError("--stripe needs STRIPE_WEBHOOK_SECRET. `stripe listen --print-secret` prints it.")
    return {"STRIPE_SECRET_KEY": key, "STRIPE_WEBHOOK_SECRET": secret}


async def _set_up(services: Services, identity: Identity, options: StackOptions) -> None:
    async with services.database.connection() as connection:
        await api_keys.create(connection, "local stack", api_keys.SCOPES, identity.api_key)
        has_catalog = await price_books.newest(connection) is not None
    if options.catalog or not has_catalog:
        source, catalog = options.catalog or ("operations", load_catalog("operations"))
        await apply_catalog(services, catalog, source)
    await prepare_namespace(services.temporal, services.settings)


def _connection(environment: dict[str, str], identity: Identity, api_url: str, temporal: Temporal) -> DevConnection:
    return DevConnection(
        api_url=api_url,
        api_key=identity.api_key,
        jwt_secret=environment["TEMPOBILL_JWT_SECRET"],
        stripe_url=environment.get("TEMPOBILL_STRIPE_URL"),
        stripe_key=environment["STRIPE_SECRET_KEY"],
        webhook_secret=environment["STRIPE_WEBHOOK_SECRET"],
        database_url=environment["DATABASE_URL"],
        temporal_address=temporal.address,
        temporal_ui_url=temporal.ui_url,
    )
