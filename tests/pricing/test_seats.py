"""Add-ons and seats, from the catalogue to Stripe's invoices. April has 30 days."""

import pytest

from tests.support import dashboard
from tests.support.account import FAILS_LATER, LINKS, fields, refusal

CATALOG = """
currency = "usd"
default_plan = "free"
meters = { seats.resets = "never", searches.resets = "monthly" }
plans.free.included = { seats = 2, searches = 10 }

[plans.basic]
price = { monthly = "0", yearly = "0" }
included = { seats = 0, searches = 0 }

[plans.basic.addons.seat]
price = { monthly = "8", yearly = "96" }
grants.seats = 1
least = 1
follows = "seats"
decrease = "credit"

[plans.team]
price = { monthly = "30" }
included = { seats = 2, searches = 100 }
overage.searches = "0.10"
addons.seat = { price.monthly = "12", grants = { seats = 1, searches = 50 }, most = 10, follows = "seats" }
addons.sso = { name = "Single sign-on", price.monthly = "60", most = 1, features.sso = true }
addons.storage = { price.monthly = "3" }

[plans.business]
price = { monthly = "90", yearly = "900" }
included = { seats = 5, searches = 1000 }
addons.seat = { price = { monthly = "15", yearly = "150" }, grants.seats = 1, follows = "seats" }
addons.storage = { price = { monthly = "3", yearly = "30" } }
"""


@pytest.fixture
async def world(start_world):
    return await start_world(CATALOG)


async def subscribe(world, plan, interval="monthly", account=None, **addons):
    account = account or world.account()
    checkout = await account.ask_for(plan, interval=interval, addons=addons)
    await world.control(f"/checkout/{checkout['session_id']}/pay")
    return account


async def addons_of(account):
    return (await account.get("/subscription"))["addons"]


async def test_seats_are_charged_and_credited_by_the_days_that_are_left(world):
    acme = await subscribe(world, "basic", seat=10)
    for _ in range(10):
        await acme.use("seats")
    await world.advance(days=10)
    await acme.use("seats")
    await world.advance(days=5)
    assert await addons_of(acme) == {"seat": 11}
    await acme.use("seats", -1)
    await world.advance(days=16)
    # 80.00, then 80.00 + 8 x 20/30 - 8 x 15/30.
    assert await acme.invoice_totals() == [8_000, 8_133]


async def test_changes_are_gathered_and_a_yearly_plans_are_billed_within_the_month(world):
    acme = await subscribe(world, "basic", "yearly")
    await world.forget_stripe_calls()
    for quantity in [1] * 12 + [-1] * 2:
        await acme.use("seats", quantity)
    await world.advance(days=32)
    assert len(await world.stripe_calls("/v1/subscriptions/", "POST")) <= 3
    assert await acme.invoice_totals() == [9_600, 9 * 9_600]


async def test_a_released_seat_is_paid_for_until_the_renewal_and_can_be_reused(world):
    acme = await subscribe(world, "team")
    await acme.use("seats", 6)
    await world.advance(days=15)
    assert (await acme.meter("searches"))["limit"] == 300
    await acme.use("seats", -3)
    await world.advance(days=1)
    await acme.use("seats", 1)
    await world.advance(days=1)
    subscription = await acme.get("/subscription")
    assert (subscription["addons"]["seat"], subscription["scheduled_change"]["addons"]["seat"]) == (4, 2)
    assert refusal(await acme.try_use("seats", 9)) == (429, "limit_exceeded")
    await acme.cancel()
    await acme.post("/resume")
    await world.advance(days=14)
    assert await acme.invoice_totals() == [3_000, 4 * 1_200 + 3_000 + 2 * 1_200]
    assert (await acme.meter("searches"))["limit"] == 200


async def test_a_change_of_quantities_changes_only_what_it_names(world):
    acme = await subscribe(world, "team", storage=5)
    await world.advance(days=15)
    preview = await acme.post("/checkout/preview", addons={"sso": 1, "storage": 2})
    assert fields(preview, "outcome", "amount_due_cents") == ("upgraded", 3_000)
    await acme.post("/checkout", addons={"SSO": 1, "storage": 2}, **LINKS)
    subscription = await acme.get("/subscription")
    assert fields(subscription, "addons", "features") == ({"seat": 0, "sso": 1, "storage": 5}, {"sso": True})
    assert (await acme.ask_for("team", addons={"seat": 1}))["outcome"] == "upgraded"
    assert (await acme.ask_for("team", addons={"sso": 0}))["outcome"] == "scheduled"
    assert refusal(await acme.try_ask_for("team", addons={"seat": 1})) == (400, "already_on_plan")
    for wrong in ({"sso": 2}, {"sos": 1}):
        assert refusal(await acme.try_ask_for("team", addons=wrong)) == (422, "invalid_request")
    await world.advance(days=16)
    assert await acme.invoice_totals() == [4_500, 3_000, 600, 3_000 + 1_200 + 2 * 300]
    assert fields(await acme.get("/subscription"), "addons", "features") == ({"seat": 1, "sso": 0, "storage": 2}, {})
    assert [event["data"]["addons"] for event in await acme.events("plan.changed")][-1] == {"seat": 1, "storage": 2}


