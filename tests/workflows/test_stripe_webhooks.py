"""A webhook only says where to look, so its order, number, shape and absence do not matter."""

import asyncio

from tests.support import dashboard
from tests.support.account import fields, refusal
from tests.support.waiting import until


async def test_the_state_is_stripes_present_one_whatever_the_order(world):
    await world.control("/webhooks", mode="hold")
    acme = await world.subscribe("pro")
    subscription = await acme.stripe_subscription()
    for cancelling in (True, False, True):
        await world.stripe.subscriptions.update_async(subscription.id, {"cancel_at_period_end": cancelling})
    assert await acme.plan() == "free"

    await world.control("/webhooks/release", order="reverse", repeat=2)

    assert fields(await acme.get("/status"), "plan", "cancel_at_period_end") == ("pro", True)
    assert len(await acme.events("plan.changed")) == 1
    assert [event["data"]["amount_cents"] for event in await acme.events("invoice.paid")] == [29_900]


async def test_a_webhook_that_overtakes_the_reply_to_its_cause_is_not_overwritten(start_world):
    world = await start_world(stripe_timeout_seconds=2)
    acme = await world.subscribe("pro")
    await world.fault("hang_after", "/v1/subscriptions/", "POST")

    upgrading = asyncio.create_task(acme.ask_for("business"))
    await until(lambda: world.sql("SELECT FROM inbox WHERE type = 'customer.subscription.updated'"))
    assert not upgrading.done()
    await world.stripe.subscriptions.update_async((await acme.stripe_subscription()).id, {"cancel_at_period_end": True})

    assert (await upgrading)["outcome"] == "upgraded"
    await world.settle()
    assert fields(await acme.get("/status"), "plan", "cancel_at_period_end") == ("business", True)
    assert len(await acme.stripe_subscriptions()) == 1
    assert await acme.invoice_totals() == [29_900, 40_000]


async def test_another_applications_events_change_nothing(world):
    acme = await world.subscribe("pro")
    before, price_id = await acme.get("/subscription"), await dashboard.foreign_price(world)

    for customer_id in (await dashboard.paying_customer(world), await acme.customer_id()):
        theirs = await dashboard.add_subscription(world, customer_id, price_id)
        await world.settle()
        await world.stripe.subscriptions.cancel_async(theirs.id)
    await dashboard.send_event(world, "radar.something.new", {"id": "x_1"})
    await world.settle()

    assert await acme.get("/subscription") | {"request_id": ""} == before | {"request_id": ""}
    assert [invoice["amount_cents"] for invoice in (await acme.get("/invoices"))["items"]] == [29_900]
    assert {line["status"] for line in world.logged("request") if "webhook" in line["route"]} == {200}
    assert world.logged("step_failed") == []


async def test_an_older_api_versions_payload_gives_the_same_result(world):
    await world.control("/webhooks", mode="drop")
    acme = await world.subscribe("pro")
    old_invoice = {"id": "in_1", "customer": await acme.customer_id(), "subscription": "sub_1", "paid": True}

    answer = await dashboard.send_event(
        world, "invoice.paid", old_invoice, api_version="2020-08-27", path="/api/stripe/webhook"
    )

    assert answer.status_code == 200
    assert await until(lambda: acme.is_on("pro"))


async def test_any_one_good_signature_is_enough_and_a_bad_or_old_one_is_refused(world):
    ours, event = world.identity.webhook_secret, ("invoice.paid", {"id": "in_1"})

    assert (await dashboard.send_event(world, *event, secrets=["whsec_rolled", ours])).status_code == 200
    assert refusal(await dashboard.send_event(world, *event, secrets=["whsec_other"])) == (400, "invalid_signature")
    assert refusal(await dashboard.send_event(world, *event, age=301)) == (400, "invalid_signature")
    assert refusal(await world.web.post("/api/stripe/webhook", json={"id": "evt"})) == (400, "invalid_signature")
    assert await world.sql("SELECT count(*) FROM inbox WHERE type = 'invoice.paid'") == [(1,)]


async def test_a_live_event_changes_nothing_under_a_test_key(world):
    await world.control("/webhooks", mode="drop")
    acme = await world.subscribe("pro")

    answer = await dashboard.send_event(world, "invoice.paid", {"customer": await acme.customer_id()}, livemode=True)
    await world.settle()

    assert answer.status_code == 200
    assert await acme.plan() == "free"
    await acme.post("/sync")


async def test_a_payloads_claims_are_not_believed(world):
    acme = world.account()
    await acme.ask_for("pro")
    price = {"id": await dashboard.price_of(world, "business")}
    claim = {
        "id": "sub_1",
        "customer": await acme.customer_id(),
        "status": "active",
        "items": {"data": [{"price": price}]},
    }

    await dashboard.send_event(world, "customer.subscription.created", claim)
    await world.settle()

    assert await acme.plan() == "free"


async def test_every_page_of_an_invoices_lines_is_read(items_world):
    world = items_world
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_500)
    pending = {"customer": await acme.customer_id(), "currency": "eur", "amount": 100}
    for number in range(23):
        await world.stripe.invoice_items.create_async(pending | {"description": f"Service {number}"})

    await world.go_to("05-03")
    await acme.post("/sync")

    renewal = (await acme.stripe_invoices())[-1]
    assert len([line async for line in renewal.lines.auto_paging_iter()]) == 25
    assert await acme.invoice_totals() == [29_900, 29_900 + 2_300 + 2_500]


async def test_a_live_subscription_is_found_behind_more_than_a_page_of_ended_ones(world):
    await world.control("/webhooks", mode="drop")
    acme = await world.subscribe("pro")
    customer_id, price_id = await acme.customer_id(), await dashboard.foreign_price(world, cents=0)
    for _ in range(101):
        await world.stripe.subscriptions.cancel_async(
            (await dashboard.add_subscription(world, customer_id, price_id)).id
        )

    assert (await acme.post("/sync"))["plan"] == "pro"
