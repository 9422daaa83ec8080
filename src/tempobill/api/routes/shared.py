"""Parameters, errors and guards that routes of several subjects have."""

from functools import partial
from typing import Annotated

from fastapi import Query

from tempobill.api.access import Access
from tempobill.api.openapi import change_errors
from tempobill.billing import problems

Limit = Annotated[int, Query(ge=1, le=100, description="How many to return.")]
Offset = Annotated[int, Query(ge=0, le=10**9, description="How many to skip.")]
stripe_errors = partial(change_errors, problems.BillingDisabled, problems.AccountParked, problems.StripeFailed)
checkout_errors = partial(stripe_errors, problems.MissingIdempotencyKey, problems.CheckoutFailed)


def with_stripe(access: Access) -> Access:
    if access.services.gateway is None:
        raise problems.BillingDisabled
    return access
