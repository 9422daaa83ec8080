"""A router whose routes read JSON as `Call` does."""

from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders

from tempobill.api.call import BASE_PATH
from tempobill.billing.problems import Problem


class _JsonRequest(Request):
    async def body(self) -> bytes:
        return self.scope["call"].body or b"{}"

    async def json(self) -> Any:
        # A body that cannot be read is refused later, once the caller is known.
        with suppress(Problem):
            return self.scope["call"].json()
        return None


class JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_json(request: Request) -> Response:
            MutableHeaders(scope=request.scope)["content-type"] = "application/json"
            return await handle(_JsonRequest(request.scope, request.receive))

        return handle_as_json


async def _idempotency_key(
    _: Annotated[str | None, Header(alias="Idempotency-Key", description="Makes a retry safe.")] = None,
) -> None:
    """Only puts the header into OpenAPI."""


TAKES_IDEMPOTENCY_KEY = Depends(_idempotency_key)


def billing_router(tag: str, *dependencies: Any) -> APIRouter:
    return APIRouter(prefix=BASE_PATH, tags=[tag], route_class=JsonRoute, dependencies=dependencies)
