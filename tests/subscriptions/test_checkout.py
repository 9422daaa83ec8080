import asyncio

import pytest

from harness.installation import example
from tests.support.account import LINKS, fields, refusal


async def test_two_checkouts_at_once_make_one_customer_and_one_subscription(world):
    acme = world.account()

    checkouts = await asyncio.gather(acme.ask_for("pro"), acme.ask_for("pro"))
    payments = [await world.sandbox_http.post(f"/sandbox/checkout/{c['session_id']}/pay", json={}) for c in checkouts]

    assert sorted(payment.status_code for payment in payments) == [200, 400]
    assert len((await world.stripe.customers.list_async()).data) == 1
    assert [subscription.status for subscription in await acme.stripe_subscriptions()] == ["active"]
    assert await acme.invoice_totals() == [29_900]


async def test_the_plan_waits_for_payment(world):
    acme = world.account()
    await acme.put("/account", name="Acme Ltd", email="billing@example.com")
    checkout = await acme.ask_for("PRO")
    session = await world.stripe.checkout.sessions.retrieve_async(checkout["session_id"])
    assert (session.client_reference_id, session.url) == (acme.id, checkout["checkout_url"])
    assert (await world.stripe.customers.retrieve_async(session.customer)).email == "billing@example.com"

    declined = await world.sandbox_http.post(f"/sandbox/checkout/{session.id}/pay", json={"card": "4000000000000002"})
    assert declined.status_code == 402
    assert await acme.plan() == "free"

    await world.advance(hours=25)
    assert (await acme.workflow.result())["plan"] == "free"


@pytest.mark.parametrize(("delayed", "plan"), [("succeed", "pro"), ("fail", "free")])
async def test_a_bank_debit_gives_the_plan_only_when_it_arrives(world, delayed, plan):
    acme = await world.subscribe("pro", delayed=delayed)
    assert await acme.plan() == "free"
    assert await acme.events("payment.failed") == []

    await world.advance(days=4)

    assert await acme.plan() == plan


@pytest.mark.parametrize("fault", ["500", "500_after", "lost_reply", "429"])
async def test_stripe_failing_midway_still_makes_one_customer_and_one_session(world, fault):
    await world.fault(fault, "/v1/customers", "POST")
    await world.fault(fault, "/v1/checkout/sessions", "POST")

    checkout = await world.account().ask_for("pro")

    [customer] = (await world.stripe.customers.list_async()).data
    [session] = (await world.stripe.checkout.sessions.list_async({"customer": customer.id})).data
    assert session.id == checkout["session_id"]


async def test_what_cannot_be_bought_or_cancelled_is_refused_by_name(world):
    acme = world.account()

    for plan, more in (("platinum", {}), ("enterprise", {}), ("free", {}), ("pro", {"interval": "yearly"})):
        assert refusal(await acme.try_ask_for(plan, **more)) == (400, "invalid_plan")
    assert "Valid plans: pro, business." in (await acme.try_ask_for("platinum")).json()["error"]["message"]
    assert refusal(await acme.try_post("/boost/checkout", pack_type="x", **LINKS)) == (400, "invalid_pack")
    assert refusal(await acme.try_post("/cancel")) == (404, "no_active_subscription")
    assert refusal(await acme.try_post("/portal", return_url="https://example.com")) == (400, "no_stripe_customer")
    assert await world.stripe_calls("/v1/customers") == []


async def test_a_currency_without_decimals_is_billed_in_whole_units(start_world):
    world = await start_world("""
        currency = "JPY"
        default_plan = "free"
        meters.calls = { name = "Calls", resets = "monthly" }
        plans.free = { name = "Free", included = { calls = 0 } }
        plans.pro = { name = "Pro", price = { monthly = 3000 }, included = { calls = 10 }, overage = { calls = 0.5 } }
    """)
    acme = await world.subscribe("pro")
    await acme.use("calls", 311)

    await world.go_to("05-02")

    assert await acme.invoice_totals() == [3_000, 3_151]
    assert fields((await acme.get("/plans"))["plans"][1], "price_monthly", "overage") == (3_000, {"calls": 0.5})


async def test_tax_and_a_promotion_code_reach_the_invoices_that_we_create(start_world):
    switches = ('currency = "eur"', 'currency = "eur"\npromotion_codes = true\nautomatic_tax = true')
    world = await start_world(example("traces", switches))
    coupon = await world.stripe.coupons.create_async({"percent_off": 10, "duration": "forever"})
    await world.stripe.promotion_codes.create_async(
        {"promotion": {"type": "coupon", "coupon": coupon.id}, "code": "TEN"}
    )
    acme = await world.subscribe("scale", "yearly", promotion_code="TEN")
    await acme.use("traces", 110_000)

    await world.go_to("05-02")

    # 10% off, then 20% tax, on 199,000 and on 3,000 of overage.
    assert await acme.invoice_totals() == [214_920, 3_240]
