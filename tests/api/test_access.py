"""Who may do what, and to which account."""

import pytest

from tempobill.api.call import BASE_PATH
from tempobill.store import api_keys
from tests.api.support import FORBIDDEN, UNAUTHORIZED, bearer, field_at_fault, new_key
from tests.support.account import LINKS, fields, ok, refusal
from tests.support.waiting import until

READERS = {"member", "admin", "read key", "support key"}
METERS = {"usage key"}
MANAGERS = {"admin", "manage key"}
BACKENDS = {"admin key"}
SUPPORT = {"support key"}
ANYONE = {"nobody", "another account's admin", *READERS, *METERS, *MANAGERS, *BACKENDS}

# Route: who may call it, a body, and the status that they get for an account that has never paid.
WHO_MAY = {
    "GET /": (READERS, None, 200),
    "GET /status": (READERS, None, 200),
    "GET /subscription": (READERS, None, 200),
    "GET /plans": (READERS, None, 200),
    "GET /usage": (READERS, None, 200),
    "GET /usage/history": (READERS, None, 200),
    "GET /credits": (READERS, None, 200),
    "GET /boosts": (READERS, None, 200),
    "GET /compute": (READERS, None, 200),
    "GET /limits": (READERS, None, 200),
    "GET /invoices": (READERS, None, 200),
    "GET /invoices/upcoming": (READERS, None, 404),
    "GET /invoices/{invoice_id}": (READERS, None, 404),
    "GET /accounts": (SUPPORT, None, 200),
    "GET /usage/events": (SUPPORT, None, 200),
    "GET /reports/revenue": (SUPPORT, None, 200),
    "GET /events": (READERS, None, 200),
    "POST /usage": (METERS, {"event": "agent_run"}, 200),
    "POST /usage/check": (METERS, {"event": "agent_run"}, 200),
    "POST /usage/batch": (METERS, {"events": [{"event": "agent_run"}]}, 200),
    "POST /holds": (METERS, {"event": "agent_run"}, 200),
    "POST /holds/{hold_id}/settle": (METERS, {"events": []}, 404),
    "DELETE /holds/{hold_id}": (METERS, None, 404),
    "POST /trial": (MANAGERS, {"plan": "platinum"}, 400),
    "PUT /limits": (MANAGERS, {"limits": []}, 200),
    "PUT /contract": (BACKENDS, {"plan": "platinum", **LINKS}, 400),
    "GET /checkout": (MANAGERS, None, 303),
    "POST /checkout": (MANAGERS, {"plan": "platinum", **LINKS}, 400),
    "POST /checkout/preview": (MANAGERS, {"plan": "pro"}, 200),
    "POST /boost/checkout": (MANAGERS, {"pack_type": "platinum", **LINKS}, 400),
    "POST /portal": (MANAGERS, {"return_url": "https://example.com"}, 400),
    "POST /cancel": (MANAGERS | SUPPORT, None, 404),
    "POST /resume": (MANAGERS, None, 404),
    "POST /sync": (MANAGERS, None, 200),
    "GET /auto-top-up": (READERS, None, 200),
    "PUT /auto-top-up": (MANAGERS, {"pack_type": "platinum", "below": 1}, 400),
    "DELETE /auto-top-up": (MANAGERS, None, 200),
    "PUT /spend-cap": (MANAGERS, {"amount_cents": 100}, 200),
    "PUT /byok": (MANAGERS, {"provider": "openrouter", "api_key": "key"}, 200),
    "DELETE /byok": (MANAGERS, None, 200),
    "PUT /account": (MANAGERS, {"name": "Acme"}, 200),
    "POST /invoices/{invoice_id}/download": (MANAGERS, None, 404),
    "POST /invoices/{invoice_id}/pay": (MANAGERS, {}, 404),
    "POST /page": (MANAGERS, None, 200),
    "DELETE /page": (MANAGERS, None, 200),
    "POST /redeem": (BACKENDS, {}, 422),
    "POST /assign": (BACKENDS, {"plan": "platinum"}, 400),
    "GET /byok": (BACKENDS, None, 404),
    "POST /usage/void": (SUPPORT, {"idempotency_key": "none", "reason": "A test"}, 404),
    "POST /grants": (SUPPORT, {"meter": "none", "units": 1, "reason": "A test"}, 400),
    "POST /trial/extend": (SUPPORT, {"until": "2028-01-01", "reason": "A test"}, 404),
    "POST /invoices/{invoice_id}/refund": (SUPPORT, {"reason": "A test"}, 404),
    "POST /events/{event_id}/resend": (SUPPORT, {"reason": "A test"}, 404),
    "POST /account/erase": (SUPPORT, {}, 422),
    "GET /overage/reviews": (SUPPORT, None, 200),
    "POST /overage/approve": (SUPPORT, {}, 422),
    "POST /stripe/webhook": (ANYONE, {}, 400),
    "GET /healthz": (ANYONE, None, 200),
    "GET /readyz": (ANYONE, None, 200),
    "GET /metrics": (ANYONE, None, 200),
}


