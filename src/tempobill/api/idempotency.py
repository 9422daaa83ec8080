"""Carries out a change once, however often and from however many processes it is asked for."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import orjson
from starlette.responses import Response

from tempobill.activities.messages import Request
from tempobill.api.access import Access
from tempobill.api.envelope import REPLAYED, Reply, reply, to_json
from tempobill.api.fields import KEY, checked
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import (
    IdempotencyConflict,
    InternalError,
    MissingIdempotencyKey,
    Problem,
    ProblemRecord,
    RateLimited,
)
from tempobill.billing.subscriptions.account import Account
from tempobill.runtime.vault import digest
from tempobill.services import Services
from tempobill.store import operations
from tempobill.store.subscriptions import accounts
from tempobill.store.usage import packs

AnyRequest = TypeVar("AnyRequest", bound=Request)

# As long as any request may run.
_LEASE = timedelta(seconds=10)
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Change:
    """One change to one account. Its id marks whatever is done for it, in Temporal and in Stripe."""

    services: Services
    account_id: str
    operation_id: str

    def request(self, kind: type[AnyRequest], **fields: Any) -> AnyRequest:
        return kind(account_id=self.account_id, operation_id=self.operation_id, **fields)

    async def load(self) -> tuple[Account, PriceBook]:
        async with self.services.database.connection() as connection:
            return await accounts.get(connection, self.account_id), await self.services.price_books.current(connection)


Work = Callable[[Change], Awaitable[Reply]]


async def begin_change(
    services: Services, account_id: str, actor: str, key: str | None = None, fingerprint: str = ""
) -> Change:
    """Finds the change that has this key, or counts a new one against the account's rate limit."""
    async with services.database.transaction() as connection:
        await operations.take_turn(connection, account_id)
        operation = await operations.find_by_key(connection, account_id, key) if key else None
        if operation is None:
            per_minute = services.settings.changes_per_minute
            if seconds := await operations.seconds_until_allowed(connection, account_id, per_minute):
                raise RateLimited(f"An account may make {per_minute} changes a minute.", retry_after_seconds=seconds)
            operation = await operations.add(connection, account_id, actor, key, fingerprint)
            if (catalog := (await services.price_books.current(connection)).catalog).signup_packs:
                await packs.sign_up(connection, [account_id], catalog, services.clock())
    if operation.fingerprint != fingerprint:
        raise IdempotencyConflict
    return Change(services, account_id, operation.id)


async def once(access: Access, work: Work, *, key_may_be_required: bool = False) -> Response:
    call, services = access.call, access.services
    if (key := call.header(b"idempotency-key")) is None:
        if key_may_be_required and services.settings.require_idempotency_key:
            raise MissingIdempotencyKey
        return reply(await work(await begin_change(services, access.account_id, access.caller.actor)))

    payload = {name: given for name, given in call.json().items() if name != "workspace_id"}
    fingerprint = digest(json.dumps([call.method, call.route_path, payload], sort_keys=True, default=str))
    key = checked(KEY, key, "Idempotency-Key")
    change = await begin_change(services, access.account_id, access.caller.actor, key, fingerprint)
    answer, replayed = await first_reply(change, work)
    return reply(answer | {"request_id": call.id}, headers=REPLAYED if replayed else None)


async def first_reply(change: Change, work: Work) -> tuple[dict[str, Any], bool]:
    """What the change was first answered with, a refusal included, and whether this is a repeat."""
    sealed, replayed = await _first_answer(change, work)
    answer = orjson.loads(change.services.vault.open(sealed))
    if "problem" in answer:
        problem = ProblemRecord.model_validate(answer["problem"]).as_problem()
        problem.replayed = replayed
        raise problem
    return answer["reply"], replayed


async def _first_answer(change: Change, work: Work) -> tuple[str, bool]:
    """Does the work, or waits for the request that is doing it. Also returns whether another did."""
    database, operation_id = change.services.database, change.operation_id
    while True:
        async with database.connection() as connection:
            if await operations.claim(connection, operation_id, _LEASE):
                break
            if sealed := (await operations.get(connection, operation_id)).sealed_answer:
                return sealed, True
        await asyncio.sleep(_POLL_SECONDS)

    answer: dict[str, object]
    try:
        answer = {"reply": (await work(change)).model_dump()}
    except Exception as error:
        # Only a refusal is final. After an outage or a fault of ours, a retry does the work.
        if not isinstance(error, Problem) or error.retryable or isinstance(error, InternalError):
            async with database.connection() as connection:
                await operations.release(connection, operation_id)
            raise
        answer = {"problem": error.as_record().model_dump()}
    async with database.connection() as connection:
        sealed = change.services.vault.seal(to_json(answer).decode())
        return await operations.keep_first_answer(connection, operation_id, sealed), False
