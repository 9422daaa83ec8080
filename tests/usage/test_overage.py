"""Every unit of overage is billed once, whichever way and however late."""

import pytest

from harness.installation import BY_INVOICE, example
from tests.support import dashboard
from tests.support.account import fields
from tests.support.waiting import until


async def overage_items(account):
    return (await account.world.stripe.invoice_items.list_async({"customer": await account.customer_id()})).data


async def test_cancelling_at_once_in_stripe_bills_a_last_invoice(either_world):
    acme = await either_world.subscribe("pro")
    await acme.use("chat", 10_500)
    await either_world.go_to("04-10")

    await dashboard.cancel_at_once(acme)
    await either_world.advance(hours=2)

    assert await acme.plan() == "free"
    assert [(invoice.total, invoice.status) for invoice in await acme.stripe_invoices()][1:] == [(2_500, "paid")]


async def test_a_worker_killed_after_stripe_took_the_item_and_back_25_hours_later_makes_one(items_world):
    world = items_world
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_500)
    await world.go_to("04-30")
    await world.stop_worker()
    await world.fault("hang_after", "/v1/invoiceitems", "POST")

    async with world.process("worker"):
        await world.go_to("05-01T00:05", wait=False)
        await until(lambda: overage_items(acme))
    await world.advance(hours=25, wait=False)
    await world.start_worker()
    await world.advance(hours=2)

    assert [item.amount for item in await overage_items(acme)] == [2_500]
    assert await acme.invoice_totals() == [29_900, 32_400]


@pytest.mark.parametrize("fault", ["500", "500_after", "lost_reply"])
async def test_stripe_failing_at_each_step_of_an_invoice_of_our_own_makes_one(start_world, fault):
    world = await start_world("traces")
    acme = await world.subscribe("scale", "yearly")
    await acme.use("traces", 110_000)
    await world.fault(fault, "/v1/invoiceitems", "POST")
    await world.fault(fault, "/v1/invoices/", "POST")
    await world.fault(fault, "/v1/invoices", "POST")

    await world.go_to("05-02")

    assert [(invoice.total, invoice.status) for invoice in await acme.stripe_invoices()][1:] == [(3_000, "paid")]


async def test_a_worker_down_past_the_drafts_hour_bills_at_once_and_not_a_cycle_later(either_world):
    world = either_world
    acme = await world.subscribe("pro")
    await world.stop_worker()
    await acme.use("chat", 10_500)
    await world.go_to("05-01T05:00", wait=False)

    await world.start_worker()
    await world.advance(hours=2)

    assert await acme.invoice_totals() == [29_900, 29_900, 2_500]
    await world.go_to("06-02")
    assert await acme.invoice_totals() == [29_900, 29_900, 2_500, 29_900]


async def test_an_event_stamped_in_a_closed_window_is_billed_once_at_that_windows_rate(either_world):
    world = either_world
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    await world.go_to("05-16T12:00")
    await acme.ask_for("business")

    for _ in range(2):
        late = await acme.use("chat", 40, timestamp="2027-04-29T10:00:00+02:00")
    await world.advance(days=1)

    assert fields(late, "overage", "used", "limit") == (40, 10_180, 10_000)
    assert await acme.invoice_totals() == [29_900, 30_400, 20_000, 400]
    assert (await acme.meter())["current"] == 0


async def test_late_usage_after_the_subscription_and_its_workflow_have_ended_is_billed(world):
    acme = await world.subscribe("pro")
    await acme.cancel()
    await world.go_to("05-03")
    await acme.workflow.result()

    await acme.use("chat", 10_100, timestamp="2027-04-30T00:00:00Z")
    await world.advance(days=1)

    assert await acme.invoice_totals() == [29_900, 500]


