"""Several licensed items with quantities. April has 30 days, so the 16th is half way."""

import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, UPGRADE, at


async def team(world, seats=3):
    """A plan at 50.00 with seats at 10.00, bought in Checkout. Returns it and the seats' item."""
    line_items = [
        {"price": await world.price(5_000), "quantity": 1},
        {"price": await world.price(1_000, name="Seat"), "quantity": seats},
    ]
    session = await world.checkout(None, line_items=line_items)
    assert f"Seat x {seats}" in (await world.http.get(session.url)).text
    plan = await world.v1.subscriptions.retrieve_async((await world.pay(session)).subscription)
    return plan, plan.items.data[1].id


def amounts(invoice):
    return [line.amount for line in invoice.lines]


def quantities(plan):
    return [item.quantity for item in plan.items]


async def test_only_the_changed_item_is_prorated(world):
    plan, seats = await team(world)
    await world.go_to("04-21")
    change = {"items": [{"id": seats, "quantity": 5}], "proration_date": at("04-16")}
    details = change | {"proration_behavior": "always_invoice"}
    preview = await world.v1.invoices.create_preview_async({"subscription": plan.id, "subscription_details": details})
    invoice = (await world.update(plan, **change, **UPGRADE)).latest_invoice
    assert amounts(preview) == amounts(invoice) == [-1_500, 2_500]
    assert "Remaining time on Seat x 5" in (await world.http.get(invoice.hosted_invoice_url)).text

    added = await world.update(plan, items=[{"price": await world.price(300), "quantity": 2}], **UPGRADE)
    assert amounts(added.latest_invoice) == [200]
    await world.update(plan, items=[{"id": added.items.data[2].id, "deleted": True}])
    await world.update(plan, items=[{"id": seats, "quantity": 0}], proration_behavior="none")
    await world.go_to("05-02")
    assert amounts((await world.invoices(plan))[-1]) == [-200, 5_000, 0]


async def test_seats_wait_for_payment_or_for_the_next_phase(world):
    plan, seats = await team(world)
    await world.go_to("04-16")
    await world.use_card(plan, FAILS_LATER)
    for refused in ({"tax_rates": [await world.tax_rate(10)]}, {"metadata": {"a": "b"}}, {"deleted": True}):
        with pytest.raises(stripe.InvalidRequestError, match="cannot be used with pending_if_incomplete"):
            await world.update(plan, items=[{"id": seats, **refused}], **UPGRADE)
    items = [{"id": seats, "quantity": 4}, {"price": await world.price(200)}]
    waiting = await world.update(plan, items=items, **UPGRADE)
    assert (quantities(waiting), amounts(waiting.latest_invoice)) == ([1, 3], [-1_500, 2_000, 100])
    await world.control(f"invoices/{waiting.latest_invoice.id}/pay")
    plan = await world.reread(plan)
    assert quantities(plan) == [1, 4, 1]

    schedule = await world.v1.subscription_schedules.create_async({"from_subscription": plan.id})
    now = [{"price": item.price.id, "quantity": item.quantity} for item in plan.items]
    phases = [
        {"items": now, "start_date": at("04-01"), "end_date": at("05-01")},
        {"items": [now[0], now[1] | {"quantity": 2}]},
    ]
    await world.v1.subscription_schedules.update_async(schedule.id, {"phases": phases})
    await world.go_to("05-01")
    assert amounts((await world.invoices(plan))[-1]) == [5_000, 2_000]


async def test_cancelling_at_once_credits_every_item(world):
    plan, _ = await team(world)
    await world.go_to("04-16")
    params = {"prorate": True, "invoice_now": True, "cancellation_details": {"feedback": "unused"}}
    await world.v1.subscriptions.cancel_async(plan.id, params)
    details = (await world.update(plan, cancellation_details={"comment": "Bye"})).cancellation_details
    assert (details.reason, details.feedback, details.comment) == ("cancellation_requested", "unused", "Bye")
    await world.go_to("04-17")
    assert (await world.v1.customers.retrieve_async(plan.customer)).balance == -4_000


async def test_a_call_takes_twenty_items(world):
    items = [{"price": await world.price(100), "quantity": 1} for _ in range(21)]
    plan = await world.start(100, items=items[:20])
    for call in (
        world.checkout(None, line_items=items),
        world.start(100, items=items),
        world.update(plan, items=items),
        world.v1.invoices.create_preview_async({"subscription_details": {"items": items}}),
    ):
        with pytest.raises(stripe.InvalidRequestError, match="at most 20"):
            await call
    assert len((await world.update(plan, items=items[20:])).items.data) == 21


