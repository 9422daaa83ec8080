"""Seats, tiers, currencies, contracts and wallets, as a customer meets them."""

import pytest

from tests.page.catalogues import BRAND, SEATS, WALLET
from tests.page.visitor import Screen, assert_shows, visit
from tests.support.account import LINKS, NEEDS_AUTHENTICATION, fields

X = "\N{MULTIPLICATION SIGN}"
MINUS = "\N{MINUS SIGN}"


@pytest.fixture
async def world(start_world):
    return await start_world(SEATS, **BRAND)


async def test_a_team_buys_seats_in_pounds_and_can_add_up_every_total(world):
    admin = await visit(acme := world.account())
    pounds = await admin.follow("GBP")
    assert_shows(pounds, "Searches £1.60 per started 1,000", "Users, up to 200 £0.40 each", "Users, above 200 £0.20")
    assert_shows(pounds, "Included spend £16.00", "Searches: 50 per 5 hours for each user", "Seat, at least 1 £10.00")
    assert [word for word in ("$", "Enterprise", "Model cost") if word in pounds.text] == []
    assert (await admin.open(f"{admin.url}/choose?plan=enterprise")).status == 400

    choice = await admin.open(pounds.links["Subscribe to Team"])
    quote = await admin.submit("Continue", choice, {"addon.seat": "5"})
    assert_shows(quote, "Due today £90.00", f"Seat 5 {X} £10.00 £50.00")
    screen = await admin.open(await admin.pay(await admin.press("Continue to payment", quote)))
    assert "£90.00 a month" in screen.text and "USD" not in screen.links
    assert "$" not in (await admin.open(f"{admin.url}?currency=usd")).text

    await acme.use("seats", 2)
    await acme.use("users", 250)
    await world.go_to("04-16T00:00")
    admin = await visit(acme)
    quote = await admin.submit("Review change", None, {"addon.seat": "7"})
    assert_shows(quote, "Due today £10.00", f"From May 1, 2027 Team £40.00 Seat 7 {X} £10.00 £70.00")
    await admin.press("Confirm and pay £10.00", quote)
    quote = await admin.submit("Review change", None, {"addon.seat": "3"})
    assert_shows(quote, "until May 1, 2027", "Due today £0.00", "then costs £70.00 a month")
    assert_shows(await admin.open(await admin.press("Confirm change", quote)), "7 now, 3 from renewal")
    for typed, complaint in (("1", "must be at least 2"), ("2.5", "whole number"), ("-1", "not negative")):
        refused = await admin.submit("Review change", None, {"addon.seat": typed})
        assert (refused.status, complaint in refused.text) == (422, True)

    quote = await admin.submit("Continue", await admin.follow("Upgrade to Scale"), {"addon.seat": "3"})
    await admin.press(next(label for label in quote.forms if label.startswith("Confirm")), quote)
    await acme.use("users", 10)
    await acme.use("searches", 1_400)
    lines = (
        f"Users, up to 200, on Team 100 {X} £0.40 £40.00 Users, above 200, on Team 50 {X} £0.20 £10.00",
        f"Searches 1,400 in blocks of 1,000: 2 {X} £0.80 £1.60 Users 10 {X} £0.10 £1.00",
    )
    assert_shows(await admin.open(), "Overage so far £36.60", *lines, f"Included spend {MINUS}£16.00 Total £36.60")
    assert await world.differences() == []

    screen = await admin.open()
    assert_shows(screen, "Seats 2 used 3 on your plan")
    for typed, cents in (("80.50", 8_050), ("", None)):
        await admin.press("Save the spend cap", screen, {"amount": typed})
        assert (await acme.get("/usage"))["spend_cap_cents"] == cents

    await world.go_to("05-02")
    assert_shows(await (await visit(acme)).open(), "May 1, 2027 May 1, 2027 – Jun 1, 2027 Paid £140.60")  # noqa: RUF001


async def test_a_trial_needs_no_card_and_a_contract_shows_its_own_prices(world):
    admin = await visit(acme := world.account())
    screen = await admin.open(await admin.press("Start 14-day trial of Solo"))
    assert_shows(screen, "Solo Trial", "Your trial ends on Apr 15, 2027")
    assert (await admin.press("Add a card", screen)).startswith(world.sandbox_url)
    await acme.switch_card("4242424242424242")
    assert "Add a card" not in (await admin.open(f"{admin.url}/return")).forms

    big = world.account()
    terms = {"plan": "enterprise", "interval": "yearly", "price": "24000", "overage": {"searches": "0.0007"}}
    await admin.pay((await big.put("/contract", **terms, **LINKS))["checkout_url"])
    await big.post("/sync")
    screen = await (await visit(big)).follow("Monthly")
    assert_shows(screen, "Contract $24,000.00 a year", "$24,000 / year", "Searches $0.0007 each")

    expired = await admin.open(admin.url + "x")
    assert "Acme <Search>" in expired.text and expired.links["Contact support"] == BRAND["support_url"]
    assert "img-src data: https://static.example.com;" in expired.response.headers["content-security-policy"]


async def test_a_wallet_is_loaded_and_tops_itself_up(start_world):
    world = await start_world(WALLET)
    admin = await visit(acme := world.account())
    screen = await admin.open()
    assert_shows(screen, "Balance $5.00 available", "$5 to $1,000", "Your first purchase saves one")
    assert "must be from 5 to 1,000" in Screen(await admin.send(screen.forms["Buy Credit"], {"quantity": "4"})).text
    await admin.press("Buy Credit", screen, {"quantity": "10"})
    await admin.open(await admin.pay(await admin.press("Buy Credit", screen, {"quantity": "25"})))
    await acme.use("call", 1_234)
    await acme.post("/holds", event="call", quantity=200)
    assert_shows(screen := await admin.open(), "$15.66 available", "$12.34 spent", "$2.00 held")

    order = {"below": "16", "quantity": "20", "cap": "19.99"}
    assert "at least $20.00" in Screen(await admin.send(screen.forms["Save and turn on"], order)).text
    await acme.switch_card(NEEDS_AUTHENTICATION)
    await admin.press("Save and turn on", screen, order | {"cap": "60"})
    await world.settle()
    assert fields(await acme.get("/auto-top-up"), "below", "monthly_cap_cents") == (16, 6_000)
    confirming = await world.web.get((await admin.open()).links["Confirm payment"])
    assert confirming.headers["location"] == (await acme.stripe_invoices())[-1].hosted_invoice_url
    await acme.pay_open_invoice()
    assert_shows(await admin.open(), "$35.66 available", "falls below $16.00. This month: $20.00 of $60.00")
    assert_shows(await admin.open(await admin.press("Turn off auto top-up")), "Auto top-up Off")
    assert (await (await visit(acme, role="member")).open()).forms == {}
