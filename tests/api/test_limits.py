"""The limits that docs/api.md states, each at its figure and just past it."""

import asyncio

import pytest

from tempobill.api.usage_queue import UsageQueue
from tempobill.billing.problems import Overloaded
from tempobill.billing.usage.events import UsageEvent
from tests.api.support import field_at_fault, held_up, send
from tests.support.account import LINKS, ok, refusal
from tests.support.waiting import until, waiting_for_locks

MEBIBYTE = 1024 * 1024


async def in_chunks(content):
    for start in range(0, len(content), 65_536):
        yield content[start : start + 65_536]


@pytest.mark.parametrize("framing", [bytes, in_chunks])
async def test_a_body_is_a_mebibyte_at_most(world, framing):
    acme, largest = world.account(), b'{"event": "agent_run"}'.ljust(MEBIBYTE)
    ok(await send(acme, "POST", "/usage", framing(largest)))
    for path in ("/usage", "/checkout", "/stripe/webhook"):
        answer = await send(acme, "POST", path, framing(largest + b" "))
        assert refusal(answer) == (413, "payload_too_large")
        assert ("Content-Length" in answer.request.headers) == (framing is bytes)


async def test_a_declared_excess_is_refused_before_the_body_is_sent(world):
    reader, writer = await asyncio.open_connection(world.api.base_url.host, world.api.base_url.port)
    writer.write(b"POST /api/v1/billing/usage HTTP/1.1\r\nHost: billing\r\nContent-Length: 2000000\r\n\r\n")
    assert (await reader.readline()).startswith(b"HTTP/1.1 413")
    writer.close()


async def test_a_batch_is_a_thousand_events_at_most(world):
    acme, event = world.account(), {"event": "tokens"}
    assert field_at_fault(await acme.try_post("/usage/batch", events=[event] * 1001)) == "events"
    results = (await acme.post("/usage/batch", events=[event] * 1000))["results"]
    assert [result["used"] for result in results] == list(range(1, 1001))


@pytest.mark.parametrize("path", ["/usage", "/usage/batch", "/sync", "/assign"])
async def test_nesting_beyond_the_schema_is_refused_at_any_depth(world, path):
    acme = world.account()
    for depth in (1, *range(880, 1000, 10), 100_000):
        body = b'{"event": "agent_run", "more": ' + b"[" * depth + b"]" * depth + b"}"
        answer = await send(acme, "POST", path, body, {"Idempotency-Key": "nested"})
        assert refusal(answer) == (422, "invalid_request"), depth
    assert answer.json()["error"]["message"] == "body: is nested too deeply"


@pytest.mark.parametrize(
    ("method", "path", "body", "field", "prefix", "longest"),
    [
        ("POST", "/usage", {"event": "tokens"}, "workspace_id", "", 128),
        ("POST", "/usage", {"event": "tokens"}, "idempotency_key", "", 255),
        ("PUT", "/account", {}, "name", "", 255),
        ("PUT", "/account", {}, "email", "billing@", 254),
        ("PUT", "/byok", {"api_key": "key"}, "provider", "", 128),
        ("PUT", "/byok", {"provider": "openrouter"}, "api_key", "", 4096),
        ("POST", "/page", {}, "return_url", "https://example.com/", 2048),
    ],
)
async def test_strings_are_limited_in_characters(world, method, path, body, field, prefix, longest):
    body, text = {"workspace_id": world.account().id} | body, prefix.ljust(longest, "𠮷")
    ok(await world.api.request(method, path, json=body | {field: text}))
    # An empty address clears the one that is stored.
    for refused in (text + "x", " " if field == "email" else ""):
        assert field_at_fault(await world.api.request(method, path, json=body | {field: refused})) == field


