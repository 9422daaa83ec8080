"""Subjects, weights, limits, holds and all-or-nothing batches, on PostgreSQL."""

import asyncio
from collections import Counter

import pytest

from tempobill.admin.audit import repair_account
from tempobill.api.call import BASE_PATH
from tests.support.account import fields, ok, refusal

CATALOG = """
currency = "usd"
default_plan = "free"

[meters]
users = { resets = "monthly", counts = "unique" }
connections = { resets = "monthly", counts = "peak" }
searches = { resets = "monthly" }
balance = { resets = "monthly", unit = "money", decimals = 4, events = { "large.input" = "0.00000175", call = "0.5" } }

[packs.welcome]
given = "signup"
grants.balance = 5
expires_after_days = 90

[plans.free]
included = { users = 2, connections = 10, searches = 1000, balance = 0 }
limits = [{ meter = "searches", most = 50, per = "5h", each = "subject" }]

[plans.team]
price.monthly = "10"
included = { users = 2, connections = 10, searches = 100, balance = 0 }
overage = { users = "1", searches = "0.10" }
rollover.searches = 30
"""
WALL = (429, "limit_exceeded")


@pytest.fixture
async def world(start_world):
    return await start_world(CATALOG)


async def test_an_event_adds_only_its_rise_over_its_subjects_mark(world):
    acme = world.account()
    assert [(await acme.use("users", subject=name))["used"] for name in ("ann", "bo", "ann")] == [1, 2, 2]
    assert refusal(await acme.try_use("users", subject="cy")) == WALL
    assert refusal(await acme.try_use("users")) == (422, "invalid_request")
    peaks = [("eu", 4), ("us", 3), ("eu", 2), ("eu", 6), (None, 1)]
    events = [
        {"event": "connections", "subject": who, "quantity": n, "idempotency_key": f"{who}{n}"} for who, n in peaks
    ]
    for _ in range(2):
        assert [each["units"] for each in (await acme.post("/usage/batch", events=events))["results"]] == [
            4,
            3,
            0,
            2,
            1,
        ]
    await world.sql("DELETE FROM marks")
    assert len(await world.differences()) == 5
    assert await repair_account(world.services, acme.id) == []
    assert (await acme.use("users", subject="bo"))["units"] == 0
    await world.advance(days=30)
    assert (await acme.use("users", subject="cy"))["used"] == 1


async def test_a_limit_is_a_wall_that_counts_what_was_used_before_it_was_set(world):
    acme = world.account()
    answers = await asyncio.gather(*(acme.try_use("searches", subject="ann") for _ in range(60)))
    assert Counter(map(refusal, answers)) == {(200, None): 50, WALL: 10}
    error = (await acme.try_use("searches", subject="ann")).json()["error"]
    assert "limit of 50 per 5h for each subject" in error["message"]
    await acme.use("searches", 20, subject="bo")
    await world.advance(seconds=error["details"]["retry_after_seconds"])
    await acme.use("searches", 5, subject="ann")

    budgets = [{"meter": "searches", "most": 60, "per": "month", "subject": "ann"}]
    assert (await acme.put("/limits", limits=budgets))["limits"][1]["used"] == 55
    assert refusal(await acme.try_use("searches", 6, subject="ann")) == WALL
    await acme.put("/limits", limits=[])
    await acme.use("searches", 4, subject="ann")
    await acme.put("/limits", limits=[*budgets, {"meter": "searches", "most": 100, "per": "week"}])
    assert (await acme.use("searches", 3, subject="ann", enforce=False))["from_allowance"] == 1
    await acme.post("/holds", event="searches", quantity=10, subject="bo")
    assert refusal(await acme.try_use("searches", 9, subject="cy")) == WALL
    await acme.use("searches", 8, subject="cy")


async def test_a_wallet_starts_with_the_sign_up_grant_and_holds_reserve_it(world):
    acme = world.account()

    async def left():
        return fields(await acme.get("/credits", meter="balance"), "total_remaining", "held")

    assert await left() == (5, 0)
    assert (await acme.post("/usage/check", event="call", quantity=10))["allowed"]
    assert (await acme.use("large.input", 100))["units"] == 0.0002
    asked = {"event": "call", "quantity": 8, "idempotency_key": "first", "ttl_seconds": 60}
    hold, again = [await acme.post("/holds", **asked) for _ in range(2)]
    assert (hold["hold_id"], await left()) == (again["hold_id"], (0.9998, 4))
    assert refusal(await acme.try_use("call", 2)) == WALL

    settle = f"/holds/{hold['hold_id']}/settle"
    assert refusal(await acme.try_post(settle, events=[{"event": "call"}, {"event": "cal"}])) == (400, "unknown_event")
    assert refusal(await world.account("bee").try_post(settle, events=[])) == (404, "not_found")
    first, repeat = [await acme.post(settle, events=[{"event": "call", "quantity": n}]) for n in (3, 4)]
    assert (first["results"], await left()) == (repeat["results"], (3.4998, 0))

    freed, lapsing = [await acme.post("/holds", event="call", quantity=3, ttl_seconds=60) for _ in range(2)]
    assert ok(await acme.request("DELETE", f"/holds/{freed['hold_id']}"))["status"] == "freed"
    assert await left() == (1.9998, 1.5)
    await world.advance(seconds=60)
    assert await left() == (3.4998, 0)
    await acme.post(f"/holds/{lapsing['hold_id']}/settle", events=[{"event": "call"}])
    assert await left() == (2.9998, 0)
    await world.advance(days=90)
    assert await left() == (0, 0)


async def test_held_units_count_against_the_spend_cap_and_are_never_billed(world):
    acme = await world.subscribe("team")
    await acme.put("/spend-cap", amount_cents=300)
    await acme.post("/holds", event="searches", quantity=120)
    for name in ("ann", "bo", "cy"):
        await acme.use("users", subject=name)
    assert refusal(await acme.try_use("users", subject="di")) == (429, "spend_cap_reached")
    assert refusal(await acme.try_use("searches")) == (429, "spend_cap_reached")
    await world.advance(days=31)
    assert await acme.invoice_totals() == [1_000, 1_100]
    assert fields(await acme.use("searches", 131), "from_allowance", "overage") == (130, 1)


async def test_an_all_or_nothing_batch_takes_every_event_or_none(world):
    acme = world.account()

    async def codes(*quantities):
        events = [{"event": "call", "quantity": quantity} for quantity in quantities]
        results = (await acme.post("/usage/batch", events=events, all_or_nothing=True))["results"]
        return [result.get("error", {}).get("code") for result in results]

    assert await codes(6, 5) == ["batch_refused", "limit_exceeded"]
    assert await codes(6, "many") == ["batch_refused", "invalid_request"]
    assert await codes(6, 4) == [None, None]
    assert (await acme.meter("balance"))["current"] == 5


async def test_simultaneous_holds_through_two_processes_never_reserve_more_than_the_balance(world):
    acme = world.account()
    async with world.process("api", "--port", 0) as api:
        other = await world.client(api.url + BASE_PATH, world.identity.api_key)
        body, headers = {"event": "balance", "quantity": 0.07}, {"X-Account-Id": acme.id}
        asked = (api.post("/holds", json=body, headers=headers) for api in [world.api, other] * 100)
        assert Counter(map(refusal, await asyncio.gather(*asked))) == {(200, None): 71, WALL: 129}
    assert fields(await acme.get("/credits", meter="balance"), "total_remaining", "held") == (0.03, 4.97)
