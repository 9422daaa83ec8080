"""Stripe's API over HTTP: authentication, faults, and connections that go wrong."""

import asyncio
import base64
import secrets
import time
from contextlib import suppress
from functools import partial
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from tempobill.sandbox.api import ENDPOINTS
from tempobill.sandbox.api.routing import Endpoint
from tempobill.sandbox.core.account import API_VERSION, Account, new_id
from tempobill.sandbox.core.errors import ApiError, not_modelled
from tempobill.sandbox.server import calls
from tempobill.sandbox.server.calls import Answer, Call
from tempobill.sandbox.server.faults import REFUSALS, Traffic, rate_limited
from tempobill.sandbox.server.timeline import Timeline

LONGEST_HOLD_SECONDS = 90  # a little over the SDK's default timeout


def authenticate(request: Request, api_key: str) -> None:
    """Takes the key as a bearer token, or as `curl -u KEY:` sends it."""
    accepted = (f"Bearer {api_key}".encode(), b"Basic " + base64.b64encode(f"{api_key}:".encode()))
    given = request.headers.get("authorization", "").encode()
    if not any(secrets.compare_digest(given, each) for each in accepted):
        raise ApiError("Invalid API key provided.", status=401)


def respond(answer: Answer) -> Response:
    headers = {"Request-Id": new_id("req"), "Stripe-Version": API_VERSION, **answer.headers}
    return Response(answer.body, answer.status, headers, "application/json")


class Gateway:
    def __init__(self, account: Account, timeline: Timeline, traffic: Traffic, api_key: str) -> None:
        self._account = account
        self._timeline = timeline
        self._traffic = traffic
        self._api_key = api_key

    def routes(self) -> list[Route]:
        return [Route(each.path, partial(self._serve, each), methods=[each.method]) for each in ENDPOINTS]

    async def _serve(self, endpoint: Endpoint, request: Request) -> Response:
        authenticate(request, self._api_key)
        call = await _read(endpoint, request)
        admitted = self._traffic.admits()
        fault = self._traffic.take_fault(endpoint.method, call.path) if admitted else None
        answer = None
        if not admitted:
            answer = Answer.refusing(rate_limited())
        elif fault in REFUSALS:
            answer = Answer.refusing(REFUSALS[fault]())
        elif fault != "timeout":
            with self._timeline.up_to_date():
                answer = calls.answer(self._account, call, fault)
        self._traffic.calls.append(
            {
                "method": endpoint.method,
                "path": call.path,
                "customer": calls.customer_of(self._account, call),
                "status": answer.status if answer else None,
                "fault": fault,
                "time": time.time(),
            }
        )
        if answer is None or fault in ("lost_reply", "hang_after"):
            return await _never_answer(request, 0 if fault == "lost_reply" else LONGEST_HOLD_SECONDS)
        return respond(answer)


async def _read(endpoint: Endpoint, request: Request) -> Call:
    if (version := request.headers.get("stripe-version", API_VERSION)) != API_VERSION:
        raise not_modelled(f"API version {version}, only {API_VERSION}", "Stripe-Version")
    if "stripe-account" in request.headers:
        raise not_modelled("connected accounts", "Stripe-Account")
    form = (await request.body()).decode(errors="replace")
    pairs = parse_qsl(f"{request.url.query}&{form}", keep_blank_values=True)
    key = request.headers.get("idempotency-key") if endpoint.method == "POST" else None
    return Call(endpoint, request.url.path, list(request.path_params.values()), pairs, key)


async def _never_answer(request: Request, hold_seconds: float) -> Response:
    """Waits for the client to give up, for so long, and then drops the connection."""
    with suppress(TimeoutError):
        async with asyncio.timeout(hold_seconds):
            await request.receive()
    # ASGI has no way to hang up short of raising. Uvicorn's `receive` is a method of an object that can.
    cycle = getattr(request.receive, "__self__", None)
    if transport := getattr(cycle, "transport", None):
        transport.abort()
        await request.receive()
    return Response(status_code=504)
