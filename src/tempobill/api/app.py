"""The API, put together as an ASGI application."""

from functools import cache, partial
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from tempobill.api import document, openapi
from tempobill.api.call import Shared
from tempobill.api.callers import Callers
from tempobill.api.console import doing, pages, signing_in
from tempobill.api.dialects import DIALECTS
from tempobill.api.dialects.interpreter import Interpreter
from tempobill.api.edge import Edge, refuse
from tempobill.api.envelope import invalid_request
from tempobill.api.gathering import Gathering
from tempobill.api.page import routes as page
from tempobill.api.query_warnings import warn_of_unknown_query
from tempobill.api.read_limit import ReadLimit
from tempobill.api.routes import (
    catalog,
    holds,
    invoices,
    monitoring,
    pricing_link,
    reference,
    stripe_webhook,
    subscriptions,
    support,
    support_reads,
    tokens,
    trail,
    usage,
    usage_balances,
)
from tempobill.api.usage_queue import UsageQueue
from tempobill.api.views.reading import glance_at
from tempobill.billing.problems import InternalError, MethodNotAllowed, NotFound, Problem
from tempobill.recording import Ledger
from tempobill.runtime.http_protocols import Shortcut
from tempobill.services import Services


def create_app(services: Services) -> ASGIApp:
    ledger = Ledger(services.database, services.price_books, services.clock, services.settings)
    shared = Shared(
        services,
        Callers(services),
        UsageQueue(services),
        checks=Gathering(ledger.check),
        glances=Gathering(partial(glance_at, services, with_books=False)),
        balances=Gathering(partial(glance_at, services, with_books=True)),
        read_limit=ReadLimit(services.settings.reads_per_minute),
    )
    if dialect := DIALECTS.get(services.settings.dialect or ""):
        interpreter = Interpreter(dialect, _dialect_routes(dialect.name), native_routes(), shared)
        app = Edge(interpreter, shared, interpreter.claim)
    else:
        app = Edge(native_routes(), shared)
    if origins := services.settings.cors_origins:
        return _WithCors(
            app,
            origins,
            allow_methods=["*"],
            allow_headers=["*"],
            allow_credentials=bool(dialect and dialect.takes_cookie),
            expose_headers=["X-Request-Id", "Retry-After", "Idempotent-Replayed"],
        )
    return app


class _WithCors(CORSMiddleware):
    app: Edge

    def shortcut(self, method: str, path: str, headers: dict[bytes, bytes]) -> Shortcut | None:
        return None if b"origin" in headers else self.app.shortcut(method, path, headers)


@cache
def native_routes() -> FastAPI:
    api = _Api(
        title="Tempobill",
        version=version("tempobill"),
        description=openapi.INTRODUCTION,
        openapi_tags=openapi.TAGS,
        generate_unique_id_function=lambda route: route.name,
    )
    for subject in (catalog, subscriptions, usage_balances, invoices, trail, tokens, support):
        for router in subject.ROUTERS:
            api.include_router(router)
    for module in (usage, holds, support_reads, pricing_link, stripe_webhook, monitoring, reference, page):
        api.include_router(module.router)
    # `doing` ends with the route for every other path.
    for module in (signing_in, pages, doing):
        api.include_router(module.router)
    return api


@cache
def _dialect_routes(name: str) -> FastAPI:
    api = _Api(openapi_url=None)
    api.include_router(DIALECTS[name].router)
    return api


class _Api(FastAPI):
    def __init__(self, **options: Any) -> None:
        errors = (Problem, RequestValidationError, HTTPException, Exception)
        super().__init__(
            redirect_slashes=False,
            docs_url=None,
            redoc_url=None,
            dependencies=[Depends(warn_of_unknown_query)],
            exception_handlers=dict.fromkeys(errors, _answer_error),
            **options,
        )

    def openapi(self) -> dict[str, Any]:
        generated = super().openapi()
        if "webhooks" not in generated:
            document.finish(generated)
        return generated


async def _answer_error(request: Request, error: Exception) -> Response:
    response = refuse(request.scope["call"], _as_problem(error))
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _as_problem(error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case RequestValidationError():
            # FastAPI starts each location with the part of the request: "body" or "query", say.
            return invalid_request([{**fault, "loc": fault["loc"][1:]} for fault in error.errors()])
        case HTTPException():
            return MethodNotAllowed() if error.status_code == 405 else NotFound()
    return InternalError()
