"""What surrounds every page of the console: the setting that turns it on, its headers, and errors as pages."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from tempobill.api.call import Call
from tempobill.api.console.responses import SECURITY_HEADERS, render
from tempobill.api.console.staff import require_own_site
from tempobill.api.envelope import invalid_request
from tempobill.api.page.failures import PATIENCE_SECONDS, as_problem
from tempobill.billing.problems import DependencyTimeout, NotFound, Unauthorized

_STILL_GOING = "A change that you asked for may still go through. Reload this page: it will not be made twice."


class ConsoleRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            call: Call = request.scope["call"]
            if not call.shared.services.settings.console:
                raise NotFound
            request.scope["query_string"] = _without_blanks(request.scope["query_string"])
            try:
                require_own_site(call)
                async with asyncio.timeout(PATIENCE_SECONDS):
                    response = await handle(request)
            except Exception as error:
                response = _explain(request, call, error)
            response.headers.update(SECURITY_HEADERS)
            return response

        return handle_as_page


def _without_blanks(query: bytes) -> bytes:
    """A form sends the fields that were left empty too."""
    return b"&".join(pair for pair in query.split(b"&") if pair.partition(b"=")[2])


def _explain(request: Request, call: Call, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = invalid_request([{**fault, "loc": fault["loc"][1:]} for fault in error.errors()])
    problem = as_problem(error, call)
    call.error_code = problem.code
    if isinstance(problem, Unauthorized):
        wanted = f"{call.route_path}?{request.url.query}".rstrip("?") if call.method == "GET" else ""
        return render("sign_in.html", None, wanted=wanted, fault=None)
    is_unfinished = isinstance(problem, DependencyTimeout) and call.method == "POST"
    explanation = _STILL_GOING if is_unfinished else problem.message
    person = getattr(request.state, "person", None)
    return render("failure.html", person, problem.status, explanation=explanation, reference=call.id)
