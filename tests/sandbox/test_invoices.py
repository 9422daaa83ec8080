import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, PAYS, at


async def test_lines_beyond_the_tenth_must_be_paged_and_carry_their_item(world):
    customer = await world.customer()
    invoice = await world.v1.invoices.create_async({"customer": customer})
    period = {"start": at("03-01"), "end": at("04-01")}
    for number in range(25):
        await world.add_item(customer, number, invoice=invoice.id, period=period, metadata={"row": str(number)})
    embedded = (await world.v1.invoices.retrieve_async(invoice.id)).lines
    assert (len(embedded.data), embedded.has_more) == (10, True)
    lines = [line async for line in (await world.v1.invoices.line_items.list_async(invoice.id)).auto_paging_iter()]
    assert [line.metadata["row"] for line in lines] == [str(number) for number in range(25)]
    assert lines[24].period.to_dict() == period


async def test_an_item_misses_an_existing_draft_and_cannot_join_a_finalized_invoice(world):
    plan = await world.subscribe(1_000)
    await world.go_to("05-01")
    await world.add_item(plan.customer, 70)
    with pytest.raises(stripe.InvalidRequestError) as refused:
        await world.add_item(plan.customer, 5, invoice=plan.latest_invoice)
    assert refused.value.code == "invoice_not_editable"
    await world.go_to("06-01")
    assert await world.totals(plan) == [1_000, 1_000, 1_070]


async def test_a_sum_below_the_minimum_moves_to_the_balance(world):
    customer = await world.customer()
    small = await world.bill(customer, 30)
    assert (small.status, small.amount_paid, small.ending_balance) == ("paid", 0, 30)
    following = await world.bill(customer, 100)
    assert (following.total, following.amount_paid, following.ending_balance) == (100, 130, 0)


async def test_voiding_gives_back_the_credit_an_invoice_drew_on(world):
    customer = await world.customer("pm_card_chargeCustomerFail")
    await world.bill(customer, -200)
    unpaid = await world.bill(customer, 500)
    assert unpaid.amount_due == 300
    await world.v1.invoices.void_invoice_async(unpaid.id)
    assert (await world.v1.customers.retrieve_async(customer)).balance == -200


async def test_a_standalone_invoice_does_not_find_the_card_that_checkout_saved(world):
    plan = await world.subscribe(1_000)
    without = await world.bill(plan.customer, 500)
    assert (without.status, without.next_payment_attempt) == ("open", at("04-04"))
    assert (await world.bill(plan.customer, 500, default_payment_method=plan.default_payment_method)).status == "paid"


async def test_a_replaced_card_overrides_one_named_on_an_invoice(world):
    plan = await world.subscribe(1_000)
    await world.use_card(plan, FAILS_LATER)
    invoice = await world.bill(plan.customer, 500, default_payment_method=plan.default_payment_method)
    assert invoice.status == "open"
    await world.use_card(plan, PAYS)
    await world.go_to("04-04")
    assert (await world.v1.invoices.retrieve_async(invoice.id)).status_transitions.paid_at == at("04-04")


async def test_cancelling_stops_the_collection_of_open_invoices(world):
    plan = await world.subscribe(1_000)
    await world.use_card(plan, FAILS_LATER)
    await world.go_to("05-02")
    await world.v1.subscriptions.cancel_async(plan.id)
    renewal = (await world.invoices(plan))[-1]
    assert (renewal.status, renewal.auto_advance, renewal.next_payment_attempt) == ("open", False, None)


async def test_a_discount_comes_off_before_tax(world):
    await world.v1.coupons.create_async({"id": "five", "amount_off": 500, "currency": "usd"})
    options = {"discounts": [{"coupon": "five"}], "automatic_tax": {"enabled": True}}
    invoice = await world.bill(await world.customer(), 2_000, **options)
    assert (invoice.subtotal, invoice.total_excluding_tax, invoice.total) == (2_000, 1_500, 1_800)


async def test_deleting_an_item_or_a_draft(world):
    customer = await world.customer()
    kept, dropped = await world.add_item(customer, 100), await world.add_item(customer, 20)
    draft = await world.v1.invoices.create_async({"customer": customer, "pending_invoice_items_behavior": "include"})
    await world.v1.invoice_items.delete_async(dropped.id)
    assert (draft.total, (await world.v1.invoices.retrieve_async(draft.id)).total) == (120, kept.amount)
    assert (await world.v1.invoices.delete_async(draft.id)).deleted
    assert (await world.v1.invoices.list_async({"customer": customer})).data == []


async def test_refunds_add_up_to_the_charge_and_leave_the_invoice_paid(world):
    invoice = await world.bill(await world.customer(), 1_000)
    payment = (await world.v1.invoice_payments.list_async({"invoice": invoice.id})).data[0].payment
    of_payment = {"payment_intent": payment.payment_intent}
    await world.v1.refunds.create_async(of_payment | {"amount": 400})
    with pytest.raises(stripe.InvalidRequestError, match="600"):
        await world.v1.refunds.create_async(of_payment | {"amount": 601})
    await world.v1.refunds.create_async(of_payment)
    assert [each.amount for each in await world.v1.refunds.list_async(of_payment)] == [600, 400]
    assert (await world.v1.charges.list_async(of_payment)).data[0].refunded
    assert (await world.v1.invoices.retrieve_async(invoice.id)).status == "paid"


async def test_a_disputed_charge_cannot_be_refunded(world, receiver):
    await world.bill(await world.customer(), 1_000)
    charge = (await world.v1.charges.list_async()).data[0]
    dispute = await world.control(f"charges/{charge.id}/dispute")
    with pytest.raises(stripe.InvalidRequestError, match="disputed"):
        await world.v1.refunds.create_async({"charge": charge.id})
    await world.control(f"disputes/{dispute['id']}/close", outcome="lost")
    listed = await world.v1.disputes.list_async({"payment_intent": charge.payment_intent})
    assert [(each.amount, each.status) for each in listed] == [(1_000, "lost")]
    assert receiver.types[-1] == "charge.dispute.closed"


async def test_a_pending_item_keeps_its_own_discount_and_tax_rate(world):
    customer = await world.customer()
    await world.bill(customer, 700)
    terms = {"discounts": [{"coupon": await world.coupon(percent_off=50)}], "tax_rates": [await world.tax_rate(10)]}
    item = await world.add_item(customer, 1_000, **terms)
    pending = await world.v1.invoice_items.list_async({"customer": customer, "pending": True})
    assert [each.id for each in pending] == [item.id]
    assert (await world.bill(customer, 100, pending_invoice_items_behavior="include")).total == 650


async def test_a_decimal_item_is_multiplied_and_then_rounded(world):
    params = {"customer": await world.customer(), "currency": "usd", "quantity_decimal": "1500.5"}
    for unit, amount in (("0.05", 75), ("-1", -1_501)):
        item = await world.v1.invoice_items.create_async(params | {"unit_amount_decimal": unit})
        assert (item.amount, str(item.quantity_decimal)) == (amount, "1500.5")
    with pytest.raises(stripe.InvalidRequestError, match="only one of"):
        await world.v1.invoice_items.create_async(params | {"amount": 5})
    with pytest.raises(stripe.InvalidRequestError, match="cannot be negative"):
        await world.price(-1)


async def test_only_a_product_without_prices_can_be_deleted(world):
    unused = await world.v1.products.create_async({"name": "Unused"})
    assert (await world.v1.products.delete_async(unused.id)).deleted
    with pytest.raises(stripe.InvalidRequestError, match="has one or more prices"):
        await world.v1.products.delete_async((await world.v1.prices.retrieve_async(await world.price(100))).product)
