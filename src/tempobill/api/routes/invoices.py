"""Listing, fetching and paying invoices."""

from functools import partial
from typing import Annotated

from fastapi import Path, Response

from tempobill.api import answers, bodies
from tempobill.api.access import Manage, Read
from tempobill.api.actions import links
from tempobill.api.envelope import reply
from tempobill.api.fields import Key
from tempobill.api.idempotency import once
from tempobill.api.openapi import errors
from tempobill.api.routes.router import TAKES_IDEMPOTENCY_KEY, billing_router
from tempobill.api.routes.shared import Limit, Offset, stripe_errors, with_stripe
from tempobill.api.views import invoice_lines, records
from tempobill.api.views.reading import read_account
from tempobill.billing import problems

reads = billing_router("Reads")
changes = billing_router("Changes", TAKES_IDEMPOTENCY_KEY)
ROUTERS = [reads, changes]


@reads.get("/invoices", response_model=answers.Invoices, responses=errors())
async def list_invoices(access: Read, limit: Limit = 20, offset: Offset = 0) -> Response:
    """Finalized invoices, newest first, from Tempobill's own copy."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await records.invoices(reading, limit, offset))


@reads.get("/invoices/upcoming", response_model=answers.InvoiceInFull, responses=errors(problems.NotFound))
async def get_upcoming_invoice(access: Read) -> Response:
    """The next invoice as it stands: the renewal, and overage so far. Without discounts, tax or seats' prorations."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await invoice_lines.require_upcoming(reading))


@reads.get("/invoices/{invoice_id}", response_model=answers.InvoiceInFull, responses=errors(problems.NotFound))
async def get_invoice(
    access: Read, invoice_id: Annotated[Key, Path(description="An `id` from GET /invoices.")]
) -> Response:
    """Its lines, each with its service period, units and rate, and its credit notes."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await invoice_lines.invoice(reading, invoice_id))


@changes.post(
    "/invoices/{invoice_id}/download", response_model=answers.Download, responses=stripe_errors(problems.NotFound)
)
async def download_invoice(
    access: Manage,
    invoice_id: Annotated[Key, Path(description="An `id` from GET /invoices.")],
    _body: bodies.NoBody = None,
) -> Response:
    """A one-time token that `POST /redeem` turns into the URL of the invoice's PDF."""
    return await once(with_stripe(access), partial(links.issue_download, invoice_id=invoice_id))


@changes.post(
    "/invoices/{invoice_id}/pay", response_model=answers.InvoicePayment, responses=stripe_errors(problems.NotFound)
)
async def pay_invoice(
    access: Manage,
    invoice_id: Annotated[Key, Path(description="An `id` from `unpaid_invoices` in GET /subscription.")],
    body: bodies.Redirecting,
) -> Response:
    """The URL of Stripe's page on which the customer can pay the invoice. It charges nothing."""
    return await once(with_stripe(access), partial(links.open_invoice_payment, invoice_id=invoice_id, body=body))
