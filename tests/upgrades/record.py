"""Records what this version stores, for later versions to open: `python -m tests.upgrades.record NAME`.

A recording is never changed once its version is released. A later release adds one of its own.
"""

import asyncio
import gzip
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from starlette.responses import Response

from harness.installation import example
from harness.servers import running_servers
from tempobill.activities.messages import AdoptRequest, Request
from tempobill.admin.asking import ask
from tempobill.cli.local.programs import postgres_program
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tempobill.runtime.logs import configure_logs
from tempobill.worker.process import WORKFLOWS
from tempobill.workflows.steps import background_queue
from tempobill.workflows.subscription import SubscriptionWorkflow
from tests.support import dashboard
from tests.support.account import FAILS_LATER, LINKS, Account
from tests.support.waiting import until
from tests.support.world import World

RECORDINGS = Path(__file__).with_name("recorded")
ENCRYPTION_KEY = "the key that the recordings were made under"
_PACK = '\n[packs]\nextra = { name = "Extra", price = "10.00", grants = { traces = 5_000 } }\n'
_SINCE_0_2_0 = """
[plans.team]
price.monthly = "50"
included.traces = 1_000
overage.traces = { tiers = [{ up_to = 3_000, price = "0.02" }, { price = "0.01" }] }
usage_credit = "5"
rollover.traces = 500
limits = [{ meter = "traces", most = 10_000, per = "month", each = "subject" }]
addons.volume = { price.monthly = "10", grants.traces = 500 }
"""


def catalog(release, *replacements):
    return example("traces", *replacements) + _PACK + ("" if release == "0.1.0" else _SINCE_0_2_0)


async def use_newer_prices(world):
    """It is 16 May at noon. Three accounts begin, with what 0.1.0 could not store."""
    tiered, contracted, prepaid = (Account(world, f"recorded-{name}") for name in ("tiered", "contracted", "prepaid"))
    checkout = await tiered.ask_for("team", addons={"volume": 2})
    await world.control(f"/checkout/{checkout['session_id']}/pay")
    await tiered.ask_for("team", addons={"volume": 1})
    for key, traces in (("wrong", 700), ("right", 4_000)):
        await tiered.use("traces", traces, subject="ann", idempotency_key=key)
    await tiered.post("/usage/void", idempotency_key="wrong", reason="A test")
    await tiered.post("/holds", event="traces", quantity=100, ttl_seconds=86_400)
    [invoice] = (await tiered.get("/invoices"))["items"]
    await tiered.post(f"/invoices/{invoice['id']}/refund", amount_cents=100, reason="A test")

    await contracted.put("/account", email="finance@example.com")
    await contracted.put("/contract", plan="custom", price="900", collection="invoice", days_until_due=60)
    await contracted.post("/trial/extend", until="2027-06-17", reason="A test")

    checkout = await prepaid.post("/boost/checkout", pack_type="extra", save_card=True, **LINKS)
    await world.control(f"/checkout/{checkout['session_id']}/pay")
    await prepaid.put("/auto-top-up", pack_type="extra", below=1_000)
    await prepaid.use("traces", 14_500)


async def live_until_mid_period(world, release):
    """Each account takes other paths through the workflows. It ends on 16 May, and test_recordings.py goes on."""
    monthly, yearly, leaving, moving, failing, parked, gifted = (
        Account(world, f"recorded-{name}")
        for name in ("monthly", "yearly", "leaving", "moving", "failing", "parked", "gifted")
    )
    for account in (monthly, leaving, failing, parked):
        await account.subscribe("scale")
    await yearly.subscribe("scale", "yearly")
    await moving.subscribe("governance")
    await gifted.post("/assign", plan="custom", until="2027-05-20T00:00:00Z")
    await gifted.put("/byok", provider="any", api_key="the-customers-own")
    await ask(
        world.services,
        SubscriptionWorkflow.adopt,
        AdoptRequest,
        gifted.id,
        customer_id=await dashboard.paying_customer(world),
    )
    await monthly.put("/account", name="Monthly")
    await dashboard.add_subscription(world, await leaving.customer_id(), await dashboard.price_of(world, "scale"))
    await dashboard.swap_price(parked, await dashboard.foreign_price(world), proration_behavior="none")
    await dashboard.swap_price(parked, await dashboard.price_of(world, "scale"), proration_behavior="none")
    await ask(world.services, SubscriptionWorkflow.release, Request, parked.id)
    await failing.switch_card(FAILS_LATER)
    for account in (monthly, yearly):
        await account.use("traces", 101_000)

    await world.go_to("05-16T12:00")
    await monthly.buy("extra")
    await monthly.use("traces", 107_000, idempotency_key="recorded")
    await monthly.ask_for("governance")
    await yearly.use("traces", 103_000)
    await leaving.use("traces", 104_000)
    for change in ("/cancel", "/resume", "/cancel", "/sync"):
        await leaving.post(change)
    await leaving.try_ask_for("scale")
    await moving.ask_for("scale")
    await world.apply(catalog(release, ('monthly = "199.00"', 'monthly = "249.00"')))
    await ask(world.services, SubscriptionWorkflow.migrate, Request, parked.id)
    await use_newer_prices(world)
    await world.settle()


async def save_histories(world, folder):
    temporal, queue = world.services.temporal, world.settings.task_queue
    await temporal.execute_workflow("ReconciliationWorkflow", id="reconciliation", task_queue=background_queue(queue))

    async def kinds():
        return len({found.workflow_type async for found in temporal.list_workflows()}) == len(WORKFLOWS)

    await until(kinds)
    runs = [found async for found in temporal.list_workflows()]
    deliveries = [run for run in runs if run.workflow_type == "DeliveryWorkflow"]
    histories = [
        await temporal.get_workflow_handle(run.id, run_id=run.run_id).fetch_history()
        for run in runs
        if run not in deliveries[1:]
    ]
    lines = (f"{history.workflow_id}\t{' '.join(history.to_json().split())}" for history in histories)
    write(folder / "histories.tsv.gz", "\n".join(lines).replace(socket.gethostname(), "worker"))


def save_databases(world, folder):
    dump = [postgres_program("pg_dump"), "--inserts", "--no-owner", world.environment["DATABASE_URL"]]
    statements = subprocess.run(dump, capture_output=True, text=True, check=True).stdout
    write(folder / "database.sql.gz", re.sub(r"^\\.*\n", "", statements, flags=re.MULTILINE))
    [sandbox_database] = (world.folder / "sandbox").glob("*.sqlite")
    with closing(sqlite3.connect(sandbox_database)) as sandbox:
        write(folder / f"{sandbox_database.name}.sql.gz", "\n".join(sandbox.iterdump()))
    shutil.copy(world.folder / "sandbox" / "clock.json", folder)


def write(file, text):
    file.write_bytes(gzip.compress(text.encode(), mtime=0))


async def main(folder, scratch):
    log_file = scratch / "log"
    configure_logs("warning", log_file.open("ab"))
    async with running_servers() as servers:
        world = World(servers, scratch, log_file)
        async with world.stack:
            await world.stack.enter_async_context(serving(Response(), receiver := listen(LOOPBACK, 0)))
            outbound = {"outbound_webhook_secret": "whsec_" + "A" * 32, "outbound_webhook_url": url_of(receiver)}
            await world.start(catalog(folder.name), {"encryption_keys": ENCRYPTION_KEY, **outbound})
            await live_until_mid_period(world, folder.name)
            folder.mkdir(parents=True, exist_ok=True)
            await save_histories(world, folder)
            await world.stop_worker()
            save_databases(world, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(RECORDINGS / sys.argv[1], Path(scratch)))
