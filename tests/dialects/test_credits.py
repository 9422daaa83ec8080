import uuid

import pytest

from tempobill.api.dialects import check_dialect
from tempobill.billing.problems import SetupError
from tests.api.support import bearer
from tests.dialects.support import Caller, has, pay_at
from tests.support.account import ok, refusal

PRO_LIMITS = {
    "tier": "pro",
    "max_workspaces": 3,
    "max_seats_per_workspace": 3,
    "max_research_sources": 100,
    "max_agent_runs": 150,
    "max_documents": 50,
    "has_integrations": True,
    "has_github": False,
    "has_api_access": False,
}


async def test_a_workspace_subscribes_buys_a_boost_and_reads_its_credits(speaking):
    world = await speaking("credits")
    await check_dialect(world.services)
    acme = world.account()
    client, workspace = Caller(world, "/api/billing", bearer(world.identity.api_key)), {"workspace_id": acme.id}

    async def read(path):
        return ok(await client.get(path, **workspace))

    plans = await read("/plans")
    free, pro, growth = plans["plans"]
    assert plans["current_plan"] == "free"
    has(free, tier="free", price_monthly=0, price_yearly=0, is_current=True)
    has(pro, display_name="Pro", price_monthly=29, price_yearly=290, is_current=False, is_popular=False)
    has(pro["limits"], **PRO_LIMITS)
    assert growth["is_popular"]
    subscription_id = uuid.UUID((await read("/subscription"))["id"])
    assert refusal(await client.post("/portal", workspace)) == (400, "no_stripe_customer")
    assert refusal(await client.post("/checkout", workspace | {"plan": "gold"})) == (400, "invalid_plan")

    paid = await pay_at(world, ok(await client.post("/checkout", workspace | {"plan": "pro"}))["checkout_url"])
    assert paid["cancel_url"] == "https://app.example.com/pricing?cancelled=1"
    await pay_at(world, ok(await client.post("/boost/checkout", workspace | {"pack_type": "starter"}))["checkout_url"])
    has(ok(await client.post("/sync", workspace)), plan="pro")
    assert ok(await client.post("/portal", workspace))["portal_url"].startswith(world.sandbox_url)
    await acme.use("agent_run", 160)
    await acme.use("tokens", 510_000)

    subscription = await read("/subscription")
    has(subscription, id=str(subscription_id), **workspace, plan="pro", status="active", trial_ends_at=None)
    has(subscription, current_period_start="2027-04-01T00:00:00Z", current_period_end="2027-05-01T00:00:00Z")
    has(subscription, cancel_at_period_end=False)
    has(subscription["limits"], **PRO_LIMITS)

    credits = await read("/credits")
    has(credits, **workspace, plan="pro", monthly_quota=150, monthly_used=150, monthly_remaining=0, bonus_credits=50)
    has(credits, total_available=200, total_used=160, total_remaining=40, percentage=80, is_blocked=False)

    usage = await read("/usage")
    has(usage, **workspace, plan="pro", period_start="2027-04-01T00:00:00Z", period_end="2027-05-01T00:00:00Z")
    runs = usage["items"][0]
    has(
        runs, usage_type="agent_run", display_name="Credits", current=160, limit=150, percentage=106.7, period="monthly"
    )

    [boost] = (await read("/boosts"))["boosts"]
    has(boost, pack_type="starter", purchased_at="2027-04-01T00:00:00Z", expires_at="2027-07-01T00:00:00Z")
    has(boost, is_active=True, agent_runs_added=50, agent_runs_used=10, agent_runs_remaining=40)
    has(boost, tokens_added=0, tokens_used=0, tokens_remaining=0)

    compute = await read("/compute")
    has(compute, **workspace, plan="pro", tokens_used=510_000, token_budget=600_000, token_percentage=85)
    has(compute, cost_usd=0, cost_budget_usd=3, cost_percentage=0, boost_tokens_remaining=0, boost_runs_remaining=40)
    has(compute, level="warning", should_throttle=False, should_block=False)

    assert "Deprecation" not in (await client.get("/plans")).headers
    assert (await client.get("/status", **workspace)).headers["Deprecation"]
    assert (await acme.get("/subscription"))["id"].startswith("sub_")
    member = Caller(world, "/api/billing", world.user(acme, "member"))
    has(ok(await member.get("/credits")), **workspace)
    assert refusal(await member.post("/checkout", {"plan": "growth"})) == (403, "forbidden")
    assert refusal(await Caller(world, "/api/billing", {}).get("/plans")) == (401, "unauthorized")


async def test_a_catalogue_that_lacks_what_the_dialect_needs_is_named(start_world):
    world = await start_world("operations", dialect="credits", with_worker=False)
    with pytest.raises(SetupError, match=r"credits needs a catalogue with the meter `workspaces`.*`\[compute\]`"):
        await check_dialect(world.services)
    answer = await Caller(world, "/api/billing", bearer(world.identity.api_key)).get("/plans")
    assert refusal(answer) == (500, "internal_error")
    assert "tempobill init credits" in answer.json()["error"]["message"]