@pytest.mark.parametrize("mount", [BASE_PATH, "/api/billing"])
async def test_every_route_admits_only_those_in_its_row(with_settings, mount):
    world = await with_settings(app_url="https://app.example.com")
    callers = {f"{scope} key": bearer(await new_key(world, scope)) for scope in api_keys.SCOPES}
    routes = {
        f"{method.upper()} {path.removeprefix(BASE_PATH) or '/'}": (method, path.replace(BASE_PATH, mount), operation)
        for path, operations in ok(await world.web.get("/openapi.json"))["paths"].items()
        for method, operation in operations.items()
    }
    assert routes.keys() == WHO_MAY.keys()

    for route, (method, path, operation) in routes.items():
        allowed, body, status = WHO_MAY[route]
        acme = world.account()
        callers |= {
            "nobody": {},
            "member": world.user(acme, "member"),
            "admin": world.user(acme),
            "another account's admin": world.user(world.account("rival")),
        }
        assert callers.keys() == ANYONE
        for caller, credential in callers.items():
            answer = await world.web.request(method, path, json=body, headers=credential | {"X-Account-Id": acme.id})
            if caller in allowed:
                assert answer.status_code == status, (route, caller, answer.text)
            else:
                assert refusal(answer) == (UNAUTHORIZED if caller == "nobody" else FORBIDDEN), (route, caller)
            assert str(answer.status_code) in operation["responses"], (route, caller)
        if allowed is not ANYONE:
            [scope] = operation["security"][0]["Bearer"]
            assert f"{scope} key" in allowed, route


async def test_a_caller_is_checked_before_the_body(world):
    for path in ("/usage", "/checkout"):
        answer = await world.web.post(BASE_PATH + path, content=b"{not json")
        assert refusal(answer) == UNAUTHORIZED
        assert answer.headers["WWW-Authenticate"] == "Bearer"


async def test_only_a_known_key_sent_as_a_bearer_token_gets_in(world):
    key = world.identity.api_key
    for authorization in ("Bearer", key, f"Basic {key}", f"Bearer {key}x", f"Bearer {key[:-1]}", "Bearer a.b.c"):
        assert refusal(await world.api.get("/plans", headers={"Authorization": authorization})) == UNAUTHORIZED
    ok(await world.api.get("/plans", headers={"Authorization": f"bearer  {key}"}))


async def test_a_revoked_key_stops_working_on_every_server(world, with_settings):
    other_api = (await with_settings()).api
    async with world.services.database.connection() as connection:
        key, secret = await api_keys.create(connection, "leaked", ["read"])

    async def statuses():
        return {(await api.get("/plans", headers=bearer(secret))).status_code for api in (world.api, other_api)}

    async def refused_everywhere():
        return await statuses() == {401}

    assert await statuses() == {200}
    async with world.services.database.connection() as connection:
        assert await api_keys.revoke(connection, key.id)
        assert [listed.name for listed in await api_keys.list_all(connection) if listed.revoked_at] == ["leaked"]
    await until(refused_everywhere)
    ok(await other_api.get("/plans"))


async def test_the_account_can_be_named_in_three_ways(world):
    acme, event = world.account(), {"event": "agent_run"}
    ways = [
        {"json": event, "headers": {"X-Account-Id": acme.id}},
        {"json": event, "headers": {"X-Org-Id": acme.id}},
        {"json": event, "params": {"workspace_id": acme.id}},
        {"json": event | {"workspace_id": acme.id}},
        {"json": event | {"workspace_id": acme.id}, "headers": {"X-Account-Id": acme.id, "X-Org-Id": acme.id}},
    ]
    assert [ok(await world.api.post("/usage", **way))["used"] for way in ways] == [1, 2, 3, 4, 5]
    assert ok(await world.api.get("/credits", params={"workspace_id": acme.id}))["monthly_used"] == 5
    assert ok(await world.api.post("/sync", json={"workspace_id": acme.id}))["account_id"] == acme.id


