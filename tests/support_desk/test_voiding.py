"""A voided event's window is billed as if it had never come."""

import random

import pytest

from tests.support import dashboard
from tests.support.account import FAILS_LATER, fields, refusal

CATALOG = """
currency = "usd"
default_plan = "free"
review_above = "500"
packs.boost = { price = "1", grants.calls = 30 }
plans.free.included = { calls = 100, users = 2, seats = 3 }

[meters]
calls = { resets = "monthly", events = ["dear"], most_per_event = 1_000_000 }
users = { resets = "monthly", counts = "peak" }
seats = { resets = "never" }

[plans.small]
price.monthly = "18"
included = { calls = 50, users = 2, seats = 3 }
overage.calls = "0.11"

[plans.tiered]
price.monthly = "40"
included = { calls = 50, users = 2, seats = 3 }
overage.calls = { tiers = [{ up_to = 120, price = "0.10" }, { price = "0.03" }] }
overage.dear = { price = "2", per = 10, round = "up" }
overage.users = "1"
usage_credit = "5"
"""
WHY = {"reason": "Sent by mistake"}


@pytest.fixture
async def world(start_world):
    return await start_world(CATALOG)


async def void(account, key, **more):
    return await account.post("/usage/void", idempotency_key=key, **WHY, **more)


async def credit_notes(account):
    notes = await account.world.stripe.credit_notes.list_async({"customer": await account.customer_id()})
    return [(note.amount, sum(refund.amount_refunded for refund in note.refunds)) for note in notes.data[::-1]]


async def test_the_rest_is_rated_as_for_an_account_that_never_sent_the_events(world):
    chance = random.Random(16)
    acme, twin = await world.subscribe("tiered"), await world.subscribe("tiered")
    events = [
        {"event": name, "quantity": chance.randint(1, 6 if name == "users" else 40), "subject": chance.choice("ab")}
        for name in chance.choices(["calls", "dear", "users"], k=24)
    ]
    wrong = chance.sample(range(len(events)), 9)
    for account in (acme, twin):
        await account.buy("boost")
    await acme.post("/usage/batch", events=[each | {"idempotency_key": n} for n, each in enumerate(events)])
    await twin.post("/usage/batch", events=[each for n, each in enumerate(events) if n not in wrong])
    for key in wrong:
        await void(acme, key)

    async def standing(account):
        usage, [boost] = await account.get("/usage"), (await account.get("/boosts", include_inactive=True))["boosts"]
        lines = [[line for line in item["overage_lines"] if line["units"]] for item in usage["items"]]
        used = [fields(item, "current", "remaining") for item in usage["items"]]
        return usage["overage_cents"], usage["usage_credit_cents"], lines, used, boost["grants"]

    assert await standing(acme) == await standing(twin)
    assert (await standing(acme))[0] > 0


async def test_what_was_invoiced_becomes_a_credit_note_and_a_retry_does_not_bring_it_back(world):
    acme = await world.subscribe("small")
    await dashboard.add_coupon(acme, percent_off=10)
    await acme.use("calls", 1_000, idempotency_key="wrong")
    await acme.use("calls", 70, idempotency_key="right")
    await world.advance(days=31)
    assert await acme.invoice_totals() == [1_800, (1_800 + 11_220) * 0.9]

    assert fields(await void(acme, "wrong", dry_run=True), "amount_cents", "credit_note_cents") == (11_000, 11_000)
    assert await acme.events("usage.voided") == []
    await world.fault("lost_reply", "/v1/credit_notes", "POST")
    assert [(await void(acme, "wrong"))["already_voided"] for _ in range(2)] == [False, True]
    await world.settle()
    await acme.use("calls", 1_000, idempotency_key="wrong")
    await void(acme, "right")
    await world.advance(days=31)
    assert await credit_notes(acme) == [(9_900, 9_900), (198, 198)]
    assert (await acme.invoice_totals())[2:] == [1_620]
    event = (await acme.events("usage.voided"))[0]
    assert (event["data"]["reason"], event["actor"][:4]) == ("Sent by mistake", "key:")
    assert refusal(await acme.try_post("/usage/void", idempotency_key="never", **WHY)) == (404, "not_found")


async def test_a_note_on_an_unpaid_invoice_lowers_what_is_due_and_takes_back_included_spend(world):
    acme = await world.subscribe("tiered")
    await acme.use("calls", 70)
    await acme.use("calls", 100, idempotency_key="wrong")
    await acme.switch_card(FAILS_LATER)
    await world.advance(days=30, hours=2)
    # 70 at 0.10 and 50 at 0.03, less 5. Without the event, 20 at 0.10 are within the included spend.
    assert (await acme.get("/subscription"))["amount_owed_cents"] == 4_000 + 350
    await void(acme, "wrong")
    await world.settle()
    assert (await credit_notes(acme), (await acme.get("/subscription"))["amount_owed_cents"]) == ([(350, 0)], 4_000)


async def test_a_seat_and_a_free_plans_units_are_given_back(world):
    acme = world.account()
    await acme.use("seats", 3, idempotency_key="seats")
    await acme.use("calls", 100, idempotency_key="calls")
    for key in ("seats", "calls"):
        await void(acme, key)
    assert [(await acme.use(name, 3))["remaining"] for name in ("seats", "calls")] == [0, 97]


async def test_an_absurd_quantity_is_refused_and_a_large_bill_waits_for_a_person(world):
    acme, bee = await world.subscribe("small"), await world.subscribe("small")
    assert refusal(await acme.try_use("calls", 1_000_001, enforce=False)) == (422, "invalid_request")
    for account in (acme, bee):
        await account.use("calls", 150)
        await account.use("calls", 10_000, idempotency_key="large")
    await world.advance(days=31)
    assert await acme.invoice_totals() == [1_800, 1_800]
    [review] = (await acme.get("/overage/reviews"))["items"]
    assert [event["data"]["amount_cents"] for event in await acme.events("overage.review_needed")] == [111_100]

    approval = {"period_start": review["period_start"], **WHY}
    assert refusal(await acme.try_post("/overage/approve", amount_cents=5, **approval)) == (422, "invalid_request")
    assert (await acme.post("/overage/approve", amount_cents=111_100, **approval))["items"] == []
    await void(bee, "large")
    await world.settle()
    assert [(await account.invoice_totals())[2:] for account in (acme, bee)] == [[111_100], [1_100]]
    assert await world.sql("SELECT id FROM accounts WHERE awaits_review") == []
