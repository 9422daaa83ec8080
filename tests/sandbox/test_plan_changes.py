import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, NEEDS_AUTHENTICATION, UPGRADE, at

RESET = {"billing_cycle_anchor": {"type": "now"}}


def price_of(subscription):
    return subscription.items.data[0].price.unit_amount


async def preview(world, subscription, **details):
    params = {"customer": subscription.customer, "subscription": subscription.id, "subscription_details": details}
    return await world.v1.invoices.create_preview_async(params)


async def schedule_change(world, subscription, price, *, keep=None, **next_phase):
    schedule = await world.v1.subscription_schedules.create_async({"from_subscription": subscription.id})
    items = [{"price": item.price.id} for item in subscription.items.data]
    present = {"items": items, **schedule.current_phase.to_dict(), **(keep or {})}
    phases = [present, {"items": [{"price": price}], **next_phase}]
    return await world.v1.subscription_schedules.update_async(schedule.id, {"phases": phases})


async def test_monthly_to_yearly_credits_unused_time_as_previewed(world):
    plan, yearly = await world.subscribe(3_000), await world.price(30_000, "year")
    await world.go_to("04-11")
    items = [{"id": plan.items.data[0].id, "price": yearly}]
    quoted = await preview(world, plan, items=items, proration_behavior="always_invoice", **RESET)
    assert (quoted.total, await world.totals(plan)) == (28_000, [3_000])
    changed = await world.swap(plan, yearly, **UPGRADE, **RESET)
    assert (changed.latest_invoice.total, changed.billing_cycle_anchor) == (28_000, at("04-11"))
    assert changed.items.data[0].current_period_end == at("04-11") + 366 * 86_400


async def test_a_new_interval_alone_leaves_the_anchor(world):
    plan = await world.subscribe(3_000)
    await world.go_to("04-11")
    changed = await world.swap(plan, await world.price(36_600, "year"), **UPGRADE)
    assert changed.billing_cycle_anchor == at("04-01")
    assert [line.amount for line in changed.latest_invoice.lines] == [-2_000, 35_600]


async def test_prorations_wait_for_the_renewal_by_default(world):
    plan = await world.subscribe(1_000)
    await world.go_to("04-11")
    await world.swap(plan, await world.price(500))
    assert [line.amount for line in (await preview(world, plan)).lines] == [-667, 333, 500]
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_000, 166]


async def test_a_credit_is_for_what_was_debited(world):
    plan = await world.subscribe(1_000)
    await world.swap(plan, await world.price(9_000), proration_behavior="none")
    await world.go_to("04-16")
    changed = await world.swap(plan, await world.price(4_000), **UPGRADE)
    assert [line.amount for line in changed.latest_invoice.lines] == [-500, 2_000]


@pytest.mark.parametrize("card", [FAILS_LATER, NEEDS_AUTHENTICATION])
async def test_a_pending_update_applies_when_its_invoice_is_paid(world, card):
    plan = await world.subscribe(1_000)
    await world.update(plan, cancel_at_period_end=True)
    await world.use_card(plan, card)
    held = await world.swap(plan, await world.price(3_000), cancel_at_period_end=False, **UPGRADE)
    assert (held.status, price_of(held), held.cancel_at_period_end) == ("active", 1_000, True)
    assert held.pending_update.subscription_items[0].price.unit_amount == 3_000
    await world.control(f"invoices/{held.latest_invoice.id}/pay", card=NEEDS_AUTHENTICATION)
    applied = await world.reread(plan)
    assert (price_of(applied), applied.pending_update, applied.cancel_at) == (3_000, None, None)


async def test_a_pending_update_is_replaced_by_the_next_and_expires(world, receiver):
    plan = await world.subscribe(1_000)
    await world.use_card(plan, FAILS_LATER)
    await world.swap(plan, await world.price(2_000), **UPGRADE)
    await world.swap(plan, await world.price(3_000), **UPGRADE)
    await world.go_to("04-01T23:00")
    after = await world.reread(plan)
    assert (after.status, price_of(after), after.pending_update) == ("active", 1_000, None)
    assert [each.status for each in await world.invoices(plan)] == ["paid", "void", "void"]
    assert "customer.subscription.pending_update_expired" in receiver.types


async def test_other_payment_behaviours_keep_nothing_or_everything(world):
    plan, dearer = await world.subscribe(1_000), await world.price(3_000)
    await world.use_card(plan, FAILS_LATER)
    with pytest.raises(stripe.CardError):
        await world.swap(plan, dearer, proration_behavior="always_invoice", payment_behavior="error_if_incomplete")
    assert (price_of(await world.reread(plan)), await world.totals(plan)) == (1_000, [1_000])
    stuck = await world.swap(plan, dearer, proration_behavior="always_invoice")
    assert (stuck.status, price_of(stuck)) == ("past_due", 3_000)


async def test_a_pending_update_refuses_what_stripe_does_not_list(world):
    plan = await world.subscribe(1_000, await world.metered_price(5))
    for params in ({"cancel_at": ""}, {"items": [{"id": plan.items.data[1].id, "deleted": True}]}):
        with pytest.raises(stripe.InvalidRequestError, match="pending_if_incomplete"):
            await world.update(plan, **params, **UPGRADE)


async def test_ending_a_trial_with_an_upgrade_bills_a_whole_period(world):
    plan = await world.subscribe(1_000, subscription_data={"trial_period_days": 14})
    await world.go_to("04-05")
    changed = await world.swap(plan, await world.price(3_000), trial_end="now", **UPGRADE)
    assert (changed.status, changed.latest_invoice.total) == ("active", 3_000)
    assert changed.items.data[0].current_period_end == at("05-05")


async def test_a_schedule_downgrades_at_period_end_and_then_lets_go(world):
    plan = await world.subscribe(3_000, await world.metered_price(5))
    await schedule_change(world, plan, await world.price(1_000), proration_behavior="none")
    await world.report(plan, 100)
    with pytest.raises(stripe.InvalidRequestError, match="managed by the subscription schedule"):
        await world.update(plan, cancel_at_period_end=True)
    await world.control(f"portal/{plan.customer}/cancel", answers=400)
    await world.go_to("06-02")
    assert await world.totals(plan) == [3_000, 1_500, 1_000]
    assert (await world.reread(plan)).schedule is None


async def test_a_released_schedule_changes_nothing(world):
    plan = await world.subscribe(3_000)
    schedule = await schedule_change(world, plan, await world.price(1_000))
    await world.v1.subscription_schedules.release_async(schedule.id)
    await world.go_to("05-02")
    assert await world.totals(plan) == [3_000, 3_000]


@pytest.mark.parametrize(("anchor", "totals"), [("phase_start", [3_000, 9_000]), ("automatic", [3_000])])
async def test_a_phase_with_a_new_interval_is_invoiced_only_if_it_resets_the_anchor(world, anchor, totals):
    plan = await world.subscribe(3_000)
    await schedule_change(world, plan, await world.price(9_000, "year"), billing_cycle_anchor=anchor)
    await world.go_to("05-02")
    assert await world.totals(plan) == totals


@pytest.mark.parametrize(("keep", "status"), [({"trial_end": at("04-15")}, "trialing"), ({}, "active")])
async def test_a_restated_phase_loses_the_trial_it_leaves_out(world, keep, status):
    plan = await world.subscribe(3_000, subscription_data={"trial_period_days": 14})
    await schedule_change(world, plan, await world.price(1_000), keep=keep)
    assert (await world.reread(plan)).status == status
