"""Ordinary input works, and what is not text or not a time is refused by name."""

import asyncio
import codecs
import json

import pytest

from tests.api.support import field_at_fault, send
from tests.support.account import LINKS, Account, fields, ok

TEXT_FIELDS = {
    ("POST", "/usage"): {"event": "tokens", "idempotency_key": "key", "workspace_id": None, "timestamp": None},
    ("POST", "/usage/check"): {"event": "tokens", "idempotency_key": "key"},
    ("POST", "/checkout"): {"plan": "pro", "planId": None, "interval": "monthly", "redirect": "url", **LINKS},
    ("POST", "/boost/checkout"): {"pack_type": "pro", **LINKS},
    ("POST", "/portal"): {"return_url": "https://example.com/"},
    ("PUT", "/account"): {"name": "Acme", "email": "billing@example.com"},
    ("PUT", "/byok"): {"provider": "openrouter", "api_key": "key"},
    ("POST", "/page"): {"role": "admin", "return_url": "https://example.com/"},
    ("POST", "/redeem"): {"token": "tok_1"},
    ("POST", "/assign"): {"plan": "pro", "stripe_customer_id": None, "until": None},
}


async def test_a_timestamp_may_have_any_offset(world):
    acme = world.account()
    spellings = (
        *("2027-03-31T23:30:00Z", "2027-04-01T05:15:00+05:45", "2027-03-31T15:30:00-08:00"),
        *("2027-04-01T01:30:00+0200", "2027-03-31 23:30:00.000000000z", "2027-04-01T13:30+14"),
    )
    answers = [await acme.use("tokens", timestamp=moment, idempotency_key="same-instant") for moment in spellings]
    assert {fields(answer, "used", "resets_at") for answer in answers} == {(1, "2027-04-01T00:00:00Z")}

    unescaped = f"/usage/history?workspace_id={acme.id}&from=2027-04-01T01:00:00+02:00&to=2027-04-01"
    assert [fields(day, "date", "units") for day in ok(await world.api.get(unescaped))["items"]] == [("2027-03-31", 1)]


async def test_a_timestamp_needs_a_zone_and_a_recent_date(world):
    acme = world.account()
    assert "has no time zone" in (await acme.try_use("tokens", timestamp="2027-04-01T00:00:00")).text
    for moment in ("2027-02-25T00:00:00Z", "2027-04-01T00:05:00Z"):
        await acme.use("tokens", timestamp=moment)
    for moment in (
        *("2027-04-01T00:00:00", "2027-04-01", "yesterday", 1806537600, "0001-01-01T00:00:00+14:00"),
        *("2027-02-24T23:59:59Z", "2027-04-01T00:05:01Z"),
    ):
        assert field_at_fault(await acme.try_use("tokens", timestamp=moment)) == "timestamp"
    assert field_at_fault(await acme.try_post("/assign", plan="pro", until="2028-01-01T00:00:00")) == "until"
    assert field_at_fault(await acme.request("GET", "/usage/history", to="2027-04-02T00:00:00")) == "to"


@pytest.mark.parametrize("name", ["株式会社 Müller/می\u200cرویم 🚀 o'b\"\\%s;--", "𠮷" * 120])
async def test_an_id_in_any_script_can_use_and_subscribe(world, name):
    acme = world.account(name)
    await acme.subscribe("pro")
    await acme.use("tokens", idempotency_key=name)
    for way in ({"params": {"workspace_id": acme.id}}, {"headers": world.user(acme)}):
        dashboard = ok(await world.api.get("/", **way))
        assert fields(dashboard["subscription"], "account_id", "plan") == (acme.id, "pro")
    assert (await acme.meter("tokens"))["current"] == 1


