import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, UPGRADE, at


@pytest.fixture
async def plan(world):
    return await world.subscribe(1_000, await world.metered_price("2.5"))


async def test_late_usage_counts_within_the_draft_hour_and_nowhere_after(world, plan):
    await world.report(plan, 100)
    await world.go_to("05-01T00:30")
    await world.report(plan, "20.2", timestamp=at("04-30"))
    assert await world.totals(plan) == [1_000, 1_250]
    await world.go_to("05-01T01:00")
    await world.report(plan, 1_000, timestamp=at("04-30"))
    await world.go_to("06-02")
    _, may, june = await world.invoices(plan)
    line = may.lines.data[1]
    assert (line.amount, str(line.quantity_decimal)) == (301, "120.2")
    assert (line.period.start, line.period.end) == (at("04-01"), at("05-01"))
    assert [each.amount for each in june.lines] == [1_000, 0]


async def test_an_identifier_is_a_duplicate_for_a_day_and_then_counts_again(world, plan):
    await world.report(plan, 10, identifier="batch-1")
    with pytest.raises(stripe.InvalidRequestError, match="already exists with identifier") as refused:
        await world.report(plan, 10, identifier="batch-1")
    assert (refused.value.code, refused.value.headers["stripe-should-retry"]) == (None, "false")
    await world.go_to("04-02")
    await world.report(plan, 10, identifier="batch-1")
    span = {"customer": plan.customer, "start_time": at("04-01"), "end_time": at("05-01")}
    meter = plan.items.data[1].price.recurring.meter
    assert (await world.v1.billing.meters.event_summaries.list_async(meter, span)).data[0].aggregated_value == 20


async def test_bad_events_are_accepted_and_not_counted_but_old_ones_are_refused(world, plan):
    await world.report(plan, "many")
    await world.report(plan, 5, event_name="unknown")
    await world.report(plan, 5, timestamp=at("04-01T00:06"))
    with pytest.raises(stripe.InvalidRequestError, match="35 days"):
        await world.report(plan, 5, timestamp=at("02-20"))
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_000, 1_000]


@pytest.mark.parametrize(("params", "totals"), [({}, [1_000]), ({"invoice_now": True}, [1_000, 250])])
async def test_cancelling_at_once_drops_usage_unless_invoiced(world, plan, params, totals):
    await world.report(plan, 100)
    await world.v1.subscriptions.cancel_async(plan.id, params)
    assert await world.totals(plan) == totals


async def test_the_final_invoice_is_a_draft_with_the_last_usage(world, plan):
    await world.report(plan, 100)
    await world.update(plan, cancel_at_period_end=True)
    await world.go_to("05-01")
    final = (await world.invoices(plan))[-1]
    assert (final.status, final.auto_advance, final.total) == ("draft", True, 250)


@pytest.mark.parametrize(("behavior", "renewal"), [("none", 1_070), ("create_prorations", 1_320)])
async def test_replacing_a_metered_item_forfeits_its_usage_without_proration(world, plan, behavior, renewal):
    dearer = await world.metered_price(7, "tokens")
    await world.report(plan, 100)
    await world.report(plan, 999, event_name="tokens")
    items = [{"id": plan.items.data[1].id, "deleted": True}, {"price": dearer}]
    await world.update(plan, items=items, proration_behavior=behavior)
    await world.report(plan, 10, event_name="tokens")
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_000, renewal]


async def test_an_upgrade_paid_at_once_leaves_usage_for_the_renewal(world, plan):
    await world.report(plan, 100)
    await world.swap(plan, await world.price(3_000), **UPGRADE)
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_000, 2_000, 3_250]


async def test_usage_is_lost_with_a_pending_update_that_expires(world, plan):
    await world.report(plan, 100)
    await world.use_card(plan, FAILS_LATER)
    await world.swap(plan, await world.price(3_000), **UPGRADE)
    await world.report(plan, 4)
    await world.go_to("05-01")
    billed = [(each.total, each.status) for each in await world.invoices(plan)]
    assert billed == [(1_000, "paid"), (2_250, "void"), (1_010, "draft")]


async def test_usage_in_a_trial_is_not_billed(world):
    plan = await world.subscribe(1_000, await world.metered_price(5), subscription_data={"trial_period_days": 7})
    await world.report(plan, 100)
    await world.go_to("05-09")
    assert await world.totals(plan) == [0, 1_000, 1_000]


async def test_a_deactivated_meter_counts_nothing_more(world, plan):
    await world.report(plan, 100)
    await world.v1.billing.meters.deactivate_async(plan.items.data[1].price.recurring.meter)
    await world.report(plan, 100)
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_000, 1_250]
    assert (await world.v1.billing.meters.list_async({"status": "active"})).data == []
