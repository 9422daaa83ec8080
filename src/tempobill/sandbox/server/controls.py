"""The routes under /sandbox, with which a test plays the customer, the bank, the network and time."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any, Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from tempobill.sandbox.api import permissions
from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.clock import DAY, iso
from tempobill.sandbox.core.errors import ApiError, exactly_one
from tempobill.sandbox.core.shapes import show
from tempobill.sandbox.core.store import Obj, copy_of
from tempobill.sandbox.model import (
    cancellations,
    cards,
    checkout_completion,
    collection,
    discounts,
    finalization_errors,
    refunds_and_disputes,
)
from tempobill.sandbox.server.faults import Fault, FaultKind, Traffic
from tempobill.sandbox.server.gateway import authenticate
from tempobill.sandbox.server.timeline import Timeline
from tempobill.sandbox.server.webhooks import Courier

LONGEST_MOVE = 100 * 366 * DAY


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)
    wait: bool = True


class Move(Body):
    to: int | datetime | None = None
    advance_seconds: int | None = Field(None, ge=0, le=LONGEST_MOVE)


class WithCard(Body):
    card: str = cards.PAYS.number


class Purchase(WithCard):
    delayed: Literal["succeed", "fail"] | None = None
    promotion_code: str | None = None
    quantities: dict[str, int] | None = None
    local_currency: str | None = None


class Case(Body):
    case_type: Literal["block", "resolution"] | None = None


class NewDispute(Case):
    status: refunds_and_disputes.DisputeStatus = "needs_response"


class DisputeChange(Case):
    status: refunds_and_disputes.DisputeStatus


class Verdict(Case):
    outcome: refunds_and_disputes.DisputeOutcome


class CustomerDiscount(Body):
    coupon: str | None


class Finalization(Body):
    fails: bool


class ManagedPayments(Body):
    enabled: bool


class Permissions(Body):
    denied: list[str]


class WebhookMode(Body):
    mode: Literal["deliver", "hold", "drop"]


class Release(Body):
    order: Literal["sent", "reverse", "shuffle"] = "sent"
    repeat: int = Field(1, ge=1, le=100)
    seed: int | None = None


class NewFault(Body):
    path: str = "/v1"
    method: str | None = Field(None, pattern="(?i)^(GET|POST|DELETE)$")
    kind: FaultKind | Literal[500, 429, 409]
    count: int = Field(1, ge=1)


class RateLimit(Body):
    per_second: int | None = Field(None, ge=1)


class Dunning(Body):
    then: Literal["cancel", "unpaid", "past_due", "pause"]


class Controls:
    def __init__(self, account: Account, timeline: Timeline, courier: Courier, traffic: Traffic, api_key: str) -> None:
        self._account = account
        self._timeline = timeline
        self._courier = courier
        self._traffic = traffic
        self._api_key = api_key

    def routes(self) -> list[Route]:
        return [
            self._route("POST /clock", Move, self._move_clock),
            self._control("GET /clock", Body, self._read_clock),
            self._control("POST /checkout/{id}/pay", Purchase, self._pay_checkout),
            self._control("POST /invoices/{id}/pay", WithCard, self._pay_invoice),
            self._control("POST /customers/{id}/card", WithCard, self._replace_card),
            self._control("POST /customers/{id}/discount", CustomerDiscount, self._set_discount),
            self._control("POST /customers/{id}/finalization", Finalization, self._set_finalization),
            self._control("POST /portal/{id}/cancel", Body, self._cancel_in_portal),
            self._control("POST /refunds/{id}/fail", Body, self._fail_refund),
            self._control("POST /charges/{id}/dispute", NewDispute, self._open_dispute),
            self._control("POST /disputes/{id}/status", DisputeChange, self._move_dispute),
            self._control("POST /disputes/{id}/close", Verdict, self._close_dispute),
            self._control("POST /managed-payments", ManagedPayments, self._set_managed_payments),
            self._control("POST /permissions", Permissions, self._set_permissions),
            self._control("POST /dunning", Dunning, self._set_dunning),
            self._control("POST /webhooks", WebhookMode, self._set_webhook_mode),
            self._control("POST /webhooks/release", Release, self._release_webhooks),
            self._control("POST /faults", NewFault, self._add_fault),
            self._control("DELETE /faults", Body, self._clear_faults),
            self._control("POST /rate-limit", RateLimit, self._set_rate_limit),
            self._control("GET /requests", Body, self._read_requests),
            self._control("DELETE /requests", Body, self._clear_requests),
        ]

    def _route(self, route: str, shape: type[Body], serve: Callable[..., Awaitable[Obj]]) -> Route:
        async def endpoint(request: Request) -> Response:
            authenticate(request, self._api_key)
            result = await serve(_parse(shape, await request.body()), *request.path_params.values())
            return Response(orjson.dumps(result), media_type="application/json")

        method, path = route.split()
        return Route(f"/sandbox{path}", endpoint, methods=[method])

    def _control(self, route: str, shape: type[Body], act: Callable[..., Obj | ApiError]) -> Route:
        """Acts in one transaction. A POST then waits for the consequences."""

        async def serve(body: Body, *ids: str) -> Obj:
            with self._timeline.up_to_date(), self._account.transaction():
                result = act(body, *ids)
                if isinstance(result, dict) and "object" in result:
                    result = copy_of(show(self._account.store, result))
            caught_up = route.startswith("POST") and body.wait and await self._timeline.settle()
            if isinstance(result, ApiError):
                result.body["caught_up"] = caught_up
                raise result
            return result | {"caught_up": caught_up}

        return self._route(route, shape, serve)

    async def _move_clock(self, move: Move) -> Obj:
        exactly_one(move.model_dump(exclude_none=True), "to", "advance_seconds")
        to = move.to
        if isinstance(to, datetime):
            to = int(to.replace(tzinfo=to.tzinfo or UTC).timestamp())
        if to is not None and to > self._account.clock.now() + LONGEST_MOVE:
            raise ApiError("The clock moves at most 100 years at a time.", param="to")
        caught_up = await self._timeline.move(to=to, by=move.advance_seconds or 0, wait=move.wait)
        return self._read_clock(move) | {"caught_up": caught_up}

    def _read_clock(self, _: Body) -> Obj:
        now = self._account.clock.now()
        return {"now": iso(now), "unix": now, "frozen": self._account.clock.frozen}

    def _pay_checkout(self, body: Purchase, session_id: str) -> Obj:
        session, card = self._account.get("checkout.session", session_id), cards.numbered(body.card)
        checkout_completion.complete(self._account, session, card, **body.model_dump(exclude={"card", "wait"}))
        return session

    def _pay_invoice(self, body: WithCard, invoice_id: str) -> Obj | ApiError:
        invoice = self._account.get("invoice", invoice_id)
        return collection.pay_in_person(self._account, invoice, cards.numbered(body.card)) or invoice

    def _replace_card(self, body: WithCard, customer_id: str) -> Obj:
        return cards.replace(self._account, self._account.get("customer", customer_id), cards.numbered(body.card))

    def _cancel_in_portal(self, _: Body, customer_id: str) -> Obj:
        return cancellations.cancel_in_portal(self._account, self._account.get("customer", customer_id)["id"])

    def _fail_refund(self, _: Body, refund_id: str) -> Obj:
        return refunds_and_disputes.fail_refund(self._account, self._account.get("refund", refund_id))

    def _open_dispute(self, body: NewDispute, charge_id: str) -> Obj:
        return refunds_and_disputes.open_dispute(
            self._account, self._account.get("charge", charge_id), body.status, body.case_type
        )

    def _move_dispute(self, body: DisputeChange, dispute_id: str) -> Obj:
        return refunds_and_disputes.move_dispute(
            self._account, self._account.get("dispute", dispute_id), body.status, body.case_type
        )

    def _close_dispute(self, body: Verdict, dispute_id: str) -> Obj:
        return refunds_and_disputes.close_dispute(
            self._account, self._account.get("dispute", dispute_id), body.outcome, body.case_type
        )

    def _set_discount(self, body: CustomerDiscount, customer_id: str) -> Obj:
        customer = self._account.get("customer", customer_id)
        if body.coupon:
            discounts.give_to_customer(self._account, customer, body.coupon)
        else:
            discounts.take_from_customer(self._account, customer)
        return customer

    def _set_finalization(self, body: Finalization, customer_id: str) -> Obj:
        customer = self._account.get("customer", customer_id)
        finalization_errors.set_failing(self._account, customer, fails=body.fails)
        return customer

    def _set_managed_payments(self, body: ManagedPayments) -> Obj:
        self._account.settings["managed_payments"] = body.enabled
        return {"enabled": body.enabled}

    def _set_permissions(self, body: Permissions) -> Obj:
        if unknown := set(body.denied) - permissions.ALL:
            raise ApiError(f"{min(unknown)} is not one of {', '.join(sorted(permissions.ALL))}.", param="denied")
        self._account.settings["denied_permissions"] = body.denied
        return {"denied": body.denied}

    def _set_dunning(self, body: Dunning) -> Obj:
        self._account.settings["after_retries"] = body.then
        return {"then": body.then}

    def _set_webhook_mode(self, body: WebhookMode) -> Obj:
        self._account.settings["webhook_mode"] = body.mode
        return {"mode": body.mode}

    def _release_webhooks(self, body: Release) -> Obj:
        return {"released": self._courier.release(body.order, body.repeat, body.seed)}

    def _add_fault(self, body: NewFault) -> Obj:
        kind: Any = str(body.kind)
        self._traffic.faults.append(Fault(body.path, body.method and body.method.upper(), kind, body.count))
        return {"faults": [asdict(fault) for fault in self._traffic.faults]}

    def _clear_faults(self, _: Body) -> Obj:
        self._traffic.faults.clear()
        return {"faults": []}

    def _set_rate_limit(self, body: RateLimit) -> Obj:
        self._traffic.per_second = body.per_second
        return {"per_second": body.per_second}

    def _read_requests(self, _: Body) -> Obj:
        return {"requests": list(self._traffic.calls), "faults_fired": dict(self._traffic.fired)}

    def _clear_requests(self, body: Body) -> Obj:
        self._traffic.calls.clear()
        self._traffic.fired.clear()
        return self._read_requests(body)


def _parse(shape: type[Body], raw: bytes) -> Body:
    try:
        return shape.model_validate_json(raw or b"{}")
    except ValidationError as invalid:
        problem = invalid.errors()[0]
        name = str(problem["loc"][0]) if problem["loc"] else "body"
        raise ApiError(f"{name}: {problem['msg']}.", param=name) from None