async def test_a_yearly_plan_has_a_monthly_allowance_and_monthly_overage_invoices(start_world):
    world = await start_world("traces")
    acme = await world.subscribe("scale", "yearly")

    await acme.use("traces", 101_234)
    await world.go_to("05-01T02:00")
    assert await acme.invoice_totals() == [199_000, 370]
    await acme.use("traces", 100_500)
    await world.go_to("06-01T02:00")
    assert await acme.invoice_totals() == [199_000, 370, 150]

    await world.go_to("2028-03-15")
    await acme.use("traces", 102_000)
    await world.go_to("2028-04-02")
    assert await acme.invoice_totals() == [199_000, 370, 150, 199_600]


@pytest.mark.parametrize("catalog", [example("traces"), example("traces", BY_INVOICE)], ids=["meter", "invoice"])
async def test_many_small_events_are_rounded_once_and_billions_overflow_nothing(start_world, catalog):
    world = await start_world(catalog)
    acme = await world.subscribe("enterprise")
    await acme.use("traces", 2_000_000)
    for _ in range(3):
        await acme.post("/usage/batch", events=[{"event": "traces", "quantity": 5}] * 823)
        await world.advance(days=1)

    await world.go_to("05-02")
    assert await acme.invoice_totals() == [149_900, 149_900 + 617]

    assert (await acme.use("traces", 5_002_000_000))["overage"] == 5_000_000_000
    await world.go_to("06-02")
    assert (await acme.invoice_totals())[2:] == [149_900 + 250_000_000]


async def test_overage_under_stripes_minimum_closes_with_no_failure(either_world):
    acme = await either_world.subscribe("pro")
    await acme.use("chat", 10_006)
    await acme.cancel()

    await either_world.go_to("05-02")

    assert [(invoice.total, invoice.status) for invoice in await acme.stripe_invoices()][1:] == [(30, "paid")]
    assert [event["data"]["overage_cents"] for event in await acme.events("period.closed")] == [30]
    assert await acme.events("payment.failed") == []
    assert (await acme.workflow.result())["next_step"] is None


async def test_only_overage_goes_to_stripes_meters_and_in_one_report_however_many_events(world):
    acme = await world.subscribe("pro")
    await acme.use("chat", 9_990)
    await acme.post("/usage/batch", events=[{"event": "chat"}] * 510)

    await world.advance(minutes=1)
    assert len(await world.stripe_calls("/v1/billing/meter_events")) == 1

    await world.go_to("05-02")
    assert await acme.invoice_totals() == [29_900, 32_400]
    assert await overage_items(acme) == []


async def test_a_report_that_stripe_calls_a_duplicate_is_a_success_and_others_go_on(world):
    acme, zeta = await world.subscribe("pro"), await world.subscribe("pro")
    await acme.use("chat", 10_100)
    await world.fault("500_after", "/v1/billing/meter_events")
    await world.settle()
    await zeta.use("chat", 10_200)

    await world.go_to("05-02")

    assert 400 in [call["status"] for call in await world.stripe_calls("/v1/billing/meter_events")]
    assert world.logged("meter_report_refused") == []
    assert (await acme.invoice_totals(), await zeta.invoice_totals()) == ([29_900, 30_400], [29_900, 30_900])


async def test_a_report_of_unknown_fate_is_not_resent_once_stripe_may_have_forgotten_it(world):
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    await world.fault("lost_reply", "/v1/billing/meter_events", count=99)
    await world.settle()
    await world.advance(hours=25, wait=False)
    await world.clear_faults()
    await world.forget_stripe_calls()

    await world.go_to("05-02")

    assert await world.stripe_calls("/v1/billing/meter_events") == []
    assert await acme.invoice_totals() == [29_900, 30_400]


async def test_what_the_meters_missed_is_billed_as_an_item(world):
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    await world.settle()
    await world.fault("500", "/v1/billing/meter_events", count=999)
    await acme.use("chat", 60)

    await world.go_to("05-02")

    assert await acme.invoice_totals() == [29_900, 30_400, 300]
