"""A favour is not a penalty, and overage is treated alike on whichever invoice it goes."""

from tests.support import dashboard
from tests.support.account import FAILS_LATER
from tests.support.small_and_large import catalog


async def given_free_time(world):
    acme = await world.subscribe("small")
    await acme.use("units", 150)
    await world.go_to("04-11")
    await dashboard.update_subscription(acme, trial_end=dashboard.unix("05-06"), proration_behavior="none")
    return acme


async def test_a_payer_who_is_given_free_time_keeps_overage(either_world):
    acme = await given_free_time(either_world)

    assert (await acme.use("units", 150))["overage"] == 100
    await either_world.go_to("05-07")

    assert sum(await acme.invoice_totals()) == 2 * 1_800 + 2 * 1_100
    assert ((await acme.get("/subscription"))["trial"], await acme.events("trial.ending")) == (None, [])


async def owing_in_free_time(start_world):
    """The invoice that opens the free time has April's metered overage, and fails."""
    world = await start_world(catalog('overage_billing = "meter"\ngrace_days = 7'))
    acme = await world.subscribe("small")
    await acme.use("units", 150)
    await acme.switch_card(FAILS_LATER)
    await world.go_to("04-11")
    await dashboard.update_subscription(acme, trial_end=dashboard.unix("05-06"), proration_behavior="none")
    assert (await acme.stripe_subscription()).status == "past_due"
    return world, acme


async def test_free_time_opens_its_window_though_the_invoice_that_opens_it_fails(start_world):
    world, acme = await owing_in_free_time(start_world)

    assert (await acme.use("units", 150))["overage"] == 100
    await acme.switch_card("pm_card_visa")
    await acme.pay_open_invoice()
    await world.go_to("04-20")

    assert ((await acme.stripe_subscription()).status, await acme.plan()) == ("trialing", "small")
    assert (await acme.meter("units"))["current"] == 150
    await world.go_to("05-07")
    assert sum(await acme.invoice_totals()) == 2 * 1_800 + 2 * 1_100


async def test_free_time_does_not_outlast_the_grace_of_an_unpaid_invoice(start_world):
    world, acme = await owing_in_free_time(start_world)

    await world.go_to("04-17")
    assert await acme.plan() == "small"
    await world.go_to("04-19")
    assert await acme.plan() == "free"


async def test_an_upgrade_keeps_the_free_time(world):
    acme = await given_free_time(world)

    await acme.ask_for("large")

    assert (await acme.plan(), (await acme.stripe_subscription()).trial_end) == ("large", dashboard.unix("05-06"))


async def test_going_yearly_in_free_time_leaves_the_days_before_as_they_were(world):
    acme = await given_free_time(world)
    await acme.use("units", 50)
    await world.go_to("04-20")

    await acme.ask_for("large", interval="yearly")

    assert (await acme.use("units", 10, timestamp="2027-04-15T00:00:00Z"))["overage"] == 10
    await world.go_to("04-21")
    assert (await acme.invoice_totals())[-1] == 110


async def last_total(account, after="05-02"):
    await account.world.go_to(after)
    return (await account.invoice_totals())[-1]


async def test_a_coupon_for_the_plan_alone_does_not_discount_overage(world):
    acme = await world.subscribe("small", "yearly")
    product = (await acme.stripe_subscription()).items.data[0].price.product
    await dashboard.add_coupon(acme, percent_off=50, applies_to={"products": [product]})

    await acme.use("units", 150)

    assert await last_total(acme) == 1_100


async def test_late_overage_gets_the_discount_that_its_window_had(world):
    acme = await world.subscribe("small", "yearly")
    await world.go_to("04-05")
    await dashboard.add_coupon(acme, percent_off=50, duration="repeating", duration_in_months=1)
    await world.go_to("05-10")

    await acme.use("units", 150, timestamp="2027-04-20T00:00:00Z")

    assert await last_total(acme, "05-11") == 550


async def test_late_overage_gets_what_the_renewal_left_of_a_fixed_discount(world):
    acme = await world.subscribe("small")
    await dashboard.add_coupon(acme, amount_off=2_000, currency="usd", duration="once")
    await world.go_to("05-02")

    await acme.use("units", 150, timestamp="2027-04-20T00:00:00Z")

    assert await last_total(acme, "05-03") == 900


async def test_overage_and_a_downgrade_keep_the_items_tax_and_discount(either_world):
    world, acme = either_world, await either_world.subscribe("large")
    rate = await world.stripe.tax_rates.create_async({"display_name": "VAT", "percentage": 10, "inclusive": False})
    item = {"tax_rates": [rate.id], "discounts": [{"coupon": await dashboard.coupon(world, percent_off=50)}]}
    item_id = (await acme.stripe_subscription()).items.data[0].id
    await dashboard.update_subscription(acme, items=[{"id": item_id, **item}], proration_behavior="none")
    await acme.use("units", 800)
    await acme.ask_for("small")
    await world.go_to("05-02")

    await acme.use("units", 400, timestamp="2027-04-20T00:00:00Z")
    await world.go_to("05-03")

    assert await acme.invoice_totals() == [4_800, 990 + 550, 550]


async def test_a_customer_who_is_sent_invoices_can_upgrade_and_is_sent_overage(world):
    acme = world.account()
    await acme.put("/account", email="billing@example.com")
    await acme.ask_for("small")
    price = await dashboard.price_of(world, "small", "yearly")
    await dashboard.add_subscription(
        world, await acme.customer_id(), price, collection_method="send_invoice", days_until_due=45
    )
    await world.settle()

    assert (await acme.ask_for("large", interval="yearly"))["outcome"] == "upgraded"
    await acme.use("units", 800)
    await world.go_to("05-02")

    overage = (await acme.stripe_invoices())[-1]
    assert (overage.total, overage.collection_method, overage.status) == (1_000, "send_invoice", "open")


async def test_a_credit_for_overage_has_the_discount_that_the_charge_had(world):
    acme = await world.subscribe("small")
    await dashboard.add_coupon(acme, percent_off=50)
    await acme.use("units", 150)
    await world.go_to("05-01T00:10")
    [item] = (await world.stripe.invoice_items.list_async({"customer": await acme.customer_id()})).data
    copy = {name: item[name] for name in ("customer", "invoice", "amount", "currency")}
    await world.stripe.invoice_items.create_async(copy | {"metadata": item.metadata.to_dict()})

    await world.go_to("05-02")

    assert await acme.invoice_totals() == [1_800, 900 + 550 + 550, -550]


async def test_a_customers_discount_is_given_to_overage_unless_the_subscription_has_its_own(world):
    plain, favoured = await world.subscribe("small", "yearly"), await world.subscribe("small", "yearly")
    await dashboard.add_coupon(favoured, percent_off=10)
    half = await dashboard.coupon(world, percent_off=50)
    for account in (plain, favoured):
        await world.control(f"/customers/{await account.customer_id()}/discount", coupon=half)
        await account.use("units", 150)

    assert (await last_total(plain), await last_total(favoured)) == (550, 990)
