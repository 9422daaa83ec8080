"""Finding accounts and events, explaining invoices, and the revenue report."""

import json

import pytest

from tests.page.visitor import Screen
from tests.support.account import FAILS_LATER, LINKS, fields, ok, refusal

CATALOG = """
currency = "usd"
currencies = ["gbp"]
default_plan = "free"
free_events = ["ping"]
meters.calls.resets = "monthly"
plans.free.included.calls = 10
packs.boost = { price = { usd = "5", gbp = "4" }, grants.calls = 10 }

[plans.team]
price = { monthly = { usd = "20", gbp = "16" }, yearly = { usd = "120", gbp = "96" } }
included.calls = 100
overage.calls = { usd = "0.10", gbp = "0.08" }

[plans.scale]
price.monthly = { usd = "50", gbp = "40" }
included.calls = 1000
addons.storage.price.monthly = { usd = "3", gbp = "2" }
"""
APRIL, MAY, JUNE = (f"2027-0{month}-01T00:00:00Z" for month in (4, 5, 6))
INVALID = (422, "invalid_request")


@pytest.fixture
async def world(start_world):
    return await start_world(CATALOG, console=True)


async def found(world, **query):
    return [item["account_id"] for item in ok(await world.api.get("/accounts", params=query))["items"]]


def traced(invoice):
    names = ("kind", "units", "price", "amount_cents", "period_start", "period_end")
    return sorted(fields(line, *names) for line in invoice["lines"] if line["amount_cents"])


async def test_a_search_finds_the_starts_of_words_and_takes_any_text_as_text(world):
    acme, emile, odd = (world.account(name) for name in ("acme", "b", "c"))
    await acme.put("/account", name="The Acme Company", email="Jane.Doe@acme.example")
    await emile.put("/account", name="Émile MÜLLER", email="emile@other.example")
    await odd.put("/account", name=r"O'Neil & Sons\ !:* 100%")

    for text in ("jane.doe@ACME.example", " Jane.Doe <jane.doe@acme.example> ", "acme.ex", "comp the", acme.id):
        assert await found(world, q=text) == [acme.id], text
    for text in ("émile", "Müller", "ÉMILE mü"):
        assert await found(world, q=text) == [emile.id], text
    for text in ("o'neil", "sons\\", "!:*", "100%", "&"):
        assert await found(world, q=text) == [odd.id], text
    for text in ("%", "_", "'", "\\", "@", "acme other", "' OR true --"):
        assert await found(world, q=text) == [], text

    first = ok(await world.api.get("/accounts", params={"limit": 2}))
    last = ok(await world.api.get("/accounts", params={"limit": 2, "after": first["next_after"]}))
    assert [item["account_id"] for item in first["items"] + last["items"]] == [acme.id, emile.id, odd.id]
    assert last["next_after"] is None
    for query in ({"q": "a\0"}, {"status": "asleep"}, {"owing": "perhaps"}):
        assert refusal(await world.api.get("/accounts", params=query)) == INVALID
    assert refusal(await world.api.get("/accounts", params={"plan": "gold"})) == (400, "invalid_plan")


