"""What surrounds every request: its id, the limits on size, load and time, errors, one log line and a metric."""

import asyncio
import time
from collections.abc import Callable
from functools import cache, partial
from urllib.parse import quote

import structlog
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tempobill.api.call import BASE_PATH, Call, Shared
from tempobill.api.envelope import REQUEST_ID, error_reply
from tempobill.api.hot_routes import HotRoute, hot_route
from tempobill.billing.problems import DependencyTimeout, InternalError, Overloaded, PayloadTooLarge, Problem
from tempobill.runtime import metrics
from tempobill.runtime.http_protocols import Headers, Shortcut
from tempobill.runtime.logs import log, request_log
from tempobill.store.rations import ACCOUNT_SERVED

_LARGEST_BODY = 1024 * 1024
_LONGEST_REQUEST_SECONDS = 9.5
_UNVERSIONED_PATH = "/api/billing"
_OTHER_WEBHOOK_PATH = "/api/stripe/webhook"
# 1 December 2026, as RFC 9745 writes a date.
_DEPRECATED_SINCE = b"@1796083200"
# Answers hold balances and tokens, so none may be cached.
_ON_EVERY_ANSWER = [(b"cache-control", b"no-store"), (b"pragma", b"no-cache"), (b"x-content-type-options", b"nosniff")]
_POLLED_ROUTES = ("/healthz", "/readyz", "/metrics")
_request_seconds = cache(metrics.REQUEST_SECONDS.labels)


class _ClientLeft(Exception):
    pass


class Edge:
    """Hot routes are served without going through `app`. `claim` routes a dialect's calls."""

    def __init__(self, app: ASGIApp, shared: Shared, claim: Callable[[Call], bool] | None = None):
        self._claim = claim
        self._app = app
        self._shared = shared
        self._room = shared.services.settings.max_requests_in_flight

    def shortcut(self, method: str, path: str, headers: dict[bytes, bytes]) -> Shortcut | None:
        route = None if self._claim else hot_route(method, path)
        return route and partial(self._answer_whole, route)

    async def _answer_whole(self, route: HotRoute, scope: Scope, body: bytes) -> tuple[int, Headers, bytes]:
        call = self._begin(scope)
        call.body = body
        try:
            self._take_room(call)
            try:
                response = await route.serve(call)
            finally:
                self._room += 1
        except Exception as error:
            response = _answer_error(call, error)
        _report(call, route.path, response.status_code)
        return response.status_code, response.raw_headers + _own_headers(call), bytes(response.body)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call, status = self._begin(scope), None
        is_in_dialect = self._claim is not None and self._claim(call)
        headers = _own_headers(call) + ([] if is_in_dialect else _follow_aliases(call))
        # A dialect may have reads of its own at the same paths.
        hot = None if is_in_dialect and call.method == "GET" else hot_route(call.method, call.route_path)

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if status is None:
                status, message["headers"] = message["status"], message["headers"] + headers
            await send(message)
            if message["type"] == "http.response.body" and not message.get("more_body"):
                # A route's pattern, and never the path, which may hold a token.
                _report(call, hot.path if hot else getattr(scope.get("route"), "path", "unrouted"), status)

        try:
            call.body = await _read_body(call, receive)
            self._take_room(call)
            try:
                if hot:
                    await (await hot.serve(call))(scope, receive, send_with_headers)
                else:
                    await self._route(call, scope, receive, send_with_headers)
            finally:
                self._room += 1
        except _ClientLeft:
            pass
        except Exception as error:
            response = _answer_error(call, error)
            if status is None:
                await response(scope, receive, send_with_headers)

    def _begin(self, scope: Scope) -> Call:
        call = Call(scope, self._shared)
        REQUEST_ID.set(call.id)
        ACCOUNT_SERVED.set(None)
        return call

    def _take_room(self, call: Call) -> None:
        # A busy process is alive, and must not be restarted for failing its health check.
        if self._room <= 0 and call.route_path != "/healthz":
            raise Overloaded
        self._room -= 1

    async def _route(self, call: Call, scope: Scope, receive: Receive, send: Send) -> None:
        scope["call"], scope["path"] = call, call.route_path
        unread: list[Message] = [{"type": "http.request", "body": call.body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        try:
            with structlog.contextvars.bound_contextvars(request_id=call.id):
                async with asyncio.timeout(_LONGEST_REQUEST_SECONDS):
                    await self._app(scope, receive_again, send)
        except TimeoutError:
            raise DependencyTimeout from None


def refuse(call: Call, problem: Problem) -> Response:
    call.error_code = problem.code
    return error_reply(problem, call.path, call.shared.services.clock(), call.word_error)


def _answer_error(call: Call, error: Exception) -> Response:
    if isinstance(error, Problem):
        return refuse(call, error)
    log.error("request_failed", request_id=call.id, account_id=call.account_id, exc_info=error)
    return refuse(call, InternalError())


def _own_headers(call: Call) -> Headers:
    return [(b"x-request-id", call.id.encode()), *_ON_EVERY_ANSWER]


def _follow_aliases(call: Call) -> Headers:
    """Sets the path to route by, and returns the headers that go with it."""
    path = call.route_path = call.path.rstrip("/") or "/"
    if path == _OTHER_WEBHOOK_PATH:
        call.route_path = f"{BASE_PATH}/stripe/webhook"
    elif path == _UNVERSIONED_PATH or path.startswith(f"{_UNVERSIONED_PATH}/"):
        call.route_path = BASE_PATH + path.removeprefix(_UNVERSIONED_PATH)
        link = f'<{quote(call.route_path)}>; rel="successor-version"'
        return [(b"deprecation", _DEPRECATED_SINCE), (b"link", link.encode())]
    return []


async def _read_body(call: Call, receive: Receive) -> bytes:
    """Counts what arrives, since a chunked body declares no length."""
    if int(call.header(b"content-length") or 0) > _LARGEST_BODY:
        raise PayloadTooLarge
    chunks, size = [], 0
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise _ClientLeft
        chunks.append(message.get("body", b""))
        size += len(chunks[-1])
        if size > _LARGEST_BODY:
            raise PayloadTooLarge
        if not message.get("more_body"):
            return b"".join(chunks)


def _report(call: Call, route: str, status: int) -> None:
    seconds = time.perf_counter() - call.started
    _request_seconds(route, status).observe(seconds)
    if status != 200 or route not in _POLLED_ROUTES:
        request_log.add(
            request_id=call.id,
            method=call.method,
            route=route,
            status=status,
            error=call.error_code,
            caller=call.caller,
            account_id=call.account_id,
            ms=round(seconds * 1000, 1),
        )
