"""A real primary and a synchronous standby, both in DATABASE_URL."""

import pytest

from harness.replication import running_pair
from tempobill.store import schema
from tests.production.support import doctor, steady_usage
from tests.support.account import refusal
from tests.support.waiting import until


@pytest.fixture(scope="module")
async def pair():
    async with running_pair() as running:
        yield running


async def set_read_only(server, setting):
    await server.sql(f"ALTER SYSTEM SET default_transaction_read_only = {setting}")
    await server.sql("SELECT pg_reload_conf()")


async def test_every_process_finds_the_new_primary_and_nothing_acknowledged_is_lost(pair, start_world):
    schema.migrate(pair.url())
    world = await start_world(database_url=pair.url())
    acme = await world.subscribe("pro")

    async with steady_usage(acme, "chat") as acknowledged:
        await until(lambda: len(acknowledged) > 50)
        await pair.fail_over()
        before = len(acknowledged)
        await until(lambda: len(acknowledged) > before + 50)

    assert set(acknowledged) <= {key for (key,) in await pair.primary.sql("SELECT idempotency_key FROM ledger")}
    assert (await acme.insist("/cancel"))["cancel_at_period_end"]
    code, printed = await world.run("usage", "export", DATABASE_READ_URL=pair.standby.url())
    assert (code, acknowledged[0] in printed) == (0, True)
    checks = await doctor(world, DATABASE_READ_URL=pair.standby.url())
    assert (checks["Standby"], checks["Replica"][0]) == (("ok", "Commits wait for a standby."), "ok")

    async def is_ready(expected):
        return (await world.web.get("/readyz")).is_success == expected

    await until(lambda: is_ready(True))
    await set_read_only(pair.primary, "on")
    await until(lambda: is_ready(False))
    assert refusal(await acme.try_use("chat")) == (503, "dependency_timeout")
    result, detail = (await doctor(world))["PostgreSQL"]
    assert (result, "is read-only" in detail) == ("failed", True)

    await set_read_only(pair.primary, "off")
    await until(lambda: is_ready(True))
    await acme.use("chat")
