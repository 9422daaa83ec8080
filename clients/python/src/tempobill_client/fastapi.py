"""FastAPI dependencies that charge for a route, and that receive a webhook."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool

from tempobill_client.async_client import AsyncTempobill
from tempobill_client.errors import BadSignature, Unavailable, Wall
from tempobill_client.sync_client import Tempobill
from tempobill_client.types import WebhookEvent
from tempobill_client.usage import Decision, Quantity
from tempobill_client.webhooks import verify_webhook

Dependency = Callable[..., Any]


def charge(
    billing: AsyncTempobill | Tempobill,
    event: str,
    *,
    account: Dependency,
    quantity: Quantity | Dependency = 1,
    idempotency_key: Dependency | None = None,
) -> Any:
    """Counts the event before the route runs. A wall is answered with a 429, and an outage with a 503.

    `account` is a dependency of yours that gives the account's id. The other two may be dependencies too.
    """

    async def charge_for_route(
        account_id: Annotated[Any, Depends(account)],
        units: Annotated[Any, Depends(quantity if callable(quantity) else _constant(quantity))],
        key: Annotated[Any, Depends(idempotency_key or _constant(None))],
    ) -> Decision:
        try:
            if isinstance(billing, AsyncTempobill):
                return await billing.account(account_id).use(event, units, idempotency_key=key)
            return await run_in_threadpool(partial(billing.account(account_id).use, event, units, idempotency_key=key))
        except Wall as wall:
            retry_after = {"Retry-After": str(wall.retry_after_seconds)} if wall.retry_after_seconds else None
            detail = {"code": wall.code, "message": wall.message, "details": wall.details}
            raise HTTPException(429, detail, retry_after) from None
        except Unavailable as outage:
            raise HTTPException(503, {"code": outage.code, "message": "Billing is unavailable. Try again."}) from outage

    return Depends(charge_for_route)


def webhook(secret: str | None = None) -> Any:
    """Gives the verified event, or answers 400."""

    async def verified(request: Request) -> WebhookEvent:
        try:
            return verify_webhook(await request.body(), request.headers, secret)
        except BadSignature as error:
            raise HTTPException(400, str(error)) from None

    return Depends(verified)


# A parameter of this type is the event, verified with BILLING_WEBHOOK_SECRET.
Webhook = Annotated[WebhookEvent, webhook()]


def _constant(value: object) -> Dependency:
    async def constant() -> object:
        return value

    return constant
