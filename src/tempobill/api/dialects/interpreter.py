"""Decides whether a request is in the dialect, and hands it to the dialect's routes or the native ones."""

import dataclasses

from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from tempobill.api.call import BASE_PATH, Call, Shared
from tempobill.api.dialects.dialect import Dialect
from tempobill.billing.problems import InternalError


class Interpreter:
    def __init__(self, dialect: Dialect, dialect_app: ASGIApp, native_app: ASGIApp, shared: Shared) -> None:
        self._dialect = dialect
        self._dialect_app = dialect_app
        self._native_app = native_app
        services = dataclasses.replace(shared.services, settings=dialect.settings_from(shared.services.settings))
        self._shared = dataclasses.replace(shared, services=services)
        routes = [route for route in dialect.router.routes if isinstance(route, APIRoute)]
        self._routes = {(method, route.path) for route in routes for method in route.methods or ()}

    def claim(self, call: Call) -> bool:
        """Sets the call up to be routed and answered in the dialect, if it is one of the dialect's."""
        # Our own clients send this, since one dialect shares paths with the native routes.
        if call.header(b"tempobill-dialect") == "native":
            return False
        path, base_path = call.path.rstrip("/"), self._dialect.base_path
        if (call.method, path) in self._routes:
            call.route_path = path
        elif base_path and f"{path}/".startswith(f"{base_path}/"):
            call.route_path = BASE_PATH + path.removeprefix(base_path)
        else:
            return False
        call.shared, call.word_error = self._shared, self._dialect.word_error
        return True

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        call: Call = scope["call"]
        if call.shared is not self._shared or (call.method, call.route_path) not in self._routes:
            return await self._native_app(scope, receive, send)
        # The catalogue may have been replaced since start-up.
        if fault := self._dialect.fault_in((await self._shared.services.price_book()).catalog):
            raise InternalError(fault)
        return await self._dialect_app(scope, receive, send)
