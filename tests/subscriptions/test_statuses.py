"""Trials, failed payments, pauses, deleted customers and parked accounts."""

from harness.installation import example
from tests.support import dashboard
from tests.support.account import FAILS_LATER, PAYS, fields, refusal


async def test_a_trial_converts_and_opens_a_fresh_window(start_world):
    world = await start_world("identities")
    acme = await world.subscribe("starter")
    subscription = await acme.get("/subscription")
    assert fields(subscription, "plan", "status", "trial_ends_at") == ("starter", "trialing", "2027-04-08T00:00:00Z")
    await acme.use("api_calls", 10_000)

    await world.go_to("04-05T00:00")
    assert len(await acme.events("trial.ending")) == 1

    await world.go_to("04-09")
    subscription = await acme.get("/subscription")
    assert (subscription["status"], subscription["trial"]["status"]) == ("active", "converted")
    assert fields(await acme.meter("api_calls"), "current", "resets_at") == (0, "2027-05-08T00:00:00Z")
    assert await acme.invoice_totals() == [0, 2_900]


async def test_there_is_no_second_trial(start_world):
    world = await start_world("identities")
    acme = await world.subscribe("starter")
    await acme.cancel()
    await world.go_to("04-09")
    subscription = await acme.get("/subscription")
    assert (subscription["plan"], subscription["trial"]["status"]) == ("none", "expired")
    await acme.ask_for("growth")
    await world.advance(days=2)

    await acme.subscribe("growth")

    assert fields(await acme.get("/subscription"), "plan", "status") == ("growth", "active")
    assert await acme.invoice_totals() == [0, 9_900]


async def test_a_trial_has_no_overage_and_cannot_carry_a_plan_that_has_no_trial(start_world):
    world = await start_world(example("operations", ('name = "Pro"', 'name = "Pro"\ntrial_days = 14')))
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_000)
    assert refusal(await acme.try_use("chat")) == (429, "limit_exceeded")

    await acme.ask_for("business")

    assert fields(await acme.get("/subscription"), "plan", "status") == ("business", "active")
    assert await acme.invoice_totals() == [0, 69_900]


async def test_a_failed_renewal_keeps_the_plan_for_the_grace_days_and_paying_brings_it_back(start_world):
    world = await start_world("identities")
    acme = await world.subscribe("pro")
    await acme.switch_card(FAILS_LATER)

    await world.go_to("05-08T00:59")
    assert fields(await acme.get("/subscription"), "plan", "status") == ("pro", "past_due")
    assert refusal(await acme.try_ask_for("growth")) == (409, "subscription_past_due")
    assert (await acme.events("payment.failed"))[0]["data"]["amount_cents"] == 29_900
    assert world.logged("payment_failed")[0]["level"] == "warning"
    await acme.use("api_calls", 700)

    await world.go_to("05-08T01:00")
    assert await acme.plan() == "none"
    assert refusal(await acme.try_use("api_calls")) == (429, "limit_exceeded")

    await acme.pay_open_invoice()
    assert fields(await acme.get("/subscription"), "plan", "status") == ("pro", "active")
    assert (await acme.meter("api_calls"))["current"] == 700


async def test_paying_an_old_invoice_after_the_end_does_not_bring_the_plan_back(world):
    acme = await world.subscribe("pro")
    await acme.switch_card(FAILS_LATER)
    await world.go_to("05-20")
    assert (await acme.stripe_subscription()).status == "canceled"

    await acme.pay_open_invoice()

    assert fields(await acme.get("/status"), "plan", "has_subscription") == ("free", False)
    assert [invoice["status"] for invoice in (await acme.get("/invoices"))["items"]] == ["paid", "paid"]


async def test_cancelling_while_past_due_ends_it_at_once_and_bills_the_overage(either_world):
    world = either_world
    acme = await world.subscribe("pro")
    await acme.switch_card(FAILS_LATER)
    await world.go_to("05-02")
    await acme.use("chat", 10_100)

    assert fields(await acme.cancel(), "plan", "status") == ("free", "inactive")

    await world.advance(hours=2)
    assert await acme.invoice_totals() == [29_900, 29_900, 500]


async def test_an_unpaid_subscription_has_the_default_plan_until_it_is_paid(world):
    await world.control("/dunning", then="unpaid")
    acme = await world.subscribe("pro")
    await acme.switch_card(FAILS_LATER)

    await world.go_to("05-20")
    assert fields(await acme.get("/subscription"), "plan", "status") == ("free", "unpaid")

    await acme.pay_open_invoice()
    assert fields(await acme.get("/subscription"), "plan", "status") == ("pro", "active")


async def test_a_paused_subscription_has_the_default_plan_until_it_is_resumed(world):
    acme = world.account()
    await acme.ask_for("pro")
    customer_id = await acme.customer_id()
    trial = {"trial_period_days": 3, "trial_settings": {"end_behavior": {"missing_payment_method": "pause"}}}
    items = [{"price": await dashboard.price_of(world, "pro")}]
    subscription = await world.stripe.subscriptions.create_async({"customer": customer_id, "items": items, **trial})

    await world.go_to("04-10")
    assert fields(await acme.get("/subscription"), "plan", "status") == ("free", "paused")

    await acme.switch_card(PAYS)
    await world.stripe.subscriptions.resume_async(subscription.id, {"billing_cycle_anchor": {"type": "now"}})
    await world.advance(hours=2)
    assert fields(await acme.get("/subscription"), "plan", "status") == ("pro", "active")


async def test_paused_collection_keeps_the_plan_and_holds_the_overage(either_world):
    world = either_world
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    await dashboard.update_subscription(acme, pause_collection={"behavior": "void"})

    await world.go_to("05-10")
    assert await acme.plan() == "pro"
    assert await acme.invoice_totals() == [29_900]

    await dashboard.update_subscription(acme, pause_collection="")
    await world.advance(hours=2)
    assert await acme.invoice_totals() == [29_900, 500]


async def test_a_customer_deleted_in_stripe_falls_back_and_can_start_again(world):
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    deleted_id = await acme.customer_id()

    await world.stripe.customers.delete_async(deleted_id)
    await world.advance(days=1)

    assert fields(await acme.get("/subscription"), "plan", "stripe_customer_id") == ("free", None)
    assert (await acme.events("customer.deleted"))[0]["data"]["written_off_cents"] == 500
    await acme.subscribe("pro")
    await world.advance(days=31)
    assert await acme.customer_id() != deleted_id
    assert await acme.invoice_totals() == [29_900, 29_900]


async def test_an_unknown_price_parks_the_account_until_an_operator_releases_it(items_world):
    world = items_world
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    unknown = await dashboard.foreign_price(world)

    await dashboard.swap_price(acme, unknown, proration_behavior="none")
    await world.go_to("05-02")

    assert await acme.plan() == "pro"
    assert await acme.invoice_totals() == [29_900, 1_000]
    assert refusal(await acme.try_ask_for("business")) == (409, "account_parked")
    code, printed = await world.run("audit")
    assert (code, "parked" in printed, unknown in printed) == (1, True, True)
    code, printed = await world.run("account", "release", acme.id)
    assert (code, "parked again" in printed) == (1, True)

    await dashboard.swap_price(acme, await dashboard.price_of(world, "pro"), proration_behavior="none")
    assert (await world.run("account", "release", acme.id))[0] == 0
    await world.advance(hours=2)
    assert await acme.invoice_totals() == [29_900, 1_000, 500]
