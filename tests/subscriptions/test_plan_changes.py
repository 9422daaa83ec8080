import pytest

from tests.support import dashboard
from tests.support.account import FAILS_LATER, LINKS, NEEDS_AUTHENTICATION, fields, ok, refusal


@pytest.mark.parametrize("card", [FAILS_LATER, NEEDS_AUTHENTICATION])
async def test_an_upgrade_is_granted_only_when_paid_and_does_not_reset_usage(world, card):
    acme = await world.subscribe("pro")
    await acme.use("chat", 4_000)
    await world.go_to("04-16")
    await acme.switch_card(card)

    answer = await acme.ask_for("business")

    assert answer["outcome"] == "payment_required"
    assert answer["checkout_url"] == (await acme.stripe_invoices())[-1].hosted_invoice_url
    assert (await acme.plan(), (await acme.meter())["limit"]) == ("pro", 10_000)

    await acme.pay_open_invoice()

    assert await acme.plan() == "business"
    assert fields(await acme.meter(), "current", "remaining") == (4_000, 96_000)
    assert await acme.invoice_totals() == [29_900, 20_000]


async def test_an_upgrade_that_is_never_paid_loses_no_overage(either_world):
    world = either_world
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    await world.go_to("04-16")
    await acme.switch_card(FAILS_LATER)
    assert (await acme.ask_for("business"))["outcome"] == "payment_required"
    await acme.switch_card("4242424242424242")

    await world.go_to("05-02")

    assert await acme.plan() == "pro"
    assert sum(await acme.invoice_totals()) == 29_900 + 29_900 + 500


async def test_a_preview_changes_nothing_and_its_amount_is_what_is_charged(world):
    acme = world.account()
    first = await acme.post("/checkout/preview", plan="pro")
    assert fields(first, "outcome", "amount_due_cents", "currency") == ("checkout", 29_900, "eur")
    await acme.subscribe("pro")
    await acme.use("chat", 10_100)
    await world.go_to("04-16")

    preview = await acme.post("/checkout/preview", plan="business")

    assert fields(preview, "outcome", "amount_due_cents") == ("upgraded", 20_000)
    assert [line["amount_cents"] for line in preview["lines"]] == [-14_950, 34_950]
    assert await acme.plan() == "pro"
    await world.advance(minutes=61)
    assert refusal(await acme.try_ask_for("business", proration_date=preview["proration_date"]))[0] == 422

    preview = await acme.post("/checkout/preview", plan="business")
    await world.advance(minutes=59)
    await acme.ask_for("business", proration_date=preview["proration_date"])
    assert await acme.invoice_totals() == [29_900, preview["amount_due_cents"]]


async def test_monthly_to_yearly_keeps_the_subscription_and_moves_its_timers(start_world):
    world = await start_world("traces")
    acme = await world.subscribe("scale")
    subscription_id = (await acme.get("/subscription"))["id"]
    await acme.use("traces", 101_000)
    await world.go_to("04-11")

    preview = await acme.post("/checkout/preview", planId="scale_annual")
    assert ok(await acme.try_post("/checkout", planId="scale_annual", **LINKS))["outcome"] == "upgraded"
    await world.advance(hours=2)

    # 199,000 less two thirds of 19,900, then the 300 of overage from the window that the change cut short.
    assert preview["amount_due_cents"] == 185_733
    assert await acme.invoice_totals() == [19_900, 185_733, 300]
    subscription = await acme.get("/subscription")
    assert fields(subscription, "id", "interval") == (subscription_id, "yearly")
    assert subscription["current_period_end"] == "2028-04-11T00:00:00Z"
    assert fields(await acme.meter("traces"), "current", "resets_at") == (0, "2027-05-11T00:00:00Z")

    await acme.use("traces", 102_000)
    await world.go_to("05-10")
    assert await acme.invoice_totals() == [19_900, 185_733, 300]
    await world.go_to("05-12")
    assert await acme.invoice_totals() == [19_900, 185_733, 300, 600]


