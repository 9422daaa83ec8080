"""Contracts, unlisted plans, further currencies and trials without a card."""

import pytest

from tests.support.account import LINKS, PAYS, fields, ok, refusal

CATALOG = """
currency = "usd"
currencies = ["gbp", "jpy"]
default_plan = "free"
meters.calls.resets = "monthly"
plans.free.included.calls = 10

[packs.boost]
price = { usd = "1", gbp = "0.80", jpy = "150" }
grants.calls = 10
quantity = { least = 5, most = 50 }

[plans.team]
price.monthly = { usd = "20", gbp = "16", jpy = "3000" }
included.calls = 100
overage.calls = { price = { usd = "2", gbp = "1.60", jpy = "300" }, per = 100, round = "up" }
trial_days = 14
trial_card = false

[plans.partner]
listed = false
price.monthly = { usd = "50", gbp = "40", jpy = "7000" }
included.calls = 1000

[plans.enterprise]
included.calls = 10_000
"""


@pytest.fixture
async def world(start_world):
    return await start_world(CATALOG)


async def pay(world, checkout):
    await world.control(f"/checkout/{checkout['session_id']}/pay")


async def test_an_account_keeps_the_currency_of_its_first_purchase(world):
    acme = world.account()
    assert [plan["price_monthly"] for plan in (await acme.get("/plans", currency="JPY"))["plans"]] == [None, 3000, None]
    await acme.ask_for("team")
    await pay(world, await acme.post("/boost/checkout", pack_type="boost", quantity=6, currency="usd", **LINKS))
    assert refusal(await acme.try_ask_for("team", currency="gbp")) == (422, "invalid_request")

    bee = world.account("bee")
    await bee.ask_for("partner")
    await pay(world, await bee.ask_for("partner", currency="gbp"))
    await bee.ask_for("team")
    await world.advance(days=31)
    await bee.buy("boost")
    await bee.use("calls", 100 + 50 + 101)
    assert fields(await bee.get("/usage"), "currency", "overage_cents") == ("gbp", 320)
    await bee.cancel()
    await world.advance(days=32)
    invoices = [(invoice.currency, invoice.total) for invoice in await bee.stripe_invoices()]
    assert invoices == [("gbp", 4_000), ("gbp", 1_600), ("gbp", 400), ("gbp", 320)]


async def test_only_an_api_key_sells_an_unlisted_plan(world):
    acme = world.account()
    refused = await acme.request("POST", "/checkout", {"plan": "partner", **LINKS}, world.user(acme))
    assert (refusal(refused), refused.json()["error"]["details"]["valid_plans"]) == ((400, "invalid_plan"), ["team"])
    assert (await acme.ask_for("partner"))["outcome"] == "checkout"


async def test_a_contract_by_invoice_starts_at_once_and_an_amendment_keeps_what_it_does_not_name(world):
    acme = world.account()
    terms = {
        "plan": "enterprise",
        "price": "3000",
        "included": {"calls": 1_000},
        "overage": {"calls": {"tiers": [{"up_to": 2_000, "price": "0.05"}, {"price": 0.01}]}},
        "collection": "invoice",
        "days_until_due": 45,
    }
    assert refusal(await acme.request("PUT", "/contract", terms)) == (422, "invalid_request")
    await acme.put("/account", email="finance@example.com")
    wrong = await acme.request("PUT", "/contract", terms | {"overage": {"calls": {"price": "1,5"}}})
    assert wrong.json()["error"]["details"]["field"] == "overage.calls.price"
    for _ in range(2):
        assert (await acme.put("/contract", **terms))["outcome"] == "granted"
    await acme.use("calls", 2_500)
    await world.advance(days=15)
    assert (await acme.put("/contract", plan="enterprise", price="4000"))["outcome"] == "upgraded"
    subscription = await acme.get("/subscription")
    assert (subscription["limits"], subscription["contract"]["price_monthly"]) == ({"calls": 1_000}, 4_000)
    await acme.use("calls", 100)
    await world.advance(days=16)
    assert await acme.invoice_totals() == [300_000, 50_000, 400_000 + 5_000 + 500 + 100]
    assert {invoice.collection_method for invoice in await acme.stripe_invoices()} == {"send_invoice"}


async def test_a_contract_by_card_goes_through_checkout_and_no_migration_touches_it(world):
    acme = world.account()
    await pay(world, await acme.put("/contract", plan="team", price="10", usage_credit="3", currency="gbp", **LINKS))
    await world.apply(CATALOG.replace('"16"', '"18"'))
    assert "It has a contract" in (await world.run("catalog", "migrate", "team"))[1]
    await acme.use("calls", 400)
    await world.advance(days=31)
    assert await acme.invoice_totals() == [1_000, 1_000 + 480 - 300]
    await acme.put("/account", email="finance@example.com")
    await acme.put("/contract", plan="team", collection="invoice", days_until_due=30)
    assert (await acme.stripe_subscription()).collection_method == "send_invoice"


async def test_a_trial_without_a_card_ends_with_nothing_owed_unless_one_is_added(world):
    leaver, by_portal, by_checkout = accounts = [world.account(name) for name in ("leaver", "portal", "checkout")]
    assert refusal(await leaver.try_post("/trial", plan="partner")) == (400, "invalid_plan")
    for account in accounts:
        assert fields(await account.post("/trial", plan="team"), "plan", "status") == ("team", "trialing")
    assert refusal(await leaver.try_use("calls", 101)) == (429, "limit_exceeded")
    await world.advance(days=4)
    await by_portal.switch_card(PAYS)
    await by_checkout.subscribe("team")
    await world.advance(days=11)
    assert [await account.plan() for account in accounts] == ["free", "team", "team"]
    assert [sum(await account.invoice_totals()) for account in accounts] == [0, 2_000, 2_000]
    assert [each.status for each in await by_checkout.stripe_subscriptions()] == ["active", "canceled"]
    assert refusal(await leaver.try_post("/trial", plan="team")) == (409, "trial_used")
    assert ok(await leaver.try_post("/checkout/preview", plan="team"))["amount_due_cents"] == 2_000
