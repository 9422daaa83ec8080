"""A product that authorises actions and then notarises them, billed through Tempobill's `operations` catalogue."""

import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Header, HTTPException

from tempobill_client import AsyncTempobill
from tempobill_client.fastapi import Webhook, charge
from tempobill_client.types import PlanChangedEvent


@dataclass
class Action:
    id: uuid.UUID
    notarized: bool = False


def signed_in(x_account_id: Annotated[str, Header(pattern=r"^[A-Za-z0-9_-]{1,128}$")]) -> str:
    """A real product takes the account from its session, never from a header that the caller chooses."""
    return x_account_id


def key_of(action_id: uuid.UUID) -> str:
    return f"action/{action_id}"


AccountId = Annotated[str, Depends(signed_in)]


def create_app() -> FastAPI:
    billing = AsyncTempobill()
    one_operation = charge(billing, "action_authorize", account=signed_in, idempotency_key=key_of)
    # These two stand for the product's own database.
    actions: dict[tuple[str, uuid.UUID], Action] = {}
    plan_changes: dict[str, PlanChangedEvent] = {}

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with billing:
            yield

    app = FastAPI(title="Example product", lifespan=lifespan)

    @app.put("/actions/{action_id}", dependencies=[one_operation])
    async def authorize(action_id: uuid.UUID, account_id: AccountId) -> Action:
        """The action's id is the idempotency key, so a retry costs nothing more."""
        return actions.setdefault((account_id, action_id), Action(action_id))

    @app.post("/actions/{action_id}/notarize")
    async def notarize(action_id: uuid.UUID, account_id: AccountId) -> Action:
        """Free, so an action that was authorised can always be finished, even at the wall."""
        if (action := actions.get((account_id, action_id))) is None:
            raise HTTPException(404, "Authorise the action first.")
        action.notarized = True
        return action

    @app.get("/features")
    async def features(account_id: AccountId) -> dict[str, Any]:
        """What the account's plan provides, as the newest webhook told it."""
        return plan_changes[account_id]["data"]["features"] if account_id in plan_changes else {}

    @app.post("/webhooks/billing", status_code=204)
    async def receive_billing_event(event: Webhook) -> None:
        # Events can arrive twice or out of order, so the highest sequence wins.
        known = plan_changes.get(event["account_id"])
        if event["type"] == "plan.changed" and (known is None or event["sequence"] > known["sequence"]):
            plan_changes[event["account_id"]] = event

    return app
