"""The account, its plan, and changes to either."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from tempobill.api.answers.catalog import Limits, Pricing
from tempobill.api.answers.invoices import UnpaidInvoice
from tempobill.api.envelope import Reply, Shape
from tempobill.billing.catalog.plans import Interval

Outcome = Literal["checkout", "upgraded", "scheduled", "granted", "payment_required", "processing"]


class Status(Reply):
    plan: str
    has_subscription: bool
    billing_period_end: datetime | None
    cancel_at_period_end: bool
    status: str = Field(description="Stripe's status, or `inactive` without a live subscription.")


class Trial(Shape):
    id: str
    status: Literal["active", "converted", "expired"]
    started_at: datetime


class ScheduledChange(Shape):
    plan: str
    interval: Interval | None
    at: datetime
    addons: dict[str, int]


class Subscription(Reply):
    id: str | None = Field(description="Stripe's id of the live subscription.")
    account_id: str
    plan: str
    interval: Interval | None
    status: str = Field(description="Stripe's status, or `inactive` without a live subscription.")
    current_period_start: datetime
    current_period_end: datetime
    cancel_at_period_end: bool
    trial_ends_at: datetime | None
    trial: Trial | None
    scheduled_change: ScheduledChange | None
    billing_provider: Literal["stripe", "manual"] | None = Field(description="`manual` for an assigned plan.")
    stripe_customer_id: str | None
    amount_owed_cents: int = Field(description="Of invoices that are due and unpaid.")
    unpaid_invoices: list[UnpaidInvoice]
    overage_stops_at: datetime | None = Field(description="From then on there is no overage until they are paid.")
    currency: str
    addons: dict[str, int] = Field(description="The quantity of each of the plan's add-ons.")
    contract: Pricing | None = Field(description="The account's own prices, if it has a contract.")
    limits: Limits
    features: dict[str, Any]
    resources: dict[str, Any]


class CheckoutOpened(Reply):
    outcome: Outcome
    session_id: str | None = None
    checkout_url: str | None = Field(default=None, description="Where to send the user; null with a token.")
    checkout_redirect_token: str | None = None
    expires_at: datetime | None = Field(default=None, description="Of the token.")


class PreviewLine(Shape):
    description: str
    amount_cents: int


class Preview(Reply):
    outcome: Outcome
    amount_due_cents: int
    currency: str
    lines: list[PreviewLine]
    addons: dict[str, int] = Field(default={}, description="The quantities that it comes to.")
    effective_at: datetime
    proration_date: datetime = Field(description="POST /checkout accepts it for an hour.")


class PortalOpened(Reply):
    portal_url: str | None = Field(default=None, description="Null with a token.")
    portal_redirect_token: str | None = None
    expires_at: datetime | None = Field(default=None, description="Of the token.")


class Account(Reply):
    account_id: str
    name: str | None
    email: str | None


class Assigned(Reply):
    account_id: str
    plan: str
    subscription_id: str | None
    resources: dict[str, Any]
