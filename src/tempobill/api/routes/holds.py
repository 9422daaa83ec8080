"""Reserving units for work whose cost is known only afterwards."""

from datetime import timedelta
from typing import Annotated

from fastapi import Path, Response

from tempobill.api import answers
from tempobill.api.access import Access, Usage
from tempobill.api.bodies import HoldBody, NoBody, SettleBody
from tempobill.api.envelope import REPLAYED, reply
from tempobill.api.fields import Name
from tempobill.api.openapi import errors
from tempobill.api.routes.router import billing_router
from tempobill.api.routes.usage import EVENT_HEADERS, PROJECT_HEADER, WALLS, key_of, project_of, result_of
from tempobill.billing.problems import IdempotencyConflict, NotFound, Problem, TooManyHolds, UnknownEvent
from tempobill.billing.usage.events import UsageEvent
from tempobill.billing.usage.orders import Freeing, Holding, Served, Settling
from tempobill.runtime.ids import new_id

router = billing_router("Usage")

HoldId = Annotated[Name, Path(description="From `POST /holds`.")]


@router.post(
    "/holds",
    response_model=answers.Hold,
    responses=errors(UnknownEvent, IdempotencyConflict, TooManyHolds, *WALLS),
    openapi_extra=EVENT_HEADERS,
)
async def hold_units(access: Usage, body: HoldBody) -> Response:
    """Decides as `POST /usage` does, and reserves the units until the hold is settled, freed or lapses."""
    key, project = key_of(access.call, body.idempotency_key), project_of(access.call)
    event = UsageEvent(access.account_id, body.event, body.quantity, key, project_id=project, subject=body.subject)
    return await _serve(access, Holding(access.account_id, new_id("hold"), event, timedelta(seconds=body.ttl_seconds)))


@router.post(
    "/holds/{hold_id}/settle",
    response_model=answers.HoldSettled,
    responses=errors(UnknownEvent, IdempotencyConflict, NotFound),
    openapi_extra=PROJECT_HEADER,
)
async def settle_hold(access: Usage, hold_id: HoldId, body: SettleBody) -> Response:
    """Frees the hold and records what really happened, as with `enforce: false`. A repeat gets the first answer."""
    project = project_of(access.call)
    events = [
        item.as_event(access.account_id, item.idempotency_key or f"{hold_id}/{index}", project)._replace(enforce=False)
        for index, item in enumerate(body.events)
    ]
    return await _serve(access, Settling(access.account_id, hold_id, events))


@router.delete("/holds/{hold_id}", response_model=answers.Hold, responses=errors(NotFound))
async def free_hold(access: Usage, hold_id: HoldId, _body: NoBody = None) -> Response:
    """Gives the units back. One that is already settled or freed stays as it is."""
    return await _serve(access, Freeing(access.account_id, hold_id))


async def _serve(access: Access, order: Holding | Settling | Freeing) -> Response:
    served = await access.call.shared.usage_queue.record_one(order)
    if isinstance(served, Problem):
        raise served
    assert isinstance(served, Served) and served.hold
    hold = served.hold
    answer: dict[str, object] = {
        "hold_id": hold.id,
        "status": hold.state,
        "event": hold.event,
        "quantity": hold.quantity,
        "units": hold.units,
        "expires_at": hold.expires_at,
        "request_id": access.call.id,
    }
    if isinstance(order, Settling):
        answer["results"] = list(map(result_of, served.decisions))
    return reply(answer, headers=REPLAYED if served.replayed else None)
