import pytest
import stripe

from tests.sandbox.harness import UPGRADE, at


async def price(world, amount, currency="usd", *, recurring=True, **options):
    params = {
        "product": (await world.v1.products.create_async({"name": "Plan"})).id,
        "currency": currency,
        "unit_amount": amount,
        "currency_options": {name: {"unit_amount": each} for name, each in options.items()},
    }
    return (await world.v1.prices.create_async(params | ({"recurring": {"interval": "month"}} if recurring else {}))).id


async def test_a_subscription_is_billed_in_its_currency_and_shows_the_prices_default(world):
    small, large = await price(world, 1_000, gbp=800), await price(world, 3_000, gbp=2_400)
    assert "currency_options" not in await world.v1.prices.retrieve_async(small)
    shown = await world.v1.prices.retrieve_async(small, {"expand": ["currency_options"]})
    assert [shown.currency_options[each].unit_amount for each in ("usd", "gbp")] == [1_000, 800]

    session = await world.pay(await world.checkout(small, currency="gbp"), local_currency="usd")
    plan = await world.v1.subscriptions.retrieve_async(session.subscription)
    assert (plan.currency, plan.items.data[0].price.currency, plan.items.data[0].price.unit_amount) == (
        "gbp",
        "usd",
        1_000,
    )
    await world.go_to("04-16")
    await world.swap(plan, large, **UPGRADE)
    for refused, why in (
        (await price(world, 500), "only supports usd"),
        (await price(world, 5, "gbp"), "same default"),
    ):
        with pytest.raises(stripe.InvalidRequestError, match=why):
            await world.update(plan, items=[{"price": refused}])

    schedule = await world.v1.subscription_schedules.create_async({"from_subscription": plan.id})
    phases = [
        {"items": [{"price": large}], "start_date": at("04-01"), "end_date": at("05-01")},
        {"items": [{"price": small}]},
    ]
    with pytest.raises(stripe.InvalidRequestError, match="The phase is in usd"):
        await world.v1.subscription_schedules.update_async(schedule.id, {"phases": phases})
    await world.v1.subscription_schedules.update_async(
        schedule.id, {"phases": [each | {"currency": "gbp"} for each in phases]}
    )
    item = {"customer": plan.customer, "pricing": {"price": await price(world, 100, gbp=70, recurring=False)}}
    assert (await world.v1.invoice_items.create_async(item)).currency == "usd"
    await world.v1.invoice_items.create_async(item | {"currency": "gbp"})
    await world.go_to("05-02")
    assert [(each.currency, each.total) for each in await world.invoices(plan)] == [
        ("gbp", 800),
        ("gbp", 800),
        ("gbp", 870),
    ]


async def test_checkout_picks_the_customers_currency_unless_it_is_told(world):
    both = await price(world, 1_000, gbp=800)
    paid = [await world.pay(await world.checkout(both), local_currency=each) for each in ("gbp", "eur")]
    assert [(each.currency, each.amount_total) for each in paid] == [("gbp", 800), ("usd", 1_000)]
    with pytest.raises(stripe.InvalidRequestError, match="Invalid currency"):
        await world.checkout(both, currency="pounds")


async def test_whatever_is_under_way_locks_a_customers_currency(world):
    customer, both = await world.customer(), await price(world, 1_000, gbp=800)
    in_pounds = {"customer": customer, "items": [{"price": both}], "currency": "gbp"}

    async def assert_locked_by(what):
        for call in (
            world.v1.subscriptions.create_async(in_pounds),
            world.checkout(both, customer=customer, currency="gbp"),
        ):
            with pytest.raises(stripe.InvalidRequestError, match=f"cannot combine currencies.*{what}"):
                await call

    session = await world.checkout(both, customer=customer)
    await assert_locked_by("Checkout")
    subscription = (await world.pay(session)).subscription
    await assert_locked_by("subscription")
    await world.v1.subscriptions.cancel_async(subscription)
    item = await world.add_item(customer, 100)
    await assert_locked_by("invoice item")
    await world.v1.invoice_items.delete_async(item.id)
    await world.control(f"customers/{customer}/discount", coupon=await world.coupon(amount_off=100))
    await assert_locked_by("discount")
    await world.control(f"customers/{customer}/discount", coupon=None)
    assert (await world.v1.subscriptions.create_async(in_pounds)).currency == "gbp"
