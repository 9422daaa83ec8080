import pytest
import stripe


async def credit(world, invoice, **params):
    return await world.v1.credit_notes.create_async({"invoice": invoice.id, **params})


async def disputed(world, **body):
    invoice = await world.bill(await world.customer(), 1_000)
    [charge] = await world.v1.charges.list_async({"customer": invoice.customer})
    return await world.control(f"charges/{charge.id}/dispute", **body)


def moved(dispute):
    return [each["amount"] for each in dispute["balance_transactions"]]


async def test_a_credited_line_carries_its_share_of_discount_and_tax(world, receiver):
    terms = {
        "discounts": [{"coupon": await world.coupon(percent_off=20)}],
        "default_tax_rates": [await world.tax_rate(10)],
    }
    invoice = await world.bill(await world.customer(), 1_000, **terms)
    lines = [{"type": "invoice_line_item", "invoice_line_item": invoice.lines.data[0].id, "amount": 750}]
    quoted = await world.v1.credit_notes.preview_async({"invoice": invoice.id, "lines": lines})
    assert (quoted.discount_amount, quoted.total_taxes[0].amount, quoted.total) == (150, 60, 660)
    with pytest.raises(stripe.InvalidRequestError, match="must equal"):
        await credit(world, invoice, lines=lines, credit_amount=750)
    note = await credit(world, invoice, lines=lines, refund_amount=400, credit_amount=200, out_of_band_amount=60)
    with pytest.raises(stripe.InvalidRequestError, match="250 left"):
        await credit(world, invoice, lines=lines, credit_amount=660)
    assert [each.id for each in await world.v1.credit_notes.list_async({"invoice": invoice.id})] == [note.id]
    assert [each.amount for each in await world.v1.refunds.list_async()] == [400]
    [entry] = await world.v1.customers.balance_transactions.list_async(invoice.customer)
    assert (entry.type, entry.ending_balance, entry.credit_note) == ("credit_note", -200, note.id)
    await receiver.wait_for("credit_note.created")


async def test_a_line_can_be_credited_by_quantity(world):
    [invoice] = await world.invoices(await world.start(1_000, item={"quantity": 3}))
    lines = [{"type": "invoice_line_item", "invoice_line_item": invoice.lines.data[0].id, "quantity": 2}]
    assert (await credit(world, invoice, lines=lines, credit_amount=2_000)).type == "post_payment"


async def test_a_credit_note_first_lowers_what_is_due(world):
    customer = await world.customer("pm_card_chargeCustomerFail")
    await world.v1.customers.balance_transactions.create_async(customer, {"amount": -300, "currency": "usd"})
    invoice = await world.bill(customer, 1_000)
    await credit(world, invoice, lines=[{"type": "custom_line_item", "unit_amount": 100, "quantity": 2}])
    assert (await world.v1.invoices.retrieve_async(invoice.id)).amount_remaining == 500
    assert (await credit(world, invoice, amount=600, credit_amount=100)).type == "mixed"
    after = await world.v1.invoices.retrieve_async(invoice.id)
    assert (after.status, after.amount_paid) == ("paid", 0)
    assert (after.pre_payment_credit_notes_amount, after.post_payment_credit_notes_amount) == (700, 100)


async def test_an_earlier_refund_lowers_what_can_be_credited(world):
    invoice = await world.bill(await world.customer(), 1_000)
    [charge] = await world.v1.charges.list_async()
    await world.v1.refunds.create_async({"charge": charge.id, "amount": 400})
    with pytest.raises(stripe.InvalidRequestError, match="600 left"):
        await credit(world, invoice, amount=601, credit_amount=601)


async def test_a_balance_goes_only_to_an_invoice_in_its_currency(world):
    customer = await world.customer()
    await world.v1.customers.balance_transactions.create_async(customer, {"amount": -300, "currency": "eur"})
    assert (await world.bill(customer, 1_000, currency="usd")).amount_paid == 1_000
    after = await world.v1.customers.retrieve_async(customer)
    assert (after.currency, after.balance) == ("eur", -300)


async def test_an_inquiry_moves_money_only_once_it_becomes_a_dispute(world, receiver):
    dispute = await disputed(world, status="warning_needs_response")
    assert (moved(dispute), dispute["is_charge_refundable"]) == ([], True)
    for status in ("needs_response", "under_review", "lost", "appeal_needs_response", "appeal_under_review"):
        assert moved(await world.control(f"disputes/{dispute['id']}/status", status=status)) == [-1_000]
    assert moved(await world.control(f"disputes/{dispute['id']}/close", outcome="won")) == [-1_000, 1_000]
    assert receiver.types[-3:] == [f"charge.dispute.{each}" for each in ("updated", "funds_reinstated", "closed")]
    assert "customer" not in receiver.events[-1].data.object


@pytest.mark.parametrize(("case_type", "amounts"), [("block", []), ("resolution", [-1_000])])
async def test_a_prevented_dispute_costs_money_only_if_it_was_resolved(world, case_type, amounts):
    dispute = await disputed(world, status="prevented", case_type=case_type)
    assert (dispute["payment_method_details"]["card"]["case_type"], moved(dispute)) == (case_type, amounts)


async def test_a_dispute_leads_to_its_customer_and_invoice(world):
    intent = await world.v1.payment_intents.retrieve_async((await disputed(world))["payment_intent"])
    await world.bill(await world.customer(), 2_000)
    by_intent = {"payment": {"type": "payment_intent", "payment_intent": intent.id}, "expand": ["data.invoice"]}
    [payment] = await world.v1.invoice_payments.list_async(by_intent)
    assert (payment.invoice.customer, payment.invoice.total) == (intent.customer, 1_000)


async def test_a_credit_note_can_be_voided_while_its_invoice_is_open(world):
    invoice = await world.bill(await world.customer(None), 1_000)
    lines = [{"type": "invoice_line_item", "invoice_line_item": invoice.lines.data[0].id, "amount": 600}]
    notes = world.v1.credit_notes
    first = await notes.create_async({"invoice": invoice.id, "lines": lines})
    assert (await notes.void_credit_note_async(first.id)).status == "void"
    assert (await world.v1.invoices.retrieve_async(invoice.id)).amount_due == 1_000
    second = await notes.create_async({"invoice": invoice.id, "lines": lines})
    assert (await world.control(f"invoices/{invoice.id}/pay"))["amount_paid"] == 400
    with pytest.raises(stripe.InvalidRequestError, match="only while its invoice is open"):
        await notes.void_credit_note_async(second.id)
