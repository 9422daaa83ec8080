"""Whatever goes wrong on the billing page becomes a page that a customer can read."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from tempobill.api.call import Call
from tempobill.api.page.responses import render_for, security_headers
from tempobill.billing import problems
from tempobill.billing.problems import Problem
from tempobill.runtime.logs import log

# Just short of the limit on every request, whose answer is JSON.
PATIENCE_SECONDS = 9

_REFUSED = "That did not go through"
_NEW_LINK = "Open billing again from your account to get a new one."
_BY_STRIPE = _REFUSED, "Our payment provider refused the request. Try again, or contact support if it persists."
# A title and an explanation, where the problem's own message is written for developers.
_IN_PLAIN_WORDS: dict[type[Problem], tuple[str, str]] = {
    problems.TokenExpired: ("This link has expired", f"{_NEW_LINK} A payment that you have just made still counts."),
    problems.TokenInvalid: ("This link is not valid", _NEW_LINK),
    problems.NotFound: ("Nothing here", "There is no such page or invoice."),
    problems.InvalidPlan: (_REFUSED, "That plan is not on sale."),
    problems.InvalidPack: (_REFUSED, "That pack is not on sale."),
    problems.AlreadyOnPlan: ("Nothing to change", "You already have that."),
    problems.InvalidRequest: (
        "That choice is no longer open",
        "Nothing was changed. Go back to billing and choose again.",
    ),
    problems.NoSavedCard: ("No card is saved", "Add one under Payment details, then turn auto top-up on."),
    problems.AccountParked: ("Billing is on hold", "Your plan stays as it is. Contact support to make a change."),
    problems.RateLimited: ("Too many requests at once", "Wait a minute, then try again."),
    problems.DependencyTimeout: (
        "This is taking longer than usual",
        "A change that you asked for may still go through. Reload this page in a moment: it will not be made twice.",
    ),
    problems.InternalError: ("Something went wrong", "Try again, or contact support with the reference below."),
    **dict.fromkeys((problems.StripeFailed, problems.CheckoutFailed, problems.PortalFailed), _BY_STRIPE),
}


class PageRoute(APIRoute):
    """A route whose errors are HTML, and whose every answer has the security headers."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_as_page(request: Request) -> Response:
            call: Call = request.scope["call"]
            try:
                async with asyncio.timeout(PATIENCE_SECONDS):
                    response = await handle(request)
            except Exception as error:
                response = _explain(request, call, as_problem(error, call))
            response.headers.update(security_headers(call.shared.services.settings))
            return response

        return handle_as_page


def as_problem(error: Exception, call: Call) -> Problem:
    match error:
        case Problem():
            return error
        case RequestValidationError():
            return problems.NotFound()
        case TimeoutError():
            return problems.DependencyTimeout()
    log.error("request_failed", account_id=call.account_id, exc_info=error)
    return problems.InternalError()


def _in_plain_words(problem: Problem) -> tuple[str, str]:
    field = problem.details.get("field", "")
    if problem.details.get("is_for_customers"):
        return "Nothing was changed", problem.message
    if field.startswith("addons."):
        return "Nothing was changed", f"The quantity of {problem.message.removeprefix('addons.').replace(':', '', 1)}."
    if field == "proration_date":
        return "That quote has expired", "Nothing was charged. Choose the plan again for a new one."
    return _IN_PLAIN_WORDS.get(type(problem), (_REFUSED, problem.message))


def _explain(request: Request, call: Call, problem: Problem) -> Response:
    call.error_code = problem.code
    title, explanation = _in_plain_words(problem)
    visit = getattr(request.state, "visit", None)
    context = {"visit": visit, "title": title, "explanation": explanation, "reference": call.id}
    response = render_for(call.shared.services.settings, "failure.html", problem.status, **context)
    if seconds := problem.retry_after_seconds:
        response.headers["Retry-After"] = str(seconds)
    return response