async def test_ids_that_differ_are_different_accounts(world):
    await Account(world, "Müller").use("tokens")
    in_latin_1 = {"X-Account-Id": "Müller".encode("latin-1")}
    assert ok(await world.api.post("/usage", json={"event": "tokens"}, headers=in_latin_1))["used"] == 2
    assert (await Account(world, "müller").use("tokens"))["used"] == 1
    for escaped in ("M%FCller", "a%00b", "a%ED%A0%80"):
        assert field_at_fault(await world.api.get(f"/status?workspace_id={escaped}")) == "workspace_id"


async def test_plans_intervals_and_packs_go_by_any_letter_case(world):
    acme = world.account()
    for body, cents in (
        ({"plan": "PRO"}, 2_900),
        ({"plan": " Growth ", "interval": "Yearly"}, 79_000),
        ({"planId": "Pro_ANNUAL"}, 29_000),
    ):
        assert (await acme.post("/checkout/preview", **body))["amount_due_cents"] == cents
    assert (await acme.post("/boost/checkout", pack_type="STARTER", **LINKS))["outcome"] == "checkout"
    assert (await acme.post("/assign", plan="gRoWtH"))["plan"] == "growth"


async def test_a_body_may_have_a_byte_order_mark_a_charset_or_any_content_type(world):
    acme = world.account()
    for content_type, encoding, mark in (
        ("application/json", "utf-8", codecs.BOM_UTF8),
        ("application/json; charset=UTF-8", "utf-8", b""),
        ('application/json;charset="ISO-8859-1"', "latin-1", b""),
        ("application/json; charset=windows-1252", "cp1252", b""),
        ("application/json; charset=iso-8859-1", "utf-8", codecs.BOM_UTF8),
        ("application/json", "utf-16-le", codecs.BOM_UTF16_LE),
        ("application/json; charset=utf-16", "utf-16-be", b""),
        ("application/x-www-form-urlencoded", "utf-8", b""),
        ("text/plain", "utf-8", b""),
    ):
        for method, path, body, field, expected in (
            ("PUT", "/account", {"name": "Café"}, "name", "Café"),
            ("POST", "/usage", {"event": "tokens", "idempotency_key": "café"}, "used", 1),
        ):
            content = mark + json.dumps(body, ensure_ascii=False).encode(encoding)
            assert ok(await send(acme, method, path, content, {"Content-Type": content_type}))[field] == expected


async def test_a_body_that_cannot_be_read_is_refused_with_the_cause(world):
    acme = world.account()
    for content, charset, cause in (
        (b'{"name": "Caf\xe9"}', "utf-8", "is not text"),
        (b"{}", "klingon", "is not text"),
        (b"{}", "punycode", "is not text"),
        (b'{"name": "Acme",}', "utf-8", "line 1 column 17"),
        (b"[]", "utf-8", "must be a JSON object"),
    ):
        for path in ("/usage", "/sync"):
            answer = await send(acme, "POST", path, content, {"Content-Type": f"application/json; charset={charset}"})
            assert (field_at_fault(answer), cause in answer.text) == ("body", True)


@pytest.mark.parametrize("character", ["\0", "\ud800"], ids=["NUL", "lone surrogate"])
async def test_what_is_not_text_is_refused_by_field(world, character):
    acme = world.account()
    for (method, path), body in TEXT_FIELDS.items():
        for field, given in body.items():
            answer = await send(acme, method, path, body | {field: f"{given}{character}"})
            assert field_at_fault(answer) == field, (path, field)
        assert field_at_fault(await send(acme, method, path, body | {character: 1}))
    in_a_key = await send(acme, "POST", "/assign", {"plan": "pro", "included": {character: 1}})
    assert field_at_fault(in_a_key).startswith("included.")


async def test_a_field_that_the_route_does_not_take_is_refused(world):
    acme = world.account()
    assert field_at_fault(await acme.try_use("tokens", quantiy=5)) == "quantiy"
    assert field_at_fault(await acme.try_post("/cancel", immediately=True)) == "immediately"
    assert field_at_fault(await acme.request("POST", "/page", {"path": "/billing"})) == "path"
    assert field_at_fault(await acme.try_post("/assign", plan="pro", included={"seats": "all"})) == "included.seats"


