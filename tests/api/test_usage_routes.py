"""The usage routes' side of the contract. Rating has its own tests."""

from tempobill.api import edge
from tests.api.support import bearer, new_key, send, without
from tests.support.account import fields, ok, refusal

RUN = {"event": "agent_run"}
DIFFERING = ("event_id", "request_id", "x-request-id", "date")


def comparable(response):
    answer = without(response.json(), *DIFFERING)
    if "results" in answer:
        answer["results"] = [without(result, *DIFFERING) for result in answer["results"]]
    return response.status_code, answer, without(response.headers, *DIFFERING)


async def test_hot_routes_answer_exactly_as_fastapi_would_serve_them(world, monkeypatch):
    quick, declared = world.account(), world.account()
    events = [
        *(RUN, RUN | {"idempotency_key": "a"}, RUN | {"idempotency_key": "a"}),
        *(RUN | {"idempotency_key": "a", "quantity": 2}, RUN | {"quantity": 99}, RUN | {"enforce": "no"}),
        *(RUN | {"path": 1}, RUN | {"workspace_id": "a\0"}, {"event": "cost_usd", "quantity": 0.25}),
        *({"event": "nothing"}, {"event": 1}, {}, []),
    ]
    headers = [
        *({"Idempotency-Key": "b"}, {"Idempotency-Key": "b"}, {"X-Project-Id": "x" * 129}, {"X-Org-Id": "rival"}),
        *({"X-Account-Id": ""}, bearer("tb_unknown"), bearer(await new_key(world, "read"))),
    ]
    requests = [
        *(("/usage", body, None) for body in (*events, b"", b"{", b"null")),
        *(("/usage/batch", body, None) for body in ({"events": events}, {"events": []}, {"events": {}}, RUN, b"{")),
        *(("/usage/check", body, None) for body in events),
        *(("/holds", body, None) for body in (RUN | {"ttl_seconds": 0}, RUN | {"quantity": 99}, {})),
        *((f"/holds/{id}/settle", body, None) for id in ("none", "x" * 129) for body in ({"events": []}, {})),
        *(("/usage", RUN, given) for given in headers),
        *(("/usage/batch", {"events": [RUN]}, given) for given in headers),
    ]
    statuses = set()
    for path, body, given in requests:
        answer = comparable(await send(quick, "POST", path, body, given))
        with monkeypatch.context() as patch:
            patch.setattr(edge, "hot_route", lambda method, path: None)
            assert answer == comparable(await send(declared, "POST", path, body, given)), (path, body, given)
        statuses.add(answer[0])
    assert statuses == {200, 400, 401, 403, 404, 409, 422, 429}


async def test_an_answer_has_the_declared_fields_and_no_others(world):
    acme, schemas = world.account(), ok(await world.web.get("/openapi.json"))["components"]["schemas"]
    answer = await acme.use("agent_run", 3)
    assert answer.keys() == schemas["UsageRecorded"]["properties"].keys() - {"warnings"}
    assert fields(answer, "allowed", "meter", "from_allowance", "from_packs", "overage") == (True, "agent_run", 3, 0, 0)
    assert fields(answer, "used", "limit", "remaining", "resets_at") == (3, 20, 17, "2027-05-01T00:00:00Z")
    allowed, refused = (await acme.post("/usage/batch", events=[RUN, {}]))["results"]
    assert allowed.keys() == schemas["UsageDecision"]["properties"].keys()
    assert refused.keys() == schemas["UsageRefused"]["properties"].keys()


async def test_a_repeated_key_returns_the_first_answer(world):
    acme = world.account()
    first = await acme.use("agent_run", idempotency_key="run-1")
    await acme.use("agent_run")
    again = await acme.request("POST", "/usage", RUN, {"Idempotency-Key": "run-1"})
    assert without(ok(again), "request_id") == without(first, "request_id")
    assert again.headers["Idempotent-Replayed"] == "true"
    assert refusal(await acme.try_use("agent_run", 2, idempotency_key="run-1")) == (409, "idempotency_conflict")


async def test_a_batch_retried_under_one_header_key_is_counted_once(world):
    acme, batch = world.account(), {"events": [RUN, RUN, RUN | {"idempotency_key": "its-own"}]}
    for _ in range(2):
        results = ok(await acme.request("POST", "/usage/batch", batch, {"Idempotency-Key": "batch-1"}))["results"]
        assert [result["used"] for result in results] == [1, 2, 3]


async def test_a_wall_says_when_to_come_back_and_uses_up_no_key(world):
    acme = world.account()
    refused = await acme.try_use("agent_run", 21, idempotency_key="run-1")
    assert (refusal(refused), refused.headers["Retry-After"]) == ((429, "limit_exceeded"), str(30 * 86_400))
    assert "Retry-After" not in (await acme.try_use("seats", 2)).headers
    assert (await acme.use("agent_run", 20, idempotency_key="run-1"))["remaining"] == 0


async def test_a_check_stores_nothing_and_answers_200_at_a_wall(world):
    acme = world.account()
    allowed = await acme.post("/usage/check", event="agent_run", quantity=20)
    assert fields(allowed, "allowed", "remaining", "event_id", "error") == (True, 0, None, None)
    refused = await acme.post("/usage/check", event="agent_run", quantity=21)
    assert (refused["allowed"], refused["remaining"], refused["error"]["code"]) == (False, 20, "limit_exceeded")
    assert (await acme.meter("agent_run"))["current"] == 0


async def test_a_batch_spans_accounts_and_keeps_the_project_label(world):
    acme, rival = world.account(), world.account("rival")
    events = [RUN | {"account_id": acme.id}, RUN, RUN | {"workspace_id": rival.id}]
    answer = await world.api.post("/usage/batch", json={"events": events}, headers={"X-Project-Id": "search"})
    first, nameless, last = ok(answer)["results"]
    assert (first["used"], nameless["error"]["code"], last["used"]) == (1, "missing_account", 1)
    labelled = await world.sql("SELECT account_id FROM ledger WHERE project_id = 'search' ORDER BY 1")
    assert labelled == [(acme.id,), (rival.id,)]