async def test_a_subscription_can_change_only_so_often(world):
    plan, seats = await team(world)

    async def set_seats(quantity, behavior, key=None):
        form = {"items[0][id]": seats, "items[0][quantity]": quantity, "proration_behavior": behavior}
        headers = {"Idempotency-Key": key} if key else {}
        return (await world.request("POST", f"/v1/subscriptions/{plan.id}", data=form, headers=headers)).status_code

    assert [await set_seats(4 + each, "always_invoice") for each in range(10)] == [200] * 9 + [429]
    await world.go_to("04-01T00:01")
    assert [await set_seats(20 + each, "always_invoice") for each in range(10)] == [200] * 10
    await world.go_to("04-01T02:00")
    assert await set_seats(50, "always_invoice") == 429
    assert {await set_seats(100 + each, "none") for each in range(200)} == {200}
    assert await set_seats(1, "none", "retried") == 429
    await world.go_to("04-01T03:00")
    assert await set_seats(1, "none", "retried") == 200


async def test_a_free_plan_needs_a_card_only_once_there_is_something_to_charge(world):
    assert (await world.subscribe(0)).default_payment_method
    plan = await world.subscribe(0, payment_method_collection="if_required")
    assert (plan.status, plan.default_payment_method, await world.totals(plan)) == ("active", None, [0])
    await world.go_to("04-16")
    paid = await world.price(2_000)
    for params in (UPGRADE, {"proration_behavior": "always_invoice"}):
        with pytest.raises(stripe.InvalidRequestError, match="no default payment method"):
            await world.swap(plan, paid, **params)
    await world.use_card(plan, "pm_card_visa")
    plan = await world.swap(plan, paid, **UPGRADE)
    assert (amounts(plan.latest_invoice), plan.billing_cycle_anchor) == ([1_000], at("04-01"))
    with pytest.raises(stripe.InvalidRequestError, match="subscription mode"):
        await world.checkout(await world.price(500, None), mode="payment", payment_method_collection="if_required")


async def test_a_card_added_in_the_portal_saves_a_trial(world):
    trial = {"trial_period_days": 7, "trial_settings": {"end_behavior": {"missing_payment_method": "cancel"}}}
    kept = await world.start(1_000, customer=await world.customer(None), **trial)
    lost = await world.subscribe(1_000, subscription_data=trial, payment_method_collection="if_required")
    params = {"customer": kept.customer, "flow_data": {"type": "payment_method_update"}}
    portal = await world.v1.billing_portal.sessions.create_async(params)
    await world.http.post(portal.url, data={"card": "pm_card_visa"})
    await world.go_to("04-09")
    assert [(await world.reread(each)).status for each in (kept, lost)] == ["active", "canceled"]
    assert [await world.totals(each) for each in (kept, lost)] == [[0, 1_000], [0]]
    with pytest.raises(stripe.InvalidRequestError, match="48 hours"):
        await world.checkout(await world.price(1_000), subscription_data={"trial_end": at("04-10")})


async def test_a_yearly_plans_prorations_can_be_invoiced_monthly(world):
    """The year has 366 days, so a seat is 1.00 a day."""
    seat = await world.price(36_600, "year")
    plan = await world.start(0, items=[{"price": seat}], pending_invoice_item_interval={"interval": "month"})
    assert plan.next_pending_invoice_item_invoice == at("05-01")
    schedule = await world.v1.subscription_schedules.create_async({"from_subscription": plan.id})
    phases = [
        {"items": [{"price": seat}], "start_date": at("04-01"), "end_date": at("04-11")},
        {"items": [{"price": seat, "quantity": 2}], "end_date": at("04-12")},
    ]
    await world.v1.subscription_schedules.update_async(schedule.id, {"phases": phases})
    await world.go_to("06-10")
    assert await world.totals(plan) == [36_600, 35_600]
    assert (await world.invoices(plan))[1].billing_reason == "automatic_pending_invoice_item_invoice"

    more = [{"id": plan.items.data[0].id, "quantity": 3}]
    await world.update(plan, items=more, pending_invoice_item_interval="", cancel_at_period_end=True)
    await world.control("clock", to="2028-04-02")
    final = (await world.invoices(plan))[2]
    assert (final.total, final.status, final.billing_reason) == (29_600, "paid", "subscription_cycle")
