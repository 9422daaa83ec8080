import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, UPGRADE, at


async def scheduled(world, plan, *later, running=None, **params):
    schedule = await world.v1.subscription_schedules.create_async({"from_subscription": plan.id})
    present = {"items": [{"price": plan.items.data[0].price.id}], **schedule.current_phase.to_dict(), **(running or {})}
    return await world.v1.subscription_schedules.update_async(schedule.id, {"phases": [present, *later], **params})


async def phase(world, amount, item=None, **params):
    return {"items": [{"price": await world.price(amount), **(item or {})}], **params}


async def test_each_phase_brings_its_own_terms_and_the_last_can_cancel(world):
    plan = await world.start(1_000, customer=await world.customer(email="a@example.com"))
    coupon, rate = await world.coupon(percent_off=50, duration_in_months=1), await world.tax_rate(10)
    sent = {"collection_method": "send_invoice", "invoice_settings": {"days_until_due": 40}}
    schedule = await scheduled(
        world,
        plan,
        await phase(world, 2_000, {"tax_rates": [rate], "discounts": [{"coupon": coupon}]}),
        await phase(world, 2_000, trial=True),
        await phase(world, 4_000, discounts=[{"coupon": coupon}], metadata={"deal": "x"}, **sent),
        end_behavior="cancel",
    )
    await world.v1.coupons.delete_async(coupon)
    assert (await world.reread(plan)).cancel_at == at("08-01")
    await world.go_to("08-02")
    ended = await world.reread(plan)
    assert await world.totals(plan) == [1_000, 1_100, 0, 2_000]
    assert (ended.status, ended.metadata["deal"], ended.latest_invoice.due_date) == ("canceled", "x", at("08-10"))
    assert (await world.v1.subscription_schedules.retrieve_async(schedule.id)).status == "completed"


async def test_a_schedule_shows_the_subscriptions_terms_and_a_restated_phase_drops_them(world):
    rate, discounts = await world.tax_rate(10), [{"coupon": await world.coupon(percent_off=50)}]
    customer = await world.customer(email="a@example.com")
    item = {"tax_rates": [rate], "discounts": discounts}
    plan = await world.start(1_000, customer=customer, item=item, collection_method="send_invoice", days_until_due=9)
    schedule = await world.v1.subscription_schedules.create_async({"from_subscription": plan.id})
    [shown] = schedule.phases[0].items
    assert (shown.tax_rates[0].id, shown.discounts[0].discount) == (rate, plan.items.data[0].discounts[0])
    await world.v1.subscription_schedules.release_async(schedule.id)
    await scheduled(world, plan)
    bare = await world.reread(plan)
    assert (bare.items.data[0].tax_rates, bare.items.data[0].discounts, bare.days_until_due) == ([], [], 9)


async def test_a_phase_cannot_reuse_a_discount_that_has_ended_by_its_start(world):
    plan = await world.start(1_000, discounts=[{"coupon": await world.coupon(percent_off=50, duration_in_months=1)}])
    reused = {"discounts": [{"discount": plan.discounts[0]}]}
    with pytest.raises(stripe.InvalidRequestError, match="ends before the phase starts"):
        await scheduled(world, plan, await phase(world, 500, **reused), running=reused)
    schedule = (await world.reread(plan)).schedule
    running = {"items": [{"price": plan.items.data[0].price.id}], "start_date": at("04-01"), "end_date": at("07-01")}
    await world.v1.subscription_schedules.update_async(schedule, {"phases": [running | reused]})
    await world.go_to("05-02")
    [shown] = (await world.v1.subscription_schedules.retrieve_async(schedule)).phases
    assert (shown.discounts[0].discount, await world.totals(plan)) == (plan.discounts[0], [500, 1_000])


@pytest.mark.parametrize(("preserve", "cancel_at"), [(True, at("07-01")), (False, None)])
async def test_a_release_keeps_the_cancellation_only_if_asked(world, preserve, cancel_at):
    plan = await world.start(1_000, cancel_at=at("07-01"))
    schedule = await world.v1.subscription_schedules.create_async({"from_subscription": plan.id})
    assert (schedule.end_behavior, schedule.current_phase.end_date) == ("cancel", at("07-01"))
    with pytest.raises(stripe.InvalidRequestError, match="managed by the subscription schedule"):
        await world.update(plan, cancel_at="")
    await world.v1.subscription_schedules.release_async(schedule.id, {"preserve_cancel_date": preserve})
    assert (await world.reread(plan)).cancel_at == cancel_at


async def test_cancelling_a_schedule_ends_the_subscription_and_credits_unused_time(world):
    plan = await world.start(3_000)
    schedule = await scheduled(world, plan)
    await world.go_to("04-11")
    assert (await world.v1.subscription_schedules.cancel_async(schedule.id)).status == "canceled"
    assert ((await world.reread(plan)).status, await world.totals(plan)) == ("canceled", [3_000, -2_000])


async def test_a_direct_change_shows_in_the_running_phase_until_the_next_overwrites_it(world):
    plan, later, dearer = await world.start(3_000), await phase(world, 1_000), await world.price(6_000)
    schedule = await scheduled(world, plan, later | {"proration_behavior": "none"})
    await world.go_to("04-11")
    discounts = [{"coupon": await world.coupon(percent_off=50)}]
    changed = await world.swap(plan, dearer, discounts=discounts, billing_cycle_anchor={"type": "now"}, **UPGRADE)
    running, following = (await world.v1.subscription_schedules.retrieve_async(schedule.id)).phases
    assert (running.items[0].price, running.discounts[0].discount) == (dearer, changed.discounts[0])
    assert (following.items[0].price, following.start_date) == (later["items"][0]["price"], at("05-01"))
    await world.go_to("05-12")
    assert await world.totals(plan) == [3_000, 1_000, 1_000]


async def test_a_phase_change_voids_a_pending_update(world):
    plan = await world.start(3_000)
    await scheduled(world, plan, await phase(world, 1_000), running={"end_date": at("04-01T06:00")})
    await world.use_card(plan, FAILS_LATER)
    await world.swap(plan, await world.price(6_000), **UPGRADE)
    await world.go_to("04-01T06:00")
    after = await world.reread(plan)
    assert (after.pending_update, after.latest_invoice.status) == (None, "void")
    assert after.items.data[0].price.unit_amount == 1_000


async def test_a_phase_without_a_card_falls_back_on_the_default_settings(world):
    plan = await world.subscribe(1_000)
    attach = world.v1.payment_methods.attach_async
    usual, special = [(await attach("pm_card_visa", {"customer": plan.customer})).id for _ in range(2)]
    later = await phase(world, 500, default_payment_method=special), await phase(world, 500)
    await scheduled(world, plan, *later, default_settings={"default_payment_method": usual})
    for day, method in (("04-02", usual), ("05-02", special), ("06-02", usual)):
        await world.go_to(day)
        assert (await world.reread(plan)).default_payment_method == method
