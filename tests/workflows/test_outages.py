"""Stripe, Temporal and PostgreSQL are each really taken away, and brought back."""

import asyncio
from contextlib import asynccontextmanager

from tests.support.account import LINKS, fields, ok, refusal
from tests.support.waiting import until

AWAY = (503, "dependency_timeout")


@asynccontextmanager
async def killed(server):
    await server.stop(abruptly=True)
    try:
        yield
    finally:
        await server.start()


async def until_answered(request):
    async def answered():
        response = await request()
        return response.status_code != 503 and response

    return ok(await until(answered))


async def test_with_temporal_away_webhooks_are_kept_and_usage_goes_on(world):
    acme, zeta = world.account(), world.account()
    checkout = await acme.ask_for("pro")

    def check_out():
        return zeta.request("POST", "/checkout", {"plan": "pro", **LINKS}, {"Idempotency-Key": "first"})

    async with killed(world.servers.temporal):
        await world.control(f"/checkout/{checkout['session_id']}/pay", wait=False)
        await until(lambda: world.sql("SELECT FROM inbox WHERE type = 'checkout.session.completed'"))
        assert refusal(await check_out()) == AWAY
        assert fields(await acme.use("chat"), "allowed", "limit") == (True, 100)
        assert await acme.plan() == "free"
        await world.control("/webhooks", mode="drop", wait=False)

    assert await until(lambda: acme.is_on("pro"))
    assert {line["status"] for line in world.logged("request") if "webhook" in line["route"]} == {200}
    assert (await until_answered(check_out))["outcome"] == "checkout"


async def test_with_stripe_away_changes_are_a_503_whose_retry_gets_the_real_outcome(world):
    acme = await world.subscribe("pro")
    await world.fault("429", count=100_000)

    def upgrade():
        return acme.request("POST", "/checkout", {"plan": "business", **LINKS}, {"Idempotency-Key": "up"})

    upgraded, portal = await asyncio.gather(upgrade(), acme.try_post("/portal", return_url="https://example.com"))
    assert (refusal(upgraded), refusal(portal)) == (AWAY, AWAY)
    assert upgraded.json()["retryable"] and upgraded.headers["Retry-After"]
    assert (await acme.use("chat"))["allowed"]
    assert (await acme.get("/invoices"))["total"] == 1

    await world.clear_faults()
    assert (await until_answered(upgrade))["outcome"] == "upgraded"
    assert await acme.invoice_totals() == [29_900, 40_000]


async def test_with_postgresql_away_everything_is_a_503_and_recovers_by_itself(world):
    acme = await world.subscribe("pro")
    first = await acme.use("chat", 7, idempotency_key="before")

    async with killed(world.servers.postgres):
        answers = await asyncio.gather(
            acme.try_use("chat"), acme.request("GET", "/status"), acme.try_post("/cancel"), world.web.get("/readyz")
        )
        assert {refusal(answer) for answer in answers} == {AWAY}
        assert (await world.web.get("/healthz")).status_code == 200

    again = await until_answered(lambda: acme.try_use("chat", 7, idempotency_key="before"))
    assert again["event_id"] == first["event_id"]
    assert (await acme.meter())["current"] == 7
    assert (await acme.insist("/cancel"))["cancel_at_period_end"]


async def test_a_repair_restarts_the_accounts_after_temporals_data_is_lost(items_world):
    world, temporal = items_world, items_world.servers.temporal
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_500)
    await world.go_to("05-01T00:05")
    await acme.use("chat", 10_100)
    await world.stop_worker()

    async with killed(temporal):
        for file in temporal.database.parent.glob(f"{temporal.database.name}*"):
            file.unlink()
    await world.start_worker()

    code, printed = await world.run("audit", "--repair")
    assert (code, "no running workflow" in printed) == (0, True)
    assert (await acme.workflow.describe()).status.name == "RUNNING"
    await world.go_to("06-02")
    assert await acme.invoice_totals() == [29_900, 32_400, 30_400]