async def test_headers_and_pages_are_limited(world):
    acme = world.account()
    for path, body, header, longest in (
        ("/usage", {"event": "tokens"}, "X-Project-Id", 128),
        ("/usage", {"event": "tokens"}, "Idempotency-Key", 255),
        ("/sync", None, "Idempotency-Key", 255),
    ):
        ok(await acme.request("POST", path, body, {header: "x" * longest}))
        assert field_at_fault(await acme.request("POST", path, body, {header: "x" * (longest + 1)})) == header
    assert (await acme.get("/invoices", limit=100))["limit"] == 100
    assert field_at_fault(await acme.request("GET", "/invoices", limit=101)) == "limit"
    assert field_at_fault(await acme.request("GET", "/events", offset=-1)) == "offset"
    await acme.get("/usage/history", **{"from": "2028-01-01", "to": "2028-12-31"})
    for last_day in ("2029-01-01", "2027-12-01"):
        too_long = await acme.request("GET", "/usage/history", **{"from": "2028-01-01", "to": last_day})
        assert field_at_fault(too_long) == "to"


async def test_a_quantity_is_a_finite_number_that_the_meter_can_count(world):
    acme = world.account()

    async def use(quantity):
        return await send(acme, "POST", "/usage", f'{{"event": "tokens", "enforce": false, "quantity": {quantity}}}')

    assert [ok(await use(given))["used"] for given in ("0", "2.0", '"3"', "1e15")] == [0, 2, 5, 10**15 + 5]
    for given in (10**15 + 1, "1e999999", "1e-999999", -1, 0.5, "true", "null", '"many"', "[1]"):
        assert field_at_fault(await use(given)) == "quantity", given
    for given in ("NaN", "Infinity", "9" * 5000, "1e" + "9" * 30):
        assert field_at_fault(await use(given)) == "body"
    for cents in (-1, 10**15 + 1, 1.5):
        assert field_at_fault(await acme.request("PUT", "/spend-cap", {"amount_cents": cents})) == "amount_cents"


async def test_an_account_makes_sixty_changes_a_minute(with_settings):
    world = await with_settings(changes_per_minute="")
    acme, key = world.account(), {"Idempotency-Key": "first"}
    ok(await acme.request("POST", "/sync", headers=key))
    answers = await asyncio.gather(*(acme.try_post("/sync") for _ in range(64)))
    assert sorted(map(refusal, answers), key=str) == [(200, None)] * 59 + [(429, "rate_limited")] * 5
    limited = await acme.try_post("/checkout", plan="pro", **LINKS)
    assert limited.json()["retryable"] and 1 <= int(limited.headers["Retry-After"]) <= 60

    ok(await acme.request("POST", "/sync", headers=key))
    await acme.use("tokens")
    await acme.get("/status")
    await world.account("rival").post("/sync")
    await world.sql("UPDATE operations SET created_at = created_at - interval '1 minute'")
    await acme.post("/sync")


async def test_a_full_process_refuses_at_once_and_stays_healthy(with_settings):
    world = await with_settings(max_requests_in_flight=1)
    acme = world.account()
    await acme.use("tokens")
    async with held_up(acme):
        waiting = asyncio.create_task(acme.use("tokens"))
        await until(lambda: waiting_for_locks(world))
        for answer in (await acme.try_use("tokens"), await acme.request("GET", "/status")):
            assert refusal(answer) == (503, "overloaded")
            assert (answer.headers["Retry-After"], answer.json()["retryable"]) == ("1", True)
        ok(await world.web.get("/healthz"))
    assert (await waiting)["used"] == 2
    assert (await acme.use("tokens"))["used"] == 3


async def test_the_usage_queue_does_not_grow_past_its_bound(world):
    queue = UsageQueue(world.services)
    event = UsageEvent(world.account().id, "tokens", idempotency_key="once")
    _, refused = await asyncio.gather(queue.record([event] * 100_000), queue.record([event]), return_exceptions=True)
    assert isinstance(refused, Overloaded)
    [decision] = await queue.record([event])
    assert decision.replayed
