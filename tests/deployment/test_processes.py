"""The Compose file's own commands and variables, run as plain processes. No image is built or run."""

import asyncio
import re
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import httpx2

from harness.installation import example
from tempobill.cli.local.folder import Identity
from tempobill.cli.local.programs import postgres_program
from tempobill.cli.local.servers import free_port
from tempobill.runtime.env_file import read_env_file
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tempobill.sandbox import Sandbox
from tests.cli.processes import CHECKOUT, logged, running, succeed
from tests.deployment.compose import read_compose
from tests.support.account import LINKS, ok
from tests.support.waiting import until


class Host:
    """Stands in for Docker: each of a container's addresses and paths becomes one on this machine."""

    def __init__(self, folder, env_file, places):
        self._folder, self._env_file, self._places = folder, env_file, places
        self._services = read_compose(env_file)["services"]

    def start(self, name):
        return running(self._folder, *self._command(name), **self._environment(name))

    async def run(self, name, *instead):
        return await succeed(self._folder, *(instead or self._command(name)), **self._environment(name))

    async def check_health(self, name):
        await self.run(name, *map(self._here, self._services[name]["healthcheck"]["test"][1:]))

    def _command(self, name):
        return list(map(self._here, self._services[name].get("entrypoint", []) + self._services[name]["command"]))

    def _environment(self, name):
        own = {variable: self._here(value) for variable, value in self._services[name]["environment"].items()}
        return (self._env_file if "env_file" in self._services[name] else {}) | own

    def _here(self, text):
        return re.sub("|".join(map(re.escape, self._places)), lambda found: str(self._places[found[0]]), text)


async def test_a_new_installation_takes_a_checkout_and_counts_usage(servers, tmp_path):
    secrets, listener, api_port = Identity(), listen(LOOPBACK, 0), free_port()
    api_url = f"http://{LOOPBACK}:{api_port}/api/v1/billing"
    sandbox = Sandbox(
        folder=tmp_path / "sandbox",
        url=url_of(listener),
        api_key=secrets.stripe_key,
        webhook_secret=secrets.webhook_secret,
        webhook_url=f"{api_url}/stripe/webhook",
    )
    filled_in = {
        "POSTGRES_PASSWORD": "password",
        "STRIPE_SECRET_KEY": secrets.stripe_key,
        "STRIPE_WEBHOOK_SECRET": secrets.webhook_secret,
        "TEMPOBILL_STRIPE_URL": url_of(listener),
    }
    # As an earlier release left it: the tables are the superuser's.
    database = urlsplit(await servers.new_database())
    places = {
        "postgresql://tempobill@postgres:5432/tempobill": database.geturl(),
        "postgres:5432/tempobill": f"{database.hostname}:{database.port}{database.path}",
        "/deploy/role.sql": CHECKOUT / "deploy/postgres/role.sql",
        "psql": postgres_program("psql"),
        "temporal:7233": servers.temporal.address,
        "/deploy": CHECKOUT / "deploy/temporal",
        "0.0.0.0": LOOPBACK,
        "8001": api_port,
        "9101": free_port(),
        "9102": free_port(),
    }
    host = Host(tmp_path, read_env_file(CHECKOUT / ".env.example") | filled_in, places)
    (tmp_path / "catalog.toml").write_text(example("operations"))

    async with AsyncExitStack() as stack:
        await stack.enter_async_context(serving(sandbox.app, listener, lifespan=True, drain_seconds=1))
        await host.run("temporal-namespace")
        await host.run("postgres-role")
        assert (await host.run("migrate")).endswith("Applied.\n")
        processes = {name: await stack.enter_async_context(host.start(name)) for name in ("api", "worker")}
        for name, process in processes.items():
            await logged(process, f"{name}_started")
            await host.check_health(name)
        key = (await host.run("api", "tempobill", "keys", "create")).split()[-1]

        http = await stack.enter_async_context(httpx2.AsyncClient(timeout=60, trust_env=False))
        acme = {"Authorization": f"Bearer {key}", "X-Account-Id": "acme"}
        checkout = ok(await http.post(f"{api_url}/checkout", headers=acme, json={"plan": "pro", **LINKS}))
        pay_url = f"{url_of(listener)}/sandbox/checkout/{checkout['session_id']}/pay"
        ok(await http.post(pay_url, headers={"Authorization": f"Bearer {secrets.stripe_key}"}, json={}))

        async def is_on_pro():
            return ok(await http.get(f"{api_url}/status", headers=acme))["plan"] == "pro"

        await until(is_on_pro)
        assert ok(await http.post(f"{api_url}/usage", headers=acme, json={"event": "chat"}))["remaining"] == 9_999

        async def is_found_by_plan():
            query = 'TempobillPlan = "pro" AND TempobillStatus = "active" AND ExecutionStatus = "Running"'
            return "account/acme" in await host.run("temporal-namespace", "temporal", "workflow", "list", "-q", query)

        await until(is_found_by_plan)
        assert "temporal_workflow_completed" in (await http.get(f"http://{LOOPBACK}:{places['9102']}/metrics")).text
        owners = "SELECT DISTINCT rolname, rolsuper FROM pg_tables JOIN pg_roles ON rolname = tableowner"
        query = ("-Atc", f"{owners} WHERE schemaname = 'public'", database.geturl())
        assert await succeed(tmp_path, places["psql"], *query) == "billing|f\n"
        # Compose runs the set-up steps again at every `up`.
        again = await asyncio.gather(
            *map(host.run, ("temporal-namespace", "postgres-role", "migrate")), host.run("api", "tempobill", "doctor")
        )
        assert again[2].endswith("Nothing to change.\n")
    assert [process.returncode for process in processes.values()] == [0, 0]