@pytest.mark.parametrize(
    ("interval", "target", "renewal", "totals"),
    [
        ("monthly", "monthly", "2027-05-01", [59_900, 19_900 + 100]),
        ("monthly", "yearly", "2027-05-01", [59_900, 199_000 + 100]),
        ("yearly", "monthly", "2028-04-01", [599_000, 100, 19_900]),
    ],
)
async def test_a_downgrade_waits_for_the_end_of_the_period(start_world, interval, target, renewal, totals):
    world = await start_world("traces")
    acme = await world.subscribe("governance", interval)
    await acme.use("traces", 501_000)

    assert (await acme.ask_for("scale", interval=target))["outcome"] == "scheduled"

    subscription = await acme.get("/subscription")
    assert subscription["plan"] == "governance"
    assert subscription["scheduled_change"] == {
        "addons": {},
        "plan": "scale",
        "interval": target,
        "at": f"{renewal}T00:00:00Z",
    }
    await world.go_to(f"{renewal}T03:00")
    assert fields(await acme.get("/subscription"), "plan", "interval", "scheduled_change") == ("scale", target, None)
    assert sum(await acme.invoice_totals()) == sum(totals)


async def test_cancelling_after_scheduling_a_downgrade_ends_with_no_further_fee(start_world):
    world = await start_world("traces")
    acme = await world.subscribe("governance")
    await acme.ask_for("scale")

    assert fields(await acme.cancel(), "cancel_at_period_end", "scheduled_change") == (True, None)

    await world.go_to("06-02")
    assert await acme.plan() == "sandbox"
    assert await acme.invoice_totals() == [59_900]


async def test_resuming_undoes_a_downgrade_and_upgrading_undoes_a_cancellation(start_world):
    world = await start_world("traces")
    acme = await world.subscribe("governance")
    await acme.ask_for("scale")
    assert (await acme.post("/resume"))["scheduled_change"] is None

    await acme.cancel()
    await acme.ask_for("enterprise")

    await world.go_to("05-02")
    assert await acme.plan() == "enterprise"
    assert await acme.invoice_totals() == [59_900, 90_000, 149_900]


async def test_the_portals_cancellation_reads_as_one_and_can_be_resumed(world):
    acme = await world.subscribe("pro")
    portal = await acme.post("/portal", return_url="https://example.com")
    assert portal["portal_url"].startswith(world.sandbox_url)

    await world.control(f"/portal/{await acme.customer_id()}/cancel")
    assert (await acme.stripe_subscription()).cancel_at_period_end is False
    assert (await acme.get("/status"))["cancel_at_period_end"] is True

    assert (await acme.post("/resume"))["cancel_at_period_end"] is False
    assert (await acme.stripe_subscription()).cancel_at is None


async def test_a_cancellation_takes_effect_on_the_instant_with_no_worker(world):
    acme = await world.subscribe("pro")
    await acme.cancel()
    await world.settle()
    await world.stop_worker()

    await world.go_to("04-30T23:59:59", wait=False)
    assert await acme.plan() == "pro"
    await world.go_to("05-01", wait=False)
    assert fields(await acme.get("/status"), "plan", "has_subscription") == ("free", False)
    assert refusal(await acme.try_use("chat", 101)) == (429, "limit_exceeded")
    await world.start_worker()


async def test_a_change_made_in_stripes_dashboard_is_followed(world):
    acme = await world.subscribe("business")
    await world.go_to("04-16")

    await dashboard.swap_price(acme, await dashboard.price_of(world, "pro"), proration_behavior="none")

    assert await acme.plan() == "pro"
    await acme.use("chat", 10_100)
    await world.go_to("05-02")
    assert await acme.invoice_totals() == [69_900, 29_900 + 500]


async def test_a_second_upgrade_in_one_period_credits_the_first(start_world):
    world = await start_world("agents")
    await world.go_to("05-12T21:07:23")
    acme = await world.subscribe("solo")

    for moment, plan in (("05-20T11:08:14", "label"), ("06-01", "network")):
        await world.go_to(moment)
        await acme.ask_for(plan)

    # Each line to nearest: 11,254.8 less 2,190.5, then 19,123.2 less 5,710.1.
    assert await acme.invoice_totals() == [2_900, 11_255 - 2_191, 19_123 - 5_710]
