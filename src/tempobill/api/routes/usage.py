from collections import Counter
from functools import cache
from typing import Any

from fastapi import Response
from pydantic import TypeAdapter

from tempobill.api import answers
from tempobill.api.access import Access, Usage, authorize
from tempobill.api.bodies import BatchBody, BatchEvent, UsageBody
from tempobill.api.call import BASE_PATH, Call
from tempobill.api.envelope import REPLAYED, reply
from tempobill.api.fields import KEY, NAME, checked
from tempobill.api.openapi import errors, header, takes
from tempobill.api.routes.router import billing_router
from tempobill.billing.money import ZERO
from tempobill.billing.problems import (
    IdempotencyConflict,
    LimitExceeded,
    MissingAccount,
    Problem,
    SpendCapReached,
    UnknownEvent,
)
from tempobill.billing.usage.events import Accepted, Decision, Entry, UsageEvent
from tempobill.runtime import metrics

router = billing_router("Usage")

_WALLS = (LimitExceeded, SpendCapReached)
_USAGE_BODY, _BATCH_BODY = TypeAdapter(UsageBody), TypeAdapter(BatchBody)
_decisions_counter = cache(metrics.USAGE_DECISIONS.labels)
_PROJECT = header("X-Project-Id", "A label, kept with the event in the ledger.")
_EVENT_HEADERS = takes(_PROJECT, header("Idempotency-Key", "Stands in for `idempotency_key`."))
_BATCH_HEADERS = takes(_PROJECT, header("Idempotency-Key", "An event with no key gets this, a slash and its index."))


@router.post(
    "/usage",
    response_model=answers.UsageRecorded,
    responses=errors(UnknownEvent, IdempotencyConflict, *_WALLS),
    openapi_extra=_EVENT_HEADERS,
)
async def record_usage(access: Usage, body: UsageBody) -> Response:
    """Decides an event and, if it is allowed, commits it before answering. A refusal stores nothing."""
    decision = await access.call.shared.usage_queue.record_one(_single_event(access, body))
    _decisions_counter(_kind(decision)).inc()
    if isinstance(decision, Problem):
        raise decision
    answer = _allowed(decision.entry)
    answer["request_id"] = access.call.id
    return reply(answer, headers=REPLAYED if decision.replayed else None)


@router.post(
    "/usage/check",
    response_model=answers.UsageChecked,
    responses=errors(UnknownEvent, IdempotencyConflict),
    openapi_extra=_EVENT_HEADERS,
)
async def check_usage(access: Usage, body: UsageBody) -> Response:
    """The decision that `POST /usage` would make, with nothing stored. A wall is a 200 with `allowed: false`."""
    decision = await access.call.shared.ledger.check(_single_event(access, body))
    if isinstance(decision, Accepted):
        answer = _allowed(decision.entry) | {"event_id": decision.entry.id if decision.replayed else None}
    elif isinstance(decision, _WALLS):
        nothing_drawn = dict.fromkeys(("from_allowance", "from_packs", "overage"), ZERO)
        answer = {**_refused(decision), **decision.details, **nothing_drawn, "event_id": None}
    else:
        raise decision
    return reply(answers.UsageChecked.model_validate({"error": None} | answer))


@router.post("/usage/batch", response_model=answers.BatchResults, responses=errors(), openapi_extra=_BATCH_HEADERS)
async def record_usage_batch(access: Usage, body: BatchBody) -> Response:
    """Up to 1,000 events of any accounts, decided in order. One that is refused does not affect the others."""
    project_id, batch_key = _project_of(access.call), _batch_key(access.call)
    given = [
        _batch_event(item, access.named_account, project_id, batch_key and f"{batch_key}/{index}")
        for index, item in enumerate(body.events)
    ]
    events = [event for event in given if isinstance(event, UsageEvent)]
    decided = iter(await access.call.shared.usage_queue.record(events))
    decisions = [next(decided) if isinstance(event, UsageEvent) else event for event in given]
    for kind, number in Counter(map(_kind, decisions)).items():
        _decisions_counter(kind).inc(number)
    results = [_allowed(d.entry) if isinstance(d, Accepted) else _refused(d) for d in decisions]
    return reply({"results": results, "request_id": access.call.id})


async def _record_usage(call: Call) -> Response:
    return await record_usage(await authorize(call, "usage"), checked(_USAGE_BODY, call.json()))


async def _record_usage_batch(call: Call) -> Response:
    return await record_usage_batch(await authorize(call, "usage"), checked(_BATCH_BODY, call.json()))


# The same routes with their arguments made by hand, since FastAPI's way costs more than the decision itself.
SHORTCUTS = {f"{BASE_PATH}/usage": _record_usage, f"{BASE_PATH}/usage/batch": _record_usage_batch}


def _single_event(access: Access, body: UsageBody) -> UsageEvent:
    key = body.idempotency_key
    if key is None and (given := access.call.header(b"idempotency-key")):
        key = checked(KEY, given, "Idempotency-Key")
    project_id = _project_of(access.call)
    return UsageEvent(access.account_id, body.event, body.quantity, key, body.timestamp, body.enforce, project_id)


def _batch_event(
    item: BatchEvent | Problem, default_account: str | None, project_id: str | None, default_key: str | None
) -> UsageEvent | Problem:
    if isinstance(item, Problem):
        return item
    account_id = item.account_id or item.workspace_id or default_account
    if account_id is None or item.workspace_id not in (None, account_id):
        return MissingAccount("Name one account: in the event's account_id, or in the X-Account-Id header.")
    key = item.idempotency_key or default_key
    return UsageEvent(account_id, item.event, item.quantity, key, item.timestamp, item.enforce, project_id)


def _batch_key(call: Call) -> str | None:
    key = call.header(b"idempotency-key")
    return key and checked(KEY, key, "Idempotency-Key")


def _project_of(call: Call) -> str | None:
    project_id = call.header(b"x-project-id")
    return project_id and checked(NAME, project_id, "X-Project-Id")


def _allowed(entry: Entry) -> dict[str, Any]:
    rated = entry.rated
    return {
        "allowed": True,
        "event_id": entry.id,
        "meter": entry.counter.meter if entry.counter else None,
        "from_allowance": rated.from_allowance,
        "from_packs": rated.from_packs,
        "overage": rated.overage,
        "used": entry.used,
        "limit": entry.limit,
        "remaining": entry.remaining,
        "resets_at": entry.resets_at,
    }


def _refused(problem: Problem) -> dict[str, Any]:
    return {"allowed": False, "error": problem.as_record().model_dump()}


def _kind(decision: Decision) -> str:
    return decision.code if isinstance(decision, Problem) else "replayed" if decision.replayed else "allowed"
