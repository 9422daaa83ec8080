import pytest
import stripe

from tests.sandbox.harness import DECLINED, FAILS_LATER, PAYS, UPGRADE

TAXED = {"automatic_tax": {"enabled": True}, "customer_update": {"address": "auto"}}


async def order(world, **params):
    return await world.checkout(await world.price(2_500, None), mode="payment", **params)


@pytest.mark.parametrize("card", [DECLINED, FAILS_LATER])
async def test_a_declined_card_leaves_the_session_open_and_no_subscription(world, card):
    session = await world.checkout(await world.price(1_000))
    assert (await world.pay(session, card=card, answers=402)).status == "open"
    assert (await world.v1.subscriptions.list_async({"status": "all"})).data == []
    paid = await world.pay(session)
    assert (paid.status, paid.payment_status, paid.url) == ("complete", "paid", None)


async def test_a_session_expires_after_a_day_and_only_an_open_one_can_be_expired(world):
    session = await order(world)
    await world.go_to("04-02")
    assert (await world.pay(session, answers=400)).status == "expired"
    with pytest.raises(stripe.InvalidRequestError, match="expired"):
        await world.v1.checkout.sessions.expire_async(session.id)


async def test_an_order_has_an_invoice_only_if_asked(world):
    plain = await world.pay(await order(world, payment_intent_data={"metadata": {"pack": "starter"}}))
    intent = await world.v1.payment_intents.retrieve_async(plain.payment_intent)
    assert (plain.invoice, intent.amount_received, intent.metadata["pack"]) == (None, 2_500, "starter")
    creation = {"enabled": True, "invoice_data": {"metadata": {"pack": "starter"}}}
    invoiced = await world.pay(await order(world, invoice_creation=creation, **TAXED))
    invoice = await world.v1.invoices.retrieve_async(invoiced.invoice, {"expand": ["payments"]})
    assert (invoice.status, invoice.total, invoice.metadata["pack"]) == ("paid", 3_000, "starter")
    assert invoice.payments.data[0].payment.payment_intent == invoiced.payment_intent


@pytest.mark.parametrize(
    ("delayed", "status", "event"), [("succeed", "paid", "succeeded"), ("fail", "unpaid", "failed")]
)
async def test_a_delayed_payment_settles_after_three_days(world, receiver, delayed, status, event):
    session = await world.pay(await order(world), delayed=delayed)
    assert (session.status, session.payment_status) == ("complete", "unpaid")
    await world.go_to("04-04")
    assert receiver.types[-1] == f"checkout.session.async_payment_{event}"
    assert receiver.events[-1].data.object.payment_status == status


@pytest.mark.parametrize(("delayed", "status"), [("succeed", "paid"), ("fail", "void")])
async def test_a_subscription_is_active_before_and_after_a_delayed_payment(world, delayed, status):
    session = await world.pay(await world.checkout(await world.price(1_000)), delayed=delayed)
    plan = await world.v1.subscriptions.retrieve_async(session.subscription, {"expand": ["latest_invoice"]})
    assert (plan.status, plan.latest_invoice.status) == ("active", "open")
    await world.go_to("04-04")
    plan = await world.reread(plan)
    assert (plan.status, plan.latest_invoice.status) == ("active", status)


async def discounted(world, **coupon):
    await world.v1.coupons.create_async({"id": "half", "percent_off": 50, **coupon})
    await world.v1.promotion_codes.create_async({"code": "HALF", "promotion": {"type": "coupon", "coupon": "half"}})
    session = await world.checkout(await world.price(1_000), allow_promotion_codes=True, **TAXED)
    session = await world.pay(session, promotion_code="half")
    assert session.amount_total == 600
    return await world.v1.subscriptions.retrieve_async(session.subscription)


@pytest.mark.parametrize(
    ("coupon", "totals"),
    [
        ({"duration": "once"}, [600, 1_200, 1_200]),
        ({"duration": "repeating", "duration_in_months": 2}, [600, 600, 1_200]),
        ({"duration": "forever"}, [600, 600, 600]),
    ],
)
async def test_a_promotion_code_lasts_as_long_as_its_coupon(world, coupon, totals):
    plan = await discounted(world, **coupon)
    await world.go_to("06-02")
    assert await world.totals(plan) == totals


async def test_prorations_follow_the_discounted_price(world):
    plan = await discounted(world, duration="forever")
    listed = await world.v1.subscriptions.list_async({"expand": ["data.discounts.source.coupon"]})
    assert listed.data[0].discounts[0].source.coupon.percent_off == 50
    await world.go_to("04-16")
    invoice = (await world.swap(plan, await world.price(3_000), **UPGRADE)).latest_invoice
    assert ([line.amount for line in invoice.lines], invoice.total) == ([-250, 750], 600)


async def test_checkout_refuses_mixed_intervals_and_tax_without_an_address(world):
    yearly = await world.price(10_000, "year")
    with pytest.raises(stripe.InvalidRequestError, match="different billing intervals"):
        await world.checkout(yearly, await world.metered_price(5))
    with pytest.raises(stripe.InvalidRequestError, match="address"):
        await world.checkout(yearly, automatic_tax={"enabled": True})


async def test_the_checkout_page_escapes_names_and_redirects_after_the_webhook(world, receiver):
    price = await world.price(1_999, name="<b>Pro</b>")
    session = await world.checkout(price, success_url="https://app.example/done?id={CHECKOUT_SESSION_ID}")
    page = (await world.http.get(session.url)).text
    assert "&lt;b&gt;Pro&lt;/b&gt;" in page
    assert "19.99 USD" in page
    refused = await world.http.post(session.url, data={"card": DECLINED})
    assert (refused.status_code, "Your card was declined." in refused.text) == (402, True)
    paid = await world.http.post(session.url, data={"card": "4242 4242 4242 4242"})
    assert paid.headers["location"] == f"https://app.example/done?id={session.id}"
    assert "checkout.session.completed" in receiver.types


async def test_the_portal_page_cancels_renews_and_takes_a_card(world):
    plan = await world.subscribe(1_000)
    opened, unopened = [
        await world.v1.billing_portal.sessions.create_async({"customer": plan.customer}) for _ in range(2)
    ]
    await world.http.post(opened.url, data={"cancel": plan.id})
    assert "ends 2027-05-01" in (await world.http.get(opened.url)).text
    await world.http.post(opened.url, data={"renew": plan.id})
    await world.http.post(opened.url, data={"card": FAILS_LATER})
    await world.go_to("05-02")
    assert "past_due" in (await world.http.get(opened.url)).text
    assert (await world.http.get(unopened.url)).status_code == 410


async def test_the_invoice_page_takes_payment_and_links_a_pdf(world):
    invoice = await world.bill(await world.customer(None), 1_000)
    assert (await world.http.post(invoice.hosted_invoice_url, data={"card": DECLINED})).status_code == 402
    await world.http.post(invoice.hosted_invoice_url, data={"card": PAYS})
    assert (await world.v1.invoices.retrieve_async(invoice.id)).status == "paid"
    assert (await world.http.get(invoice.invoice_pdf)).content.startswith(b"%PDF-1.4")


async def test_an_account_with_managed_payments_needs_each_session_to_opt_out(world):
    await world.control("managed-payments", enabled=True)
    with pytest.raises(stripe.InvalidRequestError, match="Managed Payments"):
        await order(world)
    assert (await order(world, managed_payments={"enabled": False})).status == "open"
