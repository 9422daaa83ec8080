import pytest
import stripe

from tests.sandbox.harness import UPGRADE, at


async def test_item_discounts_come_first_and_the_rest_stack_in_order(world):
    own, fixed, half = [
        {"coupon": await world.coupon(**each)}
        for each in ({"percent_off": 10}, {"amount_off": 100}, {"percent_off": 50})
    ]
    plan = await world.start(1_000, item={"discounts": [own]}, discounts=[fixed, half])
    [invoice] = await world.invoices(plan)
    assert [each.amount for each in invoice.total_discount_amounts] == [100, 100, 400]
    assert (invoice.subtotal, invoice.total) == (900, 400)
    [listed] = await world.v1.subscriptions.list_async({"expand": ["data.items.data.discounts"]})
    assert listed.items.data[0].discounts[0].source.coupon == own["coupon"]


async def test_an_items_tax_rates_override_the_default_ones_on_prorations_too(world):
    default, own = await world.tax_rate(20), await world.tax_rate(7.5)
    plan = await world.start(1_000, item={"tax_rates": [own]}, default_tax_rates=[default])
    assert (plan.default_tax_rates[0].percentage, plan.items.data[0].tax_rates[0].id) == (20, own)
    await world.swap(plan, await world.price(3_000), **UPGRADE)
    await world.add_item(plan.customer, 100)
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_075, 2_150, 3_345]


async def test_an_exclusive_rate_is_levied_on_what_an_inclusive_one_leaves(world):
    rates = [await world.tax_rate(25, inclusive=True), await world.tax_rate(10)]
    invoice = await world.bill(await world.customer(), 1_000, default_tax_rates=rates)
    assert ([each.amount for each in invoice.total_taxes], invoice.total) == ([200, 80], 1_080)


async def test_an_archived_rate_works_only_where_it_is_already_set(world):
    rate = await world.tax_rate(10)
    plan = await world.start(1_000, default_tax_rates=[rate])
    await world.v1.tax_rates.update_async(rate, {"active": False})
    assert (await world.v1.tax_rates.list_async({"active": True})).data == []
    with pytest.raises(stripe.InvalidRequestError, match="inactive"):
        await world.bill(plan.customer, 500, default_tax_rates=[rate])
    with pytest.raises(stripe.InvalidRequestError, match="automatic tax"):
        await world.update(plan, automatic_tax={"enabled": True})
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_100, 1_100]


@pytest.mark.parametrize(("params", "total"), [({}, -990), ({"discountable": True}, -792)])
async def test_a_negative_item_is_taxed_and_is_discounted_only_if_asked(world, params, total):
    customer = await world.customer()
    terms = {
        "discounts": [{"coupon": await world.coupon(percent_off=20)}],
        "default_tax_rates": [await world.tax_rate(10)],
    }
    invoice = await world.v1.invoices.create_async({"customer": customer, **terms})
    await world.add_item(customer, -900, invoice=invoice.id, **params)
    assert (await world.v1.invoices.retrieve_async(invoice.id)).total == total


async def test_a_coupon_for_one_product_skips_bare_items_and_says_so_only_when_expanded(world):
    plan = await world.start(1_000)
    product = plan.items.data[0].price.product
    await world.update(
        plan, discounts=[{"coupon": await world.coupon(percent_off=50, applies_to={"products": [product]})}]
    )
    await world.add_item(plan.customer, 200)
    priced = {"currency": "usd", "product": product, "unit_amount": 60}
    await world.v1.invoice_items.create_async({"customer": plan.customer, "price_data": priced})
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_000, 730]
    plain = await world.v1.subscriptions.retrieve_async(plan.id, {"expand": ["discounts.source.coupon"]})
    assert "applies_to" not in plain.discounts[0].source.coupon
    path = "discounts.source.coupon.applies_to"
    invoice = await world.v1.invoices.retrieve_async(plain.latest_invoice, {"expand": [path]})
    assert invoice.discounts[0].source.coupon.applies_to.products == [product]
    with pytest.raises(stripe.InvalidRequestError, match="4 levels"):
        await world.v1.subscriptions.list_async({"expand": [f"data.{path}"]})


async def test_a_deleted_coupons_discount_runs_to_its_end(world):
    coupon = await world.coupon(percent_off=50, duration_in_months=2)
    plan = await world.start(1_000, item={"discounts": [{"coupon": coupon}]})
    await world.v1.coupons.delete_async(coupon)
    with pytest.raises(stripe.InvalidRequestError, match="No such coupon"):
        await world.update(plan, discounts=[{"coupon": coupon}])
    [discount] = (
        (await world.v1.subscriptions.retrieve_async(plan.id, {"expand": ["items.data.discounts"]}))
        .items.data[0]
        .discounts
    )
    assert (discount.start, discount.end) == (at("04-01"), at("06-01"))
    await world.go_to("06-02")
    assert await world.totals(plan) == [500, 500, 1_000]


async def test_a_customers_discount_goes_to_whatever_has_none(world):
    customer, other = await world.customer(), [{"coupon": await world.coupon(percent_off=10)}]
    await world.control(f"customers/{customer}/discount", coupon=await world.coupon(percent_off=50))
    read = await world.v1.customers.retrieve_async(customer, {"expand": ["discount.source.coupon.applies_to"]})
    assert read.discount.source.coupon.percent_off == 50
    for params in ({}, {"discounts": ""}, {"discounts": other}):
        await world.bill(customer, 1_000, **params)
    await world.start(1_000, customer=customer)
    plan = await world.start(1_000, customer=customer, discounts=other)
    await world.control(f"customers/{customer}/discount", coupon=None)
    await world.bill(customer, 1_000)
    assert await world.totals(plan) == [500, 1_000, 900, 500, 900, 1_000]


@pytest.mark.parametrize("lasting", [{"duration": "once"}, {"duration_in_months": 1}])
async def test_a_customers_discount_goes_when_it_is_spent_or_ends(world, lasting):
    customer = await world.customer()
    await world.control(f"customers/{customer}/discount", coupon=await world.coupon(percent_off=50, **lasting))
    plan = await world.start(1_000, customer=customer)
    await world.go_to("05-02")
    assert await world.totals(plan) == [500, 1_000]
    assert (await world.v1.customers.retrieve_async(customer)).discount is None
