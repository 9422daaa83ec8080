"""Overage is a loan, which stops while an invoice is overdue."""

import pytest

from tests.support import dashboard
from tests.support.account import FAILS_LATER, refusal
from tests.support.small_and_large import catalog


async def assert_no_overage(account):
    refused = await account.try_use("units", 1_000)
    assert refusal(refused) == (429, "limit_exceeded")
    assert refused.json()["error"]["details"]["reason"] == "unpaid_invoice"


async def owing_11_000(world):
    acme = await world.subscribe("small", "yearly")
    await acme.use("units", 1_050)
    await acme.switch_card(FAILS_LATER)
    await world.go_to("05-03")
    return acme


@pytest.mark.parametrize("ending", ["pay", "void_invoice", "mark_uncollectible"])
async def test_overage_stops_after_the_grace_until_the_debt_is_settled(graceful_world, ending):
    world, acme = graceful_world, await owing_11_000(graceful_world)
    assert (await acme.use("units", 1))["from_allowance"] == 1
    assert (await acme.post("/usage/check", event="units", quantity=1_000))["allowed"]

    await world.go_to("05-10")

    await assert_no_overage(acme)
    assert (await acme.use("units", 49))["from_allowance"] == 49
    subscription = await acme.get("/subscription")
    [debt] = subscription["unpaid_invoices"]
    assert (subscription["plan"], subscription["amount_owed_cents"]) == ("small", 11_000)
    invoice = await world.stripe.invoices.retrieve_async(debt["id"])
    assert (await acme.post(f"/invoices/{invoice.id}/pay"))["payment_url"] == invoice.hosted_invoice_url
    assert (
        "$110.00 has been due since May 1, 2027" in (await world.web.get((await acme.post("/page"))["page_url"])).text
    )

    if ending == "pay":
        await acme.pay_open_invoice()
    else:
        await getattr(world.stripe.invoices, f"{ending}_async")(invoice.id)
        await world.settle()
    assert (await acme.use("units", 10))["overage"] == 10


async def test_without_a_grace_overage_stops_when_stripe_stops_retrying(world):
    acme = await owing_11_000(world)
    await world.go_to("05-12")
    assert (await acme.post("/usage/check", event="units", quantity=1_000))["allowed"]

    await world.go_to("05-17")

    await assert_no_overage(acme)


async def test_a_debt_outlives_its_subscription(world):
    acme = await world.subscribe("small")
    await acme.use("units", 5_050)
    await acme.switch_card(FAILS_LATER)
    await world.go_to("05-20")

    await acme.subscribe("small")

    assert (await acme.get("/subscription"))["amount_owed_cents"] == 56_800
    await assert_no_overage(acme)
    await acme.pay_open_invoice()
    assert (await acme.use("units", 60))["overage"] == 10


async def test_a_trial_whose_first_charge_fails_gets_no_overage_in_its_grace(start_world):
    world = await start_world(catalog("grace_days = 7", trial="trial_days = 7"))
    acme = await world.subscribe("small")
    await acme.switch_card(FAILS_LATER)

    await world.go_to("04-09")

    assert await acme.plan() == "small"
    await assert_no_overage(acme)


async def test_an_invoice_that_stripe_cannot_finalize_is_noticed(world):
    acme = await world.subscribe("small")
    customer_id = await acme.customer_id()
    await world.control(f"/customers/{customer_id}/finalization", fails=True)

    await world.go_to("05-02")

    assert len(await acme.events("invoice.finalization_failed")) == 1
    assert ["cannot finalize" in found.description for found in await world.differences()] == [True]
    await assert_no_overage(acme)
    world.expects_differences = True


async def test_the_plan_cannot_change_while_collection_is_paused(world):
    acme = await world.subscribe("small")
    await dashboard.update_subscription(acme, pause_collection={"behavior": "void"})

    assert refusal(await acme.try_ask_for("small", interval="yearly")) == (409, "collection_paused")
    assert (await acme.cancel())["cancel_at_period_end"]


@pytest.mark.parametrize(("outcome", "plan"), [("lost", "free"), ("won", "small")])
async def test_a_lost_dispute_takes_the_plan_until_the_next_invoice_is_paid(world, outcome, plan):
    acme = await world.subscribe("small")
    dispute = await world.control(f"/charges/{(await dashboard.last_charge(acme)).id}/dispute")
    assert await acme.plan() == "small"

    await world.control(f"/disputes/{dispute['id']}/close", outcome=outcome)
    await acme.post("/resume")

    [opened], [closed] = await acme.events("dispute.opened"), await acme.events("dispute.closed")
    assert (await acme.plan(), opened["data"]["amount_cents"], closed["data"]["status"]) == (plan, 1_800, outcome)
    assert closed["sequence"] > opened["sequence"]
    await world.go_to("05-02")
    assert await acme.plan() == "small"


async def test_a_dispute_over_an_earlier_period_leaves_the_plan(world):
    acme = await world.subscribe("small")
    dispute = await world.control(f"/charges/{(await dashboard.last_charge(acme)).id}/dispute")
    await world.go_to("05-02")

    await world.control(f"/disputes/{dispute['id']}/close", outcome="lost")

    assert await acme.plan() == "small"


async def test_a_refund_is_reported_and_leaves_the_plan(world):
    acme = await world.subscribe("small")

    await world.stripe.refunds.create_async({"charge": (await dashboard.last_charge(acme)).id, "amount": 700})
    await world.settle()

    [refund] = await acme.events("payment.refunded")
    assert (await acme.plan(), refund["data"]["refunded_cents"], bool(refund["sequence"])) == ("small", 700, True)


async def test_the_audit_finds_overage_that_should_have_stopped(graceful_world):
    await owing_11_000(graceful_world)
    await graceful_world.go_to("05-10")

    await graceful_world.sql("UPDATE accounts SET overage_stops_at = NULL")

    assert [found.kind for found in await graceful_world.differences()] == ["debt"]
    assert (await graceful_world.run("audit", "--repair"))[0] == 0
