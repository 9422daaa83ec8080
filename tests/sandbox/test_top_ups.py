"""Saving a card in Checkout, and charging it while the customer is away."""

import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, NEEDS_AUTHENTICATION, PAYS

SAVE = {"payment_intent_data": {"setup_future_usage": "off_session"}}


async def buy(world, card=PAYS, **params):
    """Buys 25 of a pack, and returns the parameters that would charge the saved card, if there is one."""
    line_items = [{"price": await world.price(100, None), "quantity": 25}]
    session = await world.pay(await world.checkout(None, mode="payment", line_items=line_items, **params), card=card)
    assert session.amount_total == 2_500
    saved = await world.v1.customers.payment_methods.list_async(session.customer)
    method = {"payment_method": saved.data[0].id} if saved.data else {}
    return {
        "customer": session.customer,
        "amount": 1_000,
        "currency": "usd",
        "off_session": True,
        "confirm": True,
    } | method


async def test_only_a_card_that_was_saved_can_be_charged_again(world):
    intents = world.v1.payment_intents
    unsaved = await buy(world)
    used = (await intents.list_async({"customer": unsaved["customer"]})).data[0].payment_method
    saved = await buy(world, **SAVE)
    for params, why in (
        (unsaved, "Missing required param: payment_method"),
        (unsaved | {"payment_method": used}, "not attached"),
        (saved | {"amount": 49}, "at least 0.50 USD"),
        (saved | {"amount": 100_000_000}, "no more than"),
        (saved | {"amount": 150, "currency": "isk"}, "multiple of 100"),
        (saved | {"confirm": False}, "only be used with confirm=true"),
        (saved | {"off_session": False}, "return_url"),
    ):
        with pytest.raises(stripe.InvalidRequestError, match=why):
            await intents.create_async(params)

    intent = await intents.create_async(saved | {"metadata": {"top_up": "1"}})
    assert (intent.status, intent.amount_received) == ("succeeded", 1_000)
    with pytest.raises(stripe.InvalidRequestError, match="succeeded cannot be confirmed"):
        await intents.confirm_async(intent.id)
    await world.v1.refunds.create_async({"payment_intent": intent.id, "amount": 300})
    dispute = await world.control(f"charges/{intent.latest_charge}/dispute")
    assert (dispute["payment_intent"], dispute["amount"]) == (intent.id, 700)
    await world.v1.payment_methods.detach_async(saved["payment_method"])
    with pytest.raises(stripe.InvalidRequestError, match="not attached"):
        await intents.create_async(saved)


@pytest.mark.parametrize(
    ("card", "code"), [(FAILS_LATER, "card_declined"), (NEEDS_AUTHENTICATION, "authentication_required")]
)
async def test_a_failed_charge_is_a_402_that_leaves_the_intent(world, card, code):
    params = await buy(world, **SAVE)
    await world.control(f"customers/{params['customer']}/card", card=card)
    with pytest.raises(stripe.CardError) as failed:
        await world.v1.payment_intents.create_async(params)
    intent = await world.v1.payment_intents.retrieve_async(failed.value.error.payment_intent.id)
    assert (failed.value.code, intent.last_payment_error.code, intent.status) == (code, code, "requires_payment_method")
    assert (await world.v1.events.list_async({"limit": 1})).data[0].type == "payment_intent.payment_failed"

    method = await world.control(f"customers/{params['customer']}/card", card="pm_usBankAccount_success")
    again = {"payment_method": method["id"], "off_session": True}
    assert (await world.v1.payment_intents.confirm_async(intent.id, again)).status == "processing"
    await world.go_to("04-04")
    assert (await world.v1.payment_intents.retrieve_async(intent.id)).status == "succeeded"


async def test_a_customer_who_is_present_is_asked_to_authenticate(world):
    params = await buy(world, NEEDS_AUTHENTICATION, **SAVE)
    intent = await world.v1.payment_intents.create_async(params | {"off_session": False, "return_url": world.url})
    assert intent.status == "requires_action"
    assert (await world.v1.payment_intents.cancel_async(intent.id)).status == "canceled"

    invoice = await world.v1.invoices.create_async({"customer": params["customer"]})
    await world.add_item(params["customer"], 1_000, invoice=invoice.id)
    with pytest.raises(stripe.CardError) as failed:
        await world.v1.invoices.pay_async(invoice.id, {"payment_method": params["payment_method"], "off_session": True})
    assert failed.value.code == "invoice_payment_intent_requires_action"


async def test_the_customer_may_adjust_a_quantity_within_its_bounds(world):
    price = await world.price(100, None)
    line = {"price": price, "quantity": 5, "adjustable_quantity": {"enabled": True}}
    session = await world.checkout(None, mode="payment", line_items=[line])
    for typed, status in (("100", 400), ("0", 400), ("many", 400), ("40", 303)):
        assert (await world.http.post(session.url, data={"card": PAYS, price: typed})).status_code == status
    [bought] = await world.v1.checkout.sessions.line_items.list_async(session.id)
    assert (bought.quantity, bought.amount_total) == (40, 4_000)