async def test_no_account_or_two_are_refused(world):
    acme = world.account()
    for answer in (
        await world.api.get("/status"),
        await world.api.post("/usage", json={"event": "agent_run"}),
        await acme.request("GET", "/status", headers={"X-Org-Id": "rival"}),
        await acme.request("GET", "/status", workspace_id="rival"),
        await acme.try_use("agent_run", workspace_id="rival"),
    ):
        assert refusal(answer) == (400, "missing_account")
    assert ok(await world.api.get("/plans"))["current_plan"] is None
    assert field_at_fault(await world.api.get("/status", headers={"X-Org-Id": "x" * 129})) == "X-Org-Id"


async def test_a_user_cannot_name_another_account_in_any_way(world):
    user, cap = world.user(world.account()), {"amount_cents": 0}
    for way in (
        {"json": cap, "headers": user | {"X-Org-Id": "rival"}},
        {"json": cap, "headers": user, "params": {"workspace_id": "rival"}},
        {"json": cap | {"workspace_id": "rival"}, "headers": user},
    ):
        assert refusal(await world.api.put("/spend-cap", **way)) == FORBIDDEN


async def test_an_unseen_account_reads_as_the_default_plan_and_is_not_created(world):
    acme = world.account()
    assert await acme.plan() == "free"
    assert (await acme.post("/usage/check", event="agent_run"))["allowed"]
    assert await world.sql("SELECT id FROM accounts WHERE id = %s", acme.id) == []


async def test_with_registered_accounts_only_put_account_creates_one(with_settings):
    acme = (await with_settings(accounts="registered")).account()
    for answer in (
        await acme.request("GET", "/status"),
        await acme.try_use("agent_run"),
        await acme.try_post("/usage/check", event="agent_run"),
        await acme.try_ask_for("pro"),
        await acme.try_post("/assign", plan="pro"),
        await acme.request("PUT", "/spend-cap", {"amount_cents": 1}),
    ):
        assert refusal(answer) == (404, "account_not_found")

    await acme.put("/account")
    events = [{"event": "agent_run"}, {"event": "agent_run", "account_id": "stranger"}]
    known, unknown = (await acme.post("/usage/batch", events=events))["results"]
    assert (known["used"], unknown["error"]["code"]) == (1, "account_not_found")


async def test_an_admin_address_skips_payment_and_is_audited(with_settings):
    world = await with_settings(admin_emails="root@example.com, Kate@example.com")
    acme = world.account()
    kate = world.user(acme, sub="kate", email="KATE@Example.com")
    preview = ok(await world.api.post("/checkout/preview", json={"plan": "growth"}, headers=kate))
    assert fields(preview, "outcome", "amount_due_cents") == ("granted", 0)

    granted = ok(await world.api.post("/checkout", json={"plan": "growth", **LINKS}, headers=kate))
    assert fields(granted, "outcome", "checkout_url") == ("granted", LINKS["success_url"])
    assert fields(await acme.get("/subscription"), "plan", "stripe_customer_id") == ("growth", None)
    assert [event["actor"] for event in await acme.events("assign.requested")] == ["user:kate"]


async def test_nobody_else_skips_payment(with_settings):
    world = await with_settings(admin_emails="kate@example.com")
    acme = world.account()
    for claims in (
        {},
        {"email": "kate@example.com", "email_verified": False},
        {"email": "kate@example.com", "email_verified": "false"},
        {"email": "kate@example.com.example.org"},
        {"email": "\N{KELVIN SIGN}ate@example.com"},
        {"email": ["kate@example.com"]},
    ):
        answer = await world.api.post("/checkout/preview", json={"plan": "pro"}, headers=world.user(acme, **claims))
        assert ok(answer)["outcome"] == "checkout", claims
    member = world.user(acme, "member", email="kate@example.com")
    assert refusal(await world.api.post("/checkout", json={"plan": "pro", **LINKS}, headers=member)) == FORBIDDEN
