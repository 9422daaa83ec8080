"""What the OpenAPI document says beyond the routes' own signatures: its introduction, headers and errors."""

from collections import defaultdict
from functools import partial
from typing import Any

from tempobill.api.call import BASE_PATH
from tempobill.api.envelope import ErrorReply
from tempobill.billing import problems
from tempobill.billing.problems import Problem

INTRODUCTION = """
Sell plans and packs, enforce limits, meter usage and bill overage.

Send an API key or a user's JWT as the bearer token. With an API key, name the account in `X-Account-Id`;
`X-Org-Id` and a `workspace_id` query or body field mean the same.
Times are UTC, fields that end in `_cents` are in the currency's minor unit, and a null limit is unlimited.
"""
TAGS = [
    {"name": "Usage", "description": "Scope `usage`. Decide and count events."},
    {"name": "Reads", "description": "Scope `read`. Answered from PostgreSQL alone."},
    {"name": "Changes", "description": "Scope `manage`, which a user has as the account's owner or admin."},
    {"name": "Backend only", "description": "Scope `admin`, which no user has."},
    {"name": "Support", "description": "Scope `support`, for the people who answer for a bill."},
    {"name": "Webhooks", "description": "Called by Stripe."},
    {"name": "Monitoring", "description": "For probes and Prometheus."},
]

_ON_ANY_ROUTE: tuple[type[Problem], ...] = (problems.PayloadTooLarge, problems.InternalError, problems.Overloaded)
_RETRY_AFTER = {"Retry-After": {"description": "Seconds to wait, where waiting helps.", "schema": {"type": "integer"}}}


def header(name: str, description: str) -> dict[str, Any]:
    """A header that the route reads from `Call`, where FastAPI does not see it."""
    return {"name": name, "in": "header", "description": description, "schema": {"type": "string"}}


def takes(*headers: dict[str, Any]) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    return {"parameters": list(headers)}


def public_errors(*particular: type[Problem]) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`: its own, and those that any request can get."""
    by_status: dict[int, list[type[Problem]]] = defaultdict(list)
    for problem in (*particular, *_ON_ANY_ROUTE):
        by_status[problem.status].append(problem)
    return {status: _response(by_status[status]) for status in sorted(by_status)}


# For a route that takes a credential and an account.
errors = partial(
    public_errors,
    *(problems.MissingAccount, problems.Unauthorized, problems.Forbidden, problems.AccountNotFound),
    *(problems.InvalidRequest, problems.RateLimited, problems.DependencyTimeout),
)
change_errors = partial(errors, problems.IdempotencyConflict)


def _response(alike: list[type[Problem]]) -> dict[str, Any]:
    first = alike[0]
    example = {
        "error": first().as_record().model_dump(),
        "request_id": "req_5f1c0a9e7b3d4c2a8e6f0b1d",
        "timestamp": "2027-04-01T09:30:00Z",
        "path": BASE_PATH,
        "retryable": first.retryable,
    }
    return {
        "model": ErrorReply,
        "description": "\n".join(f"- `{problem.code}`: {problem.__doc__}" for problem in alike),
        "content": {"application/json": {"example": example}},
        **({"headers": _RETRY_AFTER} if first.status in (429, 503) else {}),
    }