async def test_two_months_of_four_customers_as_lists_and_as_revenue(world):
    a, b, c, d, free = map(world.account, "abcde")
    await a.subscribe("team")
    await b.subscribe("scale")
    await c.subscribe("team", "yearly")
    await world.control(f"/checkout/{(await d.ask_for('team', currency='gbp'))['session_id']}/pay")
    await free.use("calls")
    await a.buy("boost")
    await a.use("calls", 160)
    await d.use("calls", 110)
    await b.ask_for("team")
    await b.switch_card(FAILS_LATER)
    await d.cancel()

    # What is only scheduled has changed nobody's plan yet.
    assert await found(world, plan="Team") == [a.id, c.id, d.id]
    assert await found(world, plan="free") == [free.id]
    assert traced(await b.get("/invoices/upcoming")) == [("plan", 1, 20, 2000, MAY, JUNE)]
    assert traced(await d.get("/invoices/upcoming")) == [("overage", 10, 0.08, 80, APRIL, MAY)]
    assert fields(await c.get("/invoices/upcoming"), "created_at", "amount_cents") == ("2028-04-01T00:00:00Z", 12_000)

    await world.go_to("05-02")
    await a.ask_for("scale")
    assert await found(world, plan="free") == await found(world, status="inactive") == [d.id, free.id]
    assert await found(world, owing=True) == await found(world, status="past_due", plan="team") == [b.id]
    assert await found(world, owing=False, status="active") == [a.id, c.id]
    assert await found(world, parked=True) == []
    subscription, [invoice, *_] = await b.get("/subscription"), (await b.get("/invoices"))["items"]
    for stripe_id in (subscription["stripe_customer_id"], subscription["id"], invoice["id"]):
        [item] = ok(await world.api.get("/accounts", params={"q": stripe_id}))["items"]
        assert fields(item, "account_id", "amount_owed_cents") == (b.id, 2000)
    upgrade = await a.get(f"/invoices/{(await a.get('/invoices'))['items'][0]['id']}")
    assert [fields(line, "plan", "price", "proration", "amount_cents") for line in upgrade["lines"]] == [
        ("team", 20, True, -1935),
        ("scale", 50, True, 4839),
    ]

    report = ok(await world.api.get("/reports/revenue", params={"from": "2027-04"}))
    figures = [name for name in report["definitions"] if name != "credited_cents"]
    assert [fields(item, "currency", "month", *figures) for item in report["items"]] == [
        # Recurring, new, expansion, contraction, churn, usage, packs, invoiced, owed.
        ("usd", "2027-04", 8000, 8000, 0, 0, 0, 500, 500, 19_500, 0),
        ("usd", "2027-05", 8000, 0, 3000, 3000, 0, 0, 0, 2500 + 2000 + 2904, 2000),
        ("gbp", "2027-04", 1600, 1600, 0, 0, 0, 80, 0, 1600, 0),
        ("gbp", "2027-05", 0, 0, 0, 0, 1600, 0, 0, 80, 0),
    ]
    assert report["owed_cents"] == {"usd": 2000, "gbp": 0}
    only_may = ok(await world.api.get("/reports/revenue", params={"from": "2027-05", "to": "2030-01"}))
    assert only_may["items"] == report["items"][1::2]
    for query in ({"from": "2027-13"}, {"from": "2027-06"}, {"from": "1999-01"}):
        assert refusal(await world.api.get("/reports/revenue", params=query)) == INVALID

    assert "74.04" in (await world.run("report", "revenue"))[1]
    code, printed = await world.run("account", "list", "--owing", "--json")
    assert (code, [item["account_id"] for item in json.loads(printed)["items"]]) == (0, [b.id])


async def test_a_contracts_tiers_included_spend_and_add_ons_are_foreseen_as_they_are_billed(world):
    acme = world.account()
    tiers = {"tiers": [{"up_to": 250, "price": "3"}, {"price": "1"}], "per": 100, "round": "up"}
    terms = {"price": "100", "included": {"calls": 100}, "overage": {"calls": tiers}, "usage_credit": "5"}
    checkout = await acme.put("/contract", plan="scale", addons={"storage": 2}, **terms, **LINKS)
    await world.control(f"/checkout/{checkout['session_id']}/pay")
    await acme.use("calls", 600, idempotency_key="both tiers")
    await world.assert_books_balance()
    # A block is priced by the tier of its first unit.
    lines = [
        ("addon", 2, 3, 600, MAY, JUNE),
        ("included_usage", None, None, -500, APRIL, MAY),
        ("overage", 200, 3, 600, APRIL, MAY),
        ("overage", 300, 1, 300, APRIL, MAY),
        ("plan", 1, 100, 10_000, MAY, JUNE),
    ]
    assert traced(await acme.get("/invoices/upcoming")) == lines

    await world.go_to("05-02")
    invoice = await acme.get(f"/invoices/{(await acme.get('/invoices'))['items'][0]['id']}")
    assert traced(invoice) == lines
    for line in (line for line in invoice["lines"] if line["ledger"]):
        [event] = (await acme.get("/usage/events", line=line["ledger"]["line"]))["items"]
        assert event["idempotency_key"] == "both tiers"
    *_, april, _ = ok(await world.api.get("/reports/revenue"))["items"]
    assert fields(april, "recurring_cents", "usage_cents") == (10_600, 400)

    await world.web.post("/console/sign-in", data={"key": world.identity.api_key})
    shown = Screen(await world.web.get("/console/account", params={"account": acme.id})).text
    assert "$100.00 a month" in shown and "USD 3 up to 250 then 1 per started 100" in shown
    assert (
        "$3.00 per started 100"
        in Screen(await world.web.get("/console/invoice", params={"account": acme.id, "invoice": invoice["id"]})).text
    )


