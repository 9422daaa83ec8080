"""What support and finance look up: accounts, the ledger's events, an invoice line by line, and revenue."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from tempobill.api.envelope import Reply, Shape
from tempobill.api.fields import Number
from tempobill.billing.catalog.plans import Interval
from tempobill.billing.usage.invoice_lines import Kind


class ListedAccount(Shape):
    account_id: str
    name: str | None
    email: str | None
    plan: str
    interval: Interval | None
    status: str = Field(description="Stripe's status, or `inactive` without a live subscription.")
    stripe_customer_id: str | None
    parked_reason: str | None
    amount_owed_cents: int = Field(description="Of invoices that are due and unpaid.")
    currency: str


class ListedAccounts(Reply):
    items: list[ListedAccount]
    next_after: str | None = Field(description="The next page's `after`; null on the last page.")


class LedgerEvent(Shape):
    id: str
    idempotency_key: str = Field(description="The event's `id`, if it was sent with no key.")
    event: str
    meter: str | None = Field(description="Null for a free event.")
    occurred_at: datetime
    recorded_at: datetime
    quantity: Number = Field(description="As it was sent.")
    units: Number = Field(description="What it drew. The next four add up to this, as it was first rated.")
    from_allowance: Number
    from_packs: Number
    overage: Number
    uncharged: Number
    subject: str | None
    project_id: str | None
    properties: dict[str, Any] | None
    voided: bool
    voided_at: datetime | None


class LedgerEvents(Reply):
    items: list[LedgerEvent]
    limit: int
    offset: int
    has_more: bool


class LineInLedger(Shape):
    """One rate or tier in one window, as it stands now. Late usage or a void makes it differ from the line."""

    line: str = Field(description="GET /usage/events takes it, and lists the events behind the line.")
    units: Number
    amount_cents: int = Field(description="What those units cost, on whichever invoices.")


class InvoiceLine(Shape):
    kind: Kind
    description: str
    amount_cents: int = Field(description="Before discounts and tax.")
    period_start: datetime
    period_end: datetime = Field(description="Excluded. Overage has its window, and a plan the time paid for.")
    plan: str | None
    addon: str | None
    meter: str | None
    rate: str | None = Field(description="The meter or event that the price is for.")
    tier: int | None = Field(description="From 1.")
    units: Number | None = Field(description="Of overage, all that the window had at this rate by then.")
    price: Number | None = Field(description="In major units, for `per` units.")
    per: Number
    round: Literal["up"] | None
    proration: bool = Field(description="Whether it is for part of a period, and so for part of the price.")
    ledger: LineInLedger | None


class InvoiceCredit(Shape):
    id: str
    amount_cents: int
    refunded_cents: int = Field(description="The part that was paid back.")
    created_at: datetime


class InvoiceInFull(Reply):
    id: str | None = Field(description="Null for the upcoming invoice.")
    status: str = Field(description="Stripe's, or `upcoming`.")
    currency: str
    created_at: datetime = Field(description="Of the upcoming invoice, when it is expected.")
    subtotal_cents: int = Field(description="The sum of the lines.")
    amount_cents: int = Field(description="With discounts and tax, which the upcoming invoice leaves out.")
    remaining_cents: int = Field(description="What is still to pay of an open invoice.")
    lines: list[InvoiceLine]
    credit_notes: list[InvoiceCredit]


class RevenueMonth(Shape):
    month: str = Field(examples=["2027-04"])
    currency: str
    recurring_cents: int
    new_cents: int
    expansion_cents: int
    contraction_cents: int
    churn_cents: int
    usage_cents: int
    packs_cents: int
    invoiced_cents: int
    credited_cents: int
    owed_cents: int


class Revenue(Reply):
    items: list[RevenueMonth] = Field(description="By currency, and then by month.")
    owed_cents: dict[str, int] = Field(description="By currency: all that is owed now, of whichever month.")
    definitions: dict[str, str] = Field(description="How each figure is worked out.")