async def test_add_ons_go_along_through_an_upgrade_a_downgrade_and_a_migration(world):
    acme = world.account()
    await acme.use("seats", 2)
    await subscribe(world, "team", account=acme, sso=1, storage=2)
    await acme.use("seats", 4)
    await world.advance(days=15)
    preview = await acme.post("/checkout/preview", plan="business")
    await acme.ask_for("business")
    # Half of 90 + 15 + 6, less half of 30 + 4 x 12 + 60 + 6. The seats taken on the first day wait for the renewal.
    assert (preview["addons"], preview["amount_due_cents"]) == ({"seat": 1, "storage": 2}, 0)
    assert (await acme.invoice_totals())[-1] == 5_550 - 7_200
    await acme.ask_for("team")
    await acme.use("seats", 1)
    await world.advance(days=16)
    assert await addons_of(acme) == {"seat": 5, "sso": 0, "storage": 2}
    assert (await acme.invoice_totals())[-1] == 4_800 + 750 + 3_000 + 5 * 1_200 + 600

    await world.apply(CATALOG.replace('"12"', '"14"'))
    assert (await world.run("catalog", "migrate", "team"))[0] == 0
    await acme.ask_for("team", addons={"storage": 1})
    await world.advance(days=31)
    assert (await acme.invoice_totals())[-1] == 3_000 + 5 * 1_400 + 300


async def test_an_add_on_can_be_given_up_on_the_way_from_monthly_to_yearly(world):
    seated = await subscribe(world, "basic", account=world.account("seated"))
    signed_on = await subscribe(world, "team", account=world.account("signed-on"), sso=1)
    await world.advance(days=15)
    for account in (seated, signed_on):
        assert (await account.ask_for("business", interval="yearly"))["outcome"] == "upgraded"
        assert await addons_of(account) == {"seat": 0, "storage": 0}
    assert await seated.invoice_totals() == [800, 90_000 - 400]
    assert await signed_on.invoice_totals() == [9_000, 90_000 - 4_500]


async def test_an_increase_is_given_only_when_paid_and_a_debtor_adds_no_seats(world):
    acme = await subscribe(world, "team")
    await acme.switch_card(FAILS_LATER)
    assert (await acme.ask_for("team", addons={"sso": 1}))["outcome"] == "payment_required"
    assert (await addons_of(acme))["sso"] == 0
    await world.apply(CATALOG.replace("default_plan", "grace_days = 7\ndefault_plan"))
    await acme.use("searches", 200)
    await acme.cancel()
    await world.advance(days=40)
    await subscribe(world, "team", account=acme)
    await acme.use("seats", 2)
    refused = await acme.try_use("seats")
    assert (refusal(refused), refused.json()["error"]["details"]["reason"]) == (
        (429, "limit_exceeded"),
        "unpaid_invoice",
    )


async def test_seats_are_billed_even_if_the_subscription_ends_with_no_last_invoice(world):
    acme = await subscribe(world, "basic")
    await world.advance(days=15)
    await acme.use("seats", 4)
    await world.settle()
    await world.stripe.subscriptions.cancel_async((await acme.stripe_subscription()).id, {"prorate": True})
    await world.advance(days=1)
    # Three seats for half the month, and the credit for all four that was asked for in Stripe.
    assert await acme.invoice_totals() == [800, 3 * 400 - 4 * 400]


async def test_a_quantity_changed_in_stripe_is_followed(world):
    acme = await subscribe(world, "team", seat=1)
    seat = (await acme.stripe_subscription())["items"].data[1]
    await dashboard.update_subscription(acme, items=[{"id": seat.id, "quantity": 3}])
    await world.settle()
    assert ((await addons_of(acme))["seat"], (await acme.meter("searches"))["limit"]) == (3, 250)


async def test_an_imported_subscription_to_seats_alone_keeps_its_price(world):
    price = await dashboard.foreign_price(world, 500, "usd")
    await world.apply(CATALOG.replace("least = 1", f'least = 1\nstripe_prices = ["{price}"]'))
    acme = world.account()
    customer = await dashboard.paying_customer(world, account_id=acme.id)
    await world.stripe.subscriptions.create_async({"customer": customer, "items": [{"price": price, "quantity": 4}]})
    assert (await world.run("import"))[0] == 0
    assert fields(await acme.get("/subscription"), "plan", "addons") == ("basic", {"seat": 4})
    await world.advance(days=15)
    await acme.use("seats", 6)
    await world.advance(days=16)
    await acme.ask_for("business")
    assert (await acme.invoice_totals())[:2] == [2_000, 500 + 3_000]
    assert fields(await acme.get("/subscription"), "plan", "addons") == ("business", {"seat": 1, "storage": 0})


async def test_a_renewal_with_seats_and_tiers_takes_at_most_eight_calls_to_stripe(start_world):
    tiers = '{ tiers = [{ up_to = 300, price = "0.10" }, { up_to = 400, price = "0.05" }, { price = "0.01" }] }'
    world = await start_world('overage_billing = "invoice"' + CATALOG.replace('"0.10"', tiers))
    acme = await subscribe(world, "team", seat=2)
    await acme.use("seats", 4)
    await acme.use("searches", 500)
    await world.go_to("04-30")
    await world.forget_stripe_calls()

    await world.go_to("05-01T02:00")

    calls = [(call["method"], call["path"]) for call in await world.stripe_calls() if call["customer"]]
    assert len(calls) <= 8, calls
    # The fee, two seats, and 100 searches in each tier beyond the 200 that are included.
    assert (await acme.invoice_totals())[-1] == 3_000 + 2_400 + 1_000 + 500 + 100
