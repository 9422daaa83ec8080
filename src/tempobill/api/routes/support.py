"""Mending a customer's bill. Cancelling at once is in `subscriptions.py`, with the other way to cancel."""

from functools import partial
from typing import Annotated

from fastapi import Path, Response

from tempobill.api import answers
from tempobill.api import support_bodies as bodies
from tempobill.api.access import Support
from tempobill.api.actions import supporting
from tempobill.api.envelope import reply
from tempobill.api.fields import Key
from tempobill.api.idempotency import once
from tempobill.api.openapi import change_errors, errors
from tempobill.api.routes.router import TAKES_IDEMPOTENCY_KEY, billing_router
from tempobill.api.routes.shared import stripe_errors, with_stripe
from tempobill.api.views.reading import read_account
from tempobill.api.views.reviews import reviews
from tempobill.billing.problems import NoActiveSubscription, NotFound, StripeFailed, SubscriptionPastDue, UnknownEvent

reads = billing_router("Support")
changes = billing_router("Support", TAKES_IDEMPOTENCY_KEY)
ROUTERS = [reads, changes]


@changes.post("/usage/void", response_model=answers.Voided, responses=change_errors(NotFound, UnknownEvent))
async def void_event(access: Support, body: bodies.VoidBody) -> Response:
    """Bills the event's window as if it had never come. What was already invoiced becomes a credit note."""
    return await once(access, partial(supporting.void, body=body))


@changes.post("/grants", response_model=answers.Granted, responses=change_errors(UnknownEvent))
async def grant_units(access: Support, body: bodies.GrantBody) -> Response:
    """Gives units that are drawn like a pack's."""
    return await once(access, partial(supporting.grant, body=body))


@changes.post(
    "/trial/extend",
    response_model=answers.Subscription,
    responses=stripe_errors(NoActiveSubscription, SubscriptionPastDue),
)
async def extend_trial(access: Support, body: bodies.FreeTimeBody) -> Response:
    """Lengthens a trial, or gives a payer free time after the period that they have paid for."""
    return await once(with_stripe(access), partial(supporting.extend_trial, body=body))


@changes.post("/invoices/{invoice_id}/refund", response_model=answers.Refunded, responses=stripe_errors(NotFound))
async def refund_invoice(
    access: Support,
    invoice_id: Annotated[Key, Path(description="An `id` from GET /invoices.")],
    body: bodies.RefundBody,
) -> Response:
    """Issues a credit note. It lowers what is still due, and the rest goes back the way it was paid."""
    return await once(with_stripe(access), partial(supporting.refund, invoice_id=invoice_id, body=body))


@changes.post("/events/{event_id}/resend", response_model=answers.Resent, responses=change_errors(NotFound))
async def resend_event(
    access: Support, event_id: Annotated[Key, Path(description="An `id` from GET /events.")], body: bodies.ReasonBody
) -> Response:
    """Sends an outbound event again, with the same id and sequence."""
    return await once(access, partial(supporting.resend, event_id=event_id, body=body))


@changes.post("/account/erase", response_model=answers.Erased, responses=change_errors(StripeFailed))
async def erase_account(access: Support, body: bodies.ReasonBody) -> Response:
    """Removes personal data here and on the Stripe customer, and keeps the amounts. It cannot be undone."""
    return await once(access, partial(supporting.erase, body=body))


@reads.get("/overage/reviews", response_model=answers.Reviews, responses=errors())
async def list_reviews(access: Support) -> Response:
    """Windows whose overage is above the catalogue's `review_above`, and is not charged until it is approved."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await reviews(reading))


@changes.post("/overage/approve", response_model=answers.Reviews, responses=change_errors(NotFound))
async def approve_overage(access: Support, body: bodies.ApprovalBody) -> Response:
    """Lets a window's overage be charged, and answers with those that still wait."""
    return await once(access, partial(supporting.approve, body=body))
