"""Calls that Stripe refuses unless they are made just so, and previews that must equal the charge."""

import pytest

from tests.support import dashboard
from tests.support.small_and_large import catalog


async def test_a_subscriber_with_a_coupon_goes_yearly_and_runs_over(either_world):
    world, acme = either_world, await either_world.subscribe("small")
    await dashboard.add_coupon(acme, percent_off=20)
    await world.go_to("05-16T12:00")

    quote = await acme.post("/checkout/preview", plan="small", interval="yearly")
    await acme.ask_for("small", interval="yearly", proration_date=quote["proration_date"])
    await acme.use("units", 150)
    await world.go_to("06-17")

    # A year at 14,400, less half of May's 1,440. Then 100 units at 11, less a fifth.
    assert quote["amount_due_cents"] == 13_680
    assert await acme.invoice_totals() == [1_800, 1_440, 13_680, 880]


async def test_checkout_opens_on_an_account_that_defaults_to_managed_payments(world):
    await world.control("/managed-payments", enabled=True)

    acme = await world.subscribe("small")
    await acme.buy("hundred")

    assert await acme.invoice_totals() == [1_800, 500]


async def test_an_upgrade_by_bank_debit_is_granted_when_the_money_arrives(world):
    acme = await world.subscribe("small", delayed="succeed")
    await world.go_to("04-16")

    assert (await acme.ask_for("large"))["outcome"] == "processing"
    assert await acme.plan() == "small"

    await world.go_to("04-20")
    assert (await acme.plan(), await acme.invoice_totals()) == ("large", [1_800, 1_500])


@pytest.mark.parametrize(("interval", "cents"), [("monthly", 1_500), ("yearly", 47_100)])
async def test_a_preview_equals_the_charge_with_usage_and_a_pending_item_outstanding(either_world, interval, cents):
    world, acme = either_world, await either_world.subscribe("small")
    await acme.use("units", 150)
    await world.go_to("04-16")
    await world.stripe.invoice_items.create_async(
        {"customer": await acme.customer_id(), "amount": 700, "currency": "usd"}
    )

    quote = await acme.post("/checkout/preview", plan="large", interval=interval)
    await acme.ask_for("large", interval=interval)

    assert quote["amount_due_cents"] == (await acme.invoice_totals())[1] == cents


async def test_an_upgrade_that_keeps_a_trial_is_quoted_and_charged_nothing(start_world):
    world = await start_world(catalog(trial="trial_days = 7"))
    acme = await world.subscribe("small")

    quote = await acme.post("/checkout/preview", plan="large", interval="yearly")
    await acme.ask_for("large", interval="yearly")

    assert (quote["amount_due_cents"], sum(await acme.invoice_totals()), await acme.plan()) == (0, 0, "large")


async def test_a_key_that_lacks_a_permission_parks_with_its_name_and_billing_goes_on_once_mended(world):
    acme = await world.subscribe("small", "yearly")
    await acme.use("units", 150)
    await world.control("/permissions", denied=["rak_invoice_write"])

    await world.go_to("05-02")

    [parked] = await world.differences()
    assert (parked.kind, "lacks rak_invoice_write" in parked.description) == ("parked", True)
    await world.control("/permissions", denied=[])
    assert (await world.run("account", "release", "--all"))[0] == 0
    await world.advance(hours=2)
    assert await acme.invoice_totals() == [18_000, 1_100]