async def test_a_bad_event_spoils_no_other_in_its_batch_or_beside_it(world):
    acme, good = world.account(), {"event": "tokens"}
    faults = {"idempotency_key": "a\0b", "event": "\ud800", "timestamp": "2027-04-01T00:00:00", "quantity": -1}
    events = [event for field, given in faults.items() for event in (good, good | {field: given})]

    results = ok(await send(acme, "POST", "/usage/batch", {"events": events}))["results"]
    assert [result["used"] for result in results[::2]] == [1, 2, 3, 4]
    assert [result["error"]["details"]["field"] for result in results[1::2]] == list(faults)

    answers = await asyncio.gather(*(send(acme, "POST", "/usage", event) for event in events * 5))
    assert sorted(ok(answer)["used"] for answer in answers[::2]) == list(range(5, 25))
    assert [field_at_fault(answer) for answer in answers[1::2]] == list(faults) * 5


async def test_quotes_backslashes_and_braces_reach_the_ledger_as_they_were_sent(world):
    acme, keys = world.account(), ['"', "\\", "{a,b}", "NULL", "\\u0041", "é 日本"]
    for key in keys:
        await acme.use("tokens", idempotency_key=key)
    await acme.post("/usage/batch", events=[{"event": "tokens", "idempotency_key": key} for key in keys])

    stored = await world.sql("SELECT idempotency_key FROM ledger WHERE account_id = %s", acme.id)
    assert sorted(key for [key] in stored) == sorted(keys)


async def test_a_query_parameter_that_is_ignored_is_named(world):
    acme = world.account()
    assert "warnings" not in await acme.get("/invoices", limit=5, workspace_id=acme.id)
    assert (await acme.get("/invoices", limt=5))["warnings"] == [
        "The query parameter `limt` is unknown, and was ignored. Did you mean `limit`?"
    ]
    counted = await acme.request("POST", "/usage", {"event": "agent_run"}, quantity=5)
    assert counted.json()["warnings"] == ["The query parameter `quantity` is unknown, and was ignored."]
    refused = await world.api.get("/status", params={"workspaceId": acme.id})
    assert refused.json()["warnings"][0].endswith("Did you mean `workspace_id`?")
    assert "warnings" not in await acme.use("agent_run")


async def test_ids_may_be_integers_and_words_are_read_as_meant(world):
    event = {"event": "agent_run", "workspace_id": 90210, "idempotency_key": 7}
    first = ok(await world.api.post("/usage", json=event))
    as_text = event | {"workspace_id": "90210", "idempotency_key": "7"}
    [again] = ok(await world.api.post("/usage/batch", json={"events": [as_text | {"account_id": 90210}]}))["results"]
    assert again["event_id"] == first["event_id"]
    for not_an_id in (True, 7.5):
        assert (
            field_at_fault(await world.api.post("/usage", json=event | {"workspace_id": not_an_id})) == "workspace_id"
        )

    acme = world.account()
    for interval, cents in (("Annual", 29_000), ("year", 29_000), ("month", 2_900)):
        assert (await acme.post("/checkout/preview", plan="pro", interval=interval))["amount_due_cents"] == cents
    assert (await acme.post("/page", role="MEMBER"))["page_url"]
    await acme.post("/assign", plan="pro", until="2028-01-01")
    assert (await acme.get("/subscription"))["scheduled_change"]["at"] == "2028-01-01T00:00:00Z"


async def test_null_keeps_an_address_and_an_empty_string_clears_it(world):
    acme = await world.subscribe("pro")
    await acme.put("/account", name="Acme", email="billing@example.com")
    assert (await acme.put("/account", email=None))["email"] == "billing@example.com"
    cleared = await acme.put("/account", email="")
    assert (cleared["name"], cleared["email"]) == ("Acme", None)
    customer = await world.stripe.customers.retrieve_async(await acme.customer_id())
    assert (customer.name, customer.email) == ("Acme", None)
