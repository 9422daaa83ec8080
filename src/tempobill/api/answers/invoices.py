"""Invoices, and the ways to fetch and pay them."""

from datetime import datetime

from pydantic import Field

from tempobill.api.answers.common import Page
from tempobill.api.envelope import Reply, Shape


class UnpaidInvoice(Shape):
    id: str
    amount_cents: int = Field(description="What is still to pay.")
    currency: str
    due_at: datetime
    pay_with: str = Field(description="The route that answers with the URL at which to pay it.")


class PdfDownload(Shape):
    exchange_required: bool = Field(default=True, description="Ask POST /invoices/{id}/download for a token.")


class Invoice(Shape):
    id: str
    amount_cents: int
    currency: str
    status: str
    period_start: datetime
    period_end: datetime
    created_at: datetime
    pdf_download: PdfDownload = PdfDownload()


class Invoices(Page):
    items: list[Invoice]


class Download(Reply):
    download_token: str
    expires_at: datetime


class InvoicePayment(Reply):
    payment_url: str | None = Field(default=None, description="Stripe's page for the invoice; null with a token.")
    payment_redirect_token: str | None = None
    expires_at: datetime | None = Field(default=None, description="Of the token.")
