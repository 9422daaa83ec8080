import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, UPGRADE, at

DEBIT_PAYS = "000123456789"
DEBIT_FAILS = "000222222227"
SENT = {"collection_method": "send_invoice", "days_until_due": 10}


async def statuses(world, plan):
    return (await world.reread(plan)).status, [each.status for each in await world.invoices(plan)]


async def test_a_subscription_that_is_sent_invoices_is_past_due_only_after_the_due_date(world):
    plan = await world.start(1_000, customer=await world.customer(email="a@example.com"), **SENT)
    assert await statuses(world, plan) == ("active", ["draft"])
    await world.go_to("04-10")
    assert await statuses(world, plan) == ("active", ["open"])
    await world.go_to("04-12")
    assert await statuses(world, plan) == ("past_due", ["open"])
    paid = await world.v1.invoices.pay_async(plan.latest_invoice, {"paid_out_of_band": True})
    assert (paid.due_date, await statuses(world, plan)) == (at("04-11"), ("active", ["paid"]))
    assert (await world.v1.charges.list_async({"customer": plan.customer})).data == []


async def test_a_standalone_invoice_that_is_sent_is_never_charged_and_needs_an_email(world):
    invoice = await world.bill(await world.customer(email="a@example.com"), 1_000, **SENT)
    assert (invoice.status, invoice.due_date, invoice.next_payment_attempt) == ("open", at("04-11"), None)
    with pytest.raises(stripe.InvalidRequestError, match="email"):
        await world.bill(await world.customer(), 1_000, **SENT)
    with pytest.raises(stripe.InvalidRequestError, match="valid only"):
        await world.bill(invoice.customer, 1_000, days_until_due=10)


async def test_sent_invoices_and_bank_debits_take_no_pending_update(world):
    sent = await world.start(1_000, customer=await world.customer(email="a@example.com"), **SENT)
    debited = await world.start(1_000, customer=await world.customer("pm_success_de"))
    for plan in (sent, debited):
        with pytest.raises(stripe.InvalidRequestError, match="pending_if_incomplete"):
            await world.swap(plan, await world.price(3_000), **UPGRADE)
        changed = await world.swap(plan, await world.price(3_000), proration_behavior="always_invoice")
        assert (changed.status, changed.latest_invoice.total, changed.latest_invoice.amount_paid) == (
            "active",
            2_000,
            0,
        )


@pytest.mark.parametrize(("token", "outcome"), [("pm_success_de", "paid"), ("pm_failed_de", "void")])
async def test_a_first_debit_takes_three_days_and_the_subscription_is_active_either_way(world, token, outcome):
    plan = await world.start(1_000, customer=await world.customer(token))
    await world.go_to("04-03")
    assert await statuses(world, plan) == ("active", ["open"])
    [intent] = await world.v1.payment_intents.list_async({"customer": plan.customer})
    assert intent.status == "processing"
    await world.go_to("04-04")
    assert await statuses(world, plan) == ("active", [outcome])


async def test_a_renewal_whose_debit_fails_is_past_due_and_retried(world):
    plan = await world.subscribe(1_000)
    await world.use_card(plan, DEBIT_FAILS)
    await world.go_to("05-04")
    assert await statuses(world, plan) == ("active", ["paid", "open"])
    await world.go_to("05-05")
    assert await statuses(world, plan) == ("past_due", ["paid", "open"])
    await world.use_card(plan, DEBIT_PAYS)
    await world.go_to("05-11")
    assert await statuses(world, plan) == ("active", ["paid", "paid"])


async def test_debits_that_keep_failing_end_the_subscription(world):
    plan = await world.subscribe(1_000)
    await world.use_card(plan, DEBIT_FAILS)
    await world.go_to("05-25")
    assert await statuses(world, plan) == ("canceled", ["paid", "open"])


async def test_a_delayed_checkout_saves_a_bank_account(world):
    session = await world.pay(await world.checkout(await world.price(1_000)), delayed="succeed")
    expand = ["default_payment_method", "customer.invoice_settings.default_payment_method"]
    plan = await world.v1.subscriptions.retrieve_async(session.subscription, {"expand": expand})
    assert plan.default_payment_method.type == "us_bank_account"
    invoice = await world.bill(session.customer, 500, default_payment_method=plan.default_payment_method.id)
    with pytest.raises(stripe.InvalidRequestError, match="processing"):
        await world.v1.invoices.void_invoice_async(invoice.id)
    await world.go_to("04-04")
    assert (await world.v1.invoices.retrieve_async(invoice.id)).status == "paid"


async def test_an_invoice_that_fails_to_finalize_waits_until_the_cause_is_gone(world, receiver):
    plan = await world.subscribe(1_000)
    await world.control(f"customers/{plan.customer}/finalization", fails=True)
    await world.go_to("05-10")
    draft = (await world.reread(plan)).latest_invoice
    assert draft.last_finalization_error.code == "customer_tax_location_invalid"
    assert receiver.types[-1] == "invoice.finalization_failed"
    with pytest.raises(stripe.InvalidRequestError, match="location"):
        await world.v1.invoices.finalize_invoice_async(draft.id)
    assert await statuses(world, plan) == ("active", ["paid", "draft"])
    await world.control(f"customers/{plan.customer}/finalization", fails=False)
    await world.go_to("05-11")
    paid = (await world.reread(plan)).latest_invoice
    assert (paid.status, paid.last_finalization_error) == ("paid", None)


async def test_the_last_retry_can_pause_a_subscription(world):
    await world.control("dunning", then="pause")
    plan = await world.subscribe(1_000)
    await world.use_card(plan, FAILS_LATER)
    await world.go_to("07-10")
    assert (await world.reread(plan)).status_details.paused.subscription.type == "final_payment_failure"
    assert await world.totals(plan) == [1_000, 1_000]
    await world.use_card(plan, "pm_card_visa")
    resumed = await world.v1.subscriptions.resume_async(plan.id, {"billing_cycle_anchor": {"type": "now"}})
    assert (resumed.status, await world.totals(plan)) == ("active", [1_000, 1_000, 1_000])