async def test_a_line_leads_to_its_events_and_shows_what_a_void_has_changed(either_world, overage_billing):
    world, acme = either_world, await either_world.subscribe("pro")
    await acme.use("chat", 10_100, idempotency_key="honest", subject="ann")
    await world.go_to("04-10")
    await acme.use("case_run", 200, idempotency_key="cases")
    await acme.use("chat", 400, idempotency_key="mistake")
    await acme.use("read", idempotency_key="free")
    lines = [
        ("overage", 200, 0.03, 600, APRIL, MAY),
        ("overage", 500, 0.05, 2500, APRIL, MAY),
        ("plan", 1, 299, 29_900, MAY, JUNE),
    ]
    assert traced(await acme.get("/invoices/upcoming")) == lines
    # Stripe's draft is still to come.
    await world.go_to("05-01T00:30")
    await acme.use("chat", 7, idempotency_key="may")
    assert traced(await acme.get("/invoices/upcoming")) == lines
    await world.go_to("05-02")
    path = f"/invoices/{(await acme.get('/invoices'))['items'][0]['id']}"
    invoice = ok(await world.api.get(path, headers=world.user(acme, "member")))
    assert (traced(invoice), invoice["amount_cents"]) == (lines, 33_000)
    assert refusal(await world.account("rival").request("GET", path)) == (404, "not_found")

    async def keys(**query):
        return [event["idempotency_key"] for event in (await acme.get("/usage/events", **query))["items"]]

    [chat] = (line for line in invoice["lines"] if line["rate"] == "operations")
    assert await keys(line=chat["ledger"]["line"]) == ["mistake", "honest"]
    assert await keys(window="2027-04-20", order="largest") == ["honest", "mistake", "cases"]
    assert await keys(**{"from": "2027-04-02", "to": "2027-04-30"}, limit=1, offset=1) == ["cases"]
    assert (await keys(subject="ann"), await keys(meter="seats")) == (["honest"], [])
    assert await keys(idempotency_key="free") == ["free"]
    assert refusal(await acme.request("GET", "/usage/events", line="nonsense")) == INVALID

    await acme.post("/usage/void", idempotency_key="mistake", reason="Sent twice")
    await world.settle()
    events = (await acme.get("/usage/events"))["items"]
    assert [fields(event, "idempotency_key", "units", "voided") for event in events] == [
        *(("may", 7, False), ("mistake", 400, True), ("cases", 200, False), ("honest", 10_100, False))
    ]
    invoice = await acme.get(path)
    [chat] = (line for line in invoice["lines"] if line["rate"] == "operations")
    assert (traced(invoice), fields(chat["ledger"], "units", "amount_cents")) == (lines, (100, 500))
    assert [note["amount_cents"] for note in invoice["credit_notes"]] == [2000]
    *_, april, may = ok(await world.api.get("/reports/revenue"))["items"]
    assert (april["usage_cents"], may["credited_cents"]) == (1100, 2000)

    if overage_billing == "invoice":
        assert "20.00 EUR" in (await world.run("invoice", "show", acme.id, invoice["id"]))[1]
        assert "299.00 EUR" in (await world.run("invoice", "upcoming", acme.id))[1]
        assert "mistake" in (await world.run("usage", "events", acme.id, "--largest", "--window", "2027-04-01"))[1]
