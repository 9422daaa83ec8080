from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

from fastapi import Response

from tempobill.api import answers
from tempobill.api.access import Access, Usage
from tempobill.api.bodies import BatchBody, BatchEvent, UsageBody
from tempobill.api.call import Call
from tempobill.api.envelope import REPLAYED, reply
from tempobill.api.fields import KEY, NAME, checked
from tempobill.api.openapi import errors, header, takes
from tempobill.api.routes.router import billing_router
from tempobill.billing.money import ZERO
from tempobill.billing.problems import (
    BatchRefused,
    IdempotencyConflict,
    InvalidRequest,
    LimitExceeded,
    MissingAccount,
    Problem,
    SpendCapReached,
    UnknownEvent,
)
from tempobill.billing.usage.events import Accepted, Decision, Entry, UsageEvent
from tempobill.billing.usage.orders import Served, Together
from tempobill.runtime import metrics

router = billing_router("Usage")

WALLS = (LimitExceeded, SpendCapReached)
_decisions_counter = cache(metrics.USAGE_DECISIONS.labels)
_PROJECT = header("X-Project-Id", "A label, kept with the event in the ledger.")
EVENT_HEADERS = takes(_PROJECT, header("Idempotency-Key", "Stands in for `idempotency_key`."))
PROJECT_HEADER = takes(_PROJECT)
_BATCH_HEADERS = takes(_PROJECT, header("Idempotency-Key", "An event with no key gets this, a slash and its index."))


@router.post(
    "/usage",
    response_model=answers.UsageRecorded,
    responses=errors(UnknownEvent, IdempotencyConflict, *WALLS),
    openapi_extra=EVENT_HEADERS,
)
async def record_usage(access: Usage, body: UsageBody) -> Response:
    """Decides an event and, if it is allowed, commits it before answering. A refusal stores nothing."""
    decision = await access.call.shared.usage_queue.record_one(_single_event(access, body))
    assert not isinstance(decision, Served)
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
    openapi_extra=EVENT_HEADERS,
)
async def check_usage(access: Usage, body: UsageBody) -> Response:
    """The decision that `POST /usage` would make, with nothing stored. A wall is a 200 with `allowed: false`."""
    decision = await access.call.shared.checks.ask(_single_event(access, body))
    if isinstance(decision, Accepted):
        event_id = decision.entry.id if decision.replayed else None
        return reply(_allowed(decision.entry) | {"event_id": event_id, "error": None, "request_id": access.call.id})
    if isinstance(decision, WALLS):
        nothing_drawn = dict.fromkeys(("units", "from_allowance", "from_packs", "overage"), ZERO)
        answer = {**_refused(decision), **decision.details, **nothing_drawn, "event_id": None}
        return reply(answers.UsageChecked.model_validate(answer))
    raise decision


@router.post("/usage/batch", response_model=answers.BatchResults, responses=errors(), openapi_extra=_BATCH_HEADERS)
async def record_usage_batch(access: Usage, body: BatchBody) -> Response:
    """Up to 1,000 events of any accounts, decided in order. One that is refused does not affect the others,
    unless `all_or_nothing` is set.
    """
    project_id, batch_key = project_of(access.call), key_of(access.call)
    given = [
        _batch_event(item, access.named_account, project_id, batch_key and f"{batch_key}/{index}")
        for index, item in enumerate(body.events)
    ]
    events = [event for event in given if isinstance(event, UsageEvent)]
    if body.all_or_nothing:
        decided = iter(await _record_together(access, events, is_whole=len(events) == len(given)))
    else:
        decided = iter(await access.call.shared.usage_queue.record(events))
    decisions = [next(decided) if isinstance(event, UsageEvent) else event for event in given]
    for kind, number in Counter(map(_kind, decisions)).items():
        _decisions_counter(kind).inc(number)
    results = list(map(result_of, decisions))
    return reply({"results": results, "request_id": access.call.id})


async def _record_together(access: Access, events: list[UsageEvent], *, is_whole: bool) -> Sequence[Decision]:
    if len({event.account_id for event in events}) > 1:
        raise InvalidRequest.at("all_or_nothing", "needs all the events to be of one account")
    if not (is_whole and events):
        return [BatchRefused() for _ in events]
    served = await access.call.shared.usage_queue.record_one(Together(events[0].account_id, events))
    return served.decisions if isinstance(served, Served) else [served] * len(events)


def _single_event(access: Access, body: UsageBody) -> UsageEvent:
    return body.as_event(access.account_id, key_of(access.call, body.idempotency_key), project_of(access.call))


def _batch_event(
    item: BatchEvent | UsageEvent | Problem,
    default_account: str | None,
    project_id: str | None,
    default_key: str | None,
) -> UsageEvent | Problem:
    if isinstance(item, UsageEvent):
        return item._replace(project_id=project_id) if project_id else item
    if isinstance(item, Problem):
        return item
    account_id = item.account_id or item.workspace_id or default_account
    if account_id is None or item.workspace_id not in (None, account_id):
        return MissingAccount("Name one account: in the event's account_id, or in the X-Account-Id header.")
    return item.as_event(account_id, item.idempotency_key or default_key, project_id)


def key_of(call: Call, in_body: str | None = None) -> str | None:
    return in_body or ((key := call.header(b"idempotency-key")) and checked(KEY, key, "Idempotency-Key"))


def project_of(call: Call) -> str | None:
    project_id = call.header(b"x-project-id")
    return project_id and checked(NAME, project_id, "X-Project-Id")


def result_of(decision: Decision) -> dict[str, Any]:
    return _allowed(decision.entry) if isinstance(decision, Accepted) else _refused(decision)


def _allowed(entry: Entry) -> dict[str, Any]:
    rated = entry.rated
    return {
        "allowed": True,
        "event_id": entry.id,
        "meter": entry.counter.meter if entry.counter else None,
        "units": rated.units,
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
