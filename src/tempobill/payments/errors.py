"""Stripe's errors, sorted by what a caller can do about them."""

import re
from collections.abc import Awaitable, Callable, Coroutine
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import stripe

from tempobill.billing.problems import DependencyTimeout, StripeFailed

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def calls_stripe(
    method: Callable[Arguments, Awaitable[Result]],
) -> Callable[Arguments, Coroutine[Any, Any, Result]]:
    """Raises `StripeFailed` when Stripe said no, and `DependencyTimeout` when trying again may help."""

    @wraps(method)
    async def translated(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return await method(*args, **kwargs)
        except stripe.StripeError as error:
            problem = _as_problem(error)
        # Raised out here so that the SDK's error, which may quote the key, is not chained to it.
        raise problem

    return translated


def is_missing(error: stripe.StripeError) -> bool:
    return error.code == "resource_missing"


def _as_problem(error: stripe.StripeError) -> StripeFailed | DependencyTimeout:
    status = error.http_status
    if status == 401:
        return DependencyTimeout("Stripe does not accept STRIPE_SECRET_KEY (HTTP 401).")
    if status == 403:
        # Only the permissions are taken from Stripe's message, which also quotes part of the key.
        lacking = ", ".join(re.findall(r"\brak_[a-z_]+", error.user_message or "")) or "a permission"
        message = f"Stripe refused: STRIPE_SECRET_KEY lacks {lacking}. Edit the key in Stripe's Dashboard."
        return StripeFailed(message, stripe_code="permission_denied", stripe_param=None)
    if status in (400, 402, 404):
        param = getattr(error, "param", None)
        # These refusals quote the caller's URL or address, which must not reach workflow history.
        is_private = param and (param.endswith("_url") or param == "email")
        reason = f"the {param} is not valid" if is_private else error.user_message
        return StripeFailed(f"Stripe refused: {reason}", stripe_code=error.code, stripe_param=param)
    return DependencyTimeout(f"Stripe is not answering ({f'HTTP {status}' if status else 'no connection'}).")
