import time
import uuid

import jwt

from tests.dialects.support import Caller, has, pay_at
from tests.support.account import ok, refusal

SERVICE = {"issuer": "gateway", "audience": "billing", "subjects": "redirector", "secret": "s" * 32}


def error_of(response):
    body, request_id = response.json(), response.headers["X-Request-Id"]
    assert (body["requestId"], body["error"]["details"]["requestId"]) == (request_id, request_id)
    return refusal(response)


def token_answer(response):
    assert (response.headers["Cache-Control"], response.headers["Pragma"]) == ("no-store", "no-cache")
    assert "http" not in response.text
    return ok(response)


async def redeem(world, token, base_path="/v1/billing", subject="redirector"):
    now = int(time.time())
    claims = {"iss": "gateway", "aud": "billing", "sub": subject, "iat": now, "exp": now + 60, "jti": str(uuid.uuid4())}
    service = Caller(world, base_path, {"Authorization": f"Bearer {jwt.encode(claims, SERVICE['secret'])}"})
    return await service.post("/redeem-checkout", {"checkout_redirect_token": token, "request_id": "r-1"})


async def test_an_organisation_goes_from_a_token_through_its_trial_to_an_invoice(speaking):
    world = await speaking("identities", **{f"service_jwt_{name}": value for name, value in SERVICE.items()})
    acme, starter = world.account(), {"plan": "starter"}
    client = Caller(world, "/v1/billing", world.user(acme))

    assert error_of(await client.get("/subscription")) == (404, "no_active_subscription")
    assert error_of(await client.get("/nothing")) == (404, "not_found")
    assert error_of(await Caller(world, "/v1/billing", {}).get("/usage")) == (401, "unauthorized")
    assert error_of(await client.post("/checkout", starter)) == (400, "missing_idempotency_key")
    assert error_of(await client.post("/portal")) == (400, "missing_idempotency_key")
    assert error_of(await client.post("/portal", Idempotency_Key="early")) == (400, "no_stripe_customer")
    elsewhere = starter | {"success_url": "https://example.org"}
    assert error_of(await client.post("/checkout", elsewhere, Idempotency_Key="a")) == (422, "invalid_request")

    late = token_answer(await client.post("/checkout", starter, Idempotency_Key="late"))
    assert late["expires_at"] == "2027-04-01T00:10:00Z"
    await world.advance(minutes=11)
    assert error_of(await redeem(world, late["checkout_redirect_token"])) == (410, "token_expired")

    token = token_answer(await client.post("/checkout", starter, Idempotency_Key="a"))["checkout_redirect_token"]
    again = await client.post("/checkout", starter, Idempotency_Key="a")
    assert (ok(again)["checkout_redirect_token"], again.headers["Idempotent-Replayed"]) == (token, "true")
    other = await client.post("/checkout", {"plan": "growth"}, Idempotency_Key="a")
    assert error_of(other) == (409, "idempotency_conflict")

    assert error_of(await client.post("/redeem-checkout", {"checkout_redirect_token": token})) == (403, "forbidden")
    assert error_of(await redeem(world, token, subject="stranger")) == (403, "forbidden")
    assert error_of(await redeem(world, "tok_unknown")) == (403, "token_invalid")
    await pay_at(world, ok(await redeem(world, token, "/billing"))["checkout_url"])
    assert error_of(await redeem(world, token)) == (409, "token_replayed")

    await world.advance(days=8)
    subscription = ok(await client.get("/subscription"))
    has(subscription, plan="starter", status="active", billing_provider="stripe", customer_reference="provider-managed")
    has(subscription, current_period_start="2027-04-08T00:11:00Z", current_period_end="2027-05-08T00:11:00Z")
    has(subscription["trial"], status="CONVERTED", started_at="2027-04-01T00:11:00Z")
    assert "cus_" not in str(subscription)

    portal = token_answer(await client.post("/portal", Idempotency_Key="b"))["portal_redirect_token"]
    assert error_of(await redeem(world, portal)) == (403, "token_invalid")
    assert (await acme.post("/redeem", token=portal))["url"].startswith(world.sandbox_url)

    invoices = ok(await client.get("/invoices", limit=1))
    has(invoices, total=2, limit=1, offset=0)
    [invoice] = invoices["items"]
    has(invoice, amount_cents=2900, currency="usd", status="paid", period_start="2027-04-08T00:11:00Z")
    has(invoice["pdf_download"], exchange_required=True, token_preview="tok_…", expires_at="2027-04-09T00:21:00Z")
    download = ok(await client.post(f"/invoices/{invoice['id']}/download"))
    assert download["expires_at"] == invoice["pdf_download"]["expires_at"]

    for event, quantity in {"identities_created": 5, "active_identities": 4, "api_calls": 70, "domains": 1}.items():
        await acme.use(event, quantity)
    usage = ok(await client.get("/usage"))
    has(usage, period_start="2027-04-08T00:11:00Z", period_end="2027-05-08T00:11:00Z")
    has(usage, identities_created=5, identities_limit=100, active_identities=4, api_calls=70, api_calls_limit=10_000)
    has(usage, domains_registered=1, domains_limit=1)

    # The native routes still need no key, and answer with URLs.
    assert (await world.account().ask_for("pro"))["checkout_url"]
