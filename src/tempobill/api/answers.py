"""What the API answers. Money is in the currency's minor unit where a name ends in `_cents`; null is unlimited."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import Field

from tempobill.api.envelope import ErrorDetail, Reply, Shape
from tempobill.api.fields import Number
from tempobill.billing.catalog import Interval, Resets
from tempobill.billing.statements import Level

Limits = dict[str, Number | None]
Outcome = Literal["checkout", "upgraded", "scheduled", "granted", "payment_required", "processing"]


class Status(Reply):
    plan: str
    has_subscription: bool
    billing_period_end: datetime | None
    cancel_at_period_end: bool


class Trial(Shape):
    id: str
    status: Literal["active", "converted", "expired"]
    started_at: datetime


class ScheduledChange(Shape):
    plan: str
    interval: Interval | None
    at: datetime


class UnpaidInvoice(Shape):
    id: str
    amount_cents: int = Field(description="What is still to pay.")
    currency: str
    due_at: datetime
    pay_with: str = Field(description="The route that answers with the URL at which to pay it.")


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
    limits: Limits
    features: dict[str, Any]
    resources: dict[str, Any]


class Plan(Shape):
    tier: str
    display_name: str
    description: str
    currency: str
    price_monthly: Number | None = Field(description="In major units.")
    price_yearly: Number | None = Field(description="In major units.")
    limits: Limits
    overage: dict[str, Number] = Field(description="Major units per unit, by meter or event.")
    features: dict[str, Any]
    resources: dict[str, Any]
    trial_days: int
    self_service: bool
    is_current: bool
    is_popular: bool


class Pack(Shape):
    pack_type: str
    display_name: str
    currency: str
    price: Number = Field(description="In major units.")
    price_cents: int
    grants: dict[str, Number]
    expires_after_months: int | None


class Plans(Reply):
    plans: list[Plan]
    packs: list[Pack]
    current_plan: str | None


class MeterUsage(Shape):
    usage_type: str = Field(description="The meter.")
    display_name: str
    current: Number = Field(description="All units used.")
    limit: Number | None
    remaining: Number | None = Field(description="Of the allowance.")
    percentage: Number
    period: Resets
    resets_at: datetime | None
    overage_units: Number
    overage_cents: int


class Usage(Reply):
    plan: str
    period_start: datetime
    period_end: datetime
    currency: str
    overage_cents: int
    spend_cap_cents: int | None
    items: list[MeterUsage]


class DailyUsage(Shape):
    date: date
    meter: str
    event: str
    units: Number


class UsageHistory(Reply):
    period_start: datetime
    period_end: datetime
    items: list[DailyUsage]


class Credits(Reply):
    plan: str
    meter: str
    monthly_quota: Number | None
    monthly_used: Number
    monthly_remaining: Number | None
    bonus_credits: Number = Field(description="Pack units unspent, or spent in this window.")
    total_available: Number | None
    total_used: Number
    total_remaining: Number | None
    percentage: Number
    is_blocked: bool


class BoostGrant(Shape):
    usage_type: str
    added: Number
    used: Number
    remaining: Number


class Boost(Shape):
    id: str
    pack_type: str
    grants: list[BoostGrant]
    purchased_at: datetime
    expires_at: datetime | None
    is_active: bool


class Boosts(Reply):
    boosts: list[Boost]


class Compute(Reply):
    plan: str
    tokens_used: Number
    token_budget: Number | None
    token_percentage: Number
    cost_usd: Number
    cost_budget_usd: Number | None
    cost_percentage: Number
    boost_tokens_remaining: Number
    boost_runs_remaining: Number
    level: Level
    should_throttle: bool
    should_block: bool
    message: str


class Page(Reply):
    total: int
    limit: int
    offset: int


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


class Event(Shape):
    id: str
    type: str
    data: dict[str, Any]
    actor: str = Field(description="`system`, `operator`, `key:<id>` or `user:<sub>`.")
    occurred_at: datetime
    sequence: int | None = Field(description="Set on events that are also sent as webhooks.")


class Events(Page):
    items: list[Event]


class Dashboard(Reply):
    subscription: Subscription
    usage: Usage
    plans: Plans
    byok_enabled: bool


class UsageDecision(Shape):
    allowed: bool
    event_id: str | None = Field(description="Null unless the event is in the ledger.")
    meter: str | None = Field(description="Null for a free event.")
    from_allowance: Number
    from_packs: Number
    overage: Number
    used: Number | None
    limit: Number | None
    remaining: Number | None
    resets_at: datetime | None


class UsageRecorded(UsageDecision, Reply):
    pass


class UsageChecked(UsageDecision, Reply):
    error: ErrorDetail | None


class UsageRefused(Shape):
    allowed: Literal[False]
    error: ErrorDetail


class BatchResults(Reply):
    results: list[UsageDecision | UsageRefused]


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
    effective_at: datetime
    proration_date: datetime = Field(description="POST /checkout accepts it for an hour.")


class PortalOpened(Reply):
    portal_url: str | None = Field(default=None, description="Null with a token.")
    portal_redirect_token: str | None = None
    expires_at: datetime | None = Field(default=None, description="Of the token.")


class SpendCap(Reply):
    amount_cents: int | None


class Byok(Reply):
    byok_enabled: bool
    provider: str | None


class ProviderKey(Reply):
    provider: str
    api_key: str


class Account(Reply):
    account_id: str
    name: str | None
    email: str | None


class Download(Reply):
    download_token: str
    expires_at: datetime


class InvoicePayment(Reply):
    payment_url: str | None = Field(default=None, description="Stripe's page for the invoice; null with a token.")
    payment_redirect_token: str | None = None
    expires_at: datetime | None = Field(default=None, description="Of the token.")


class PageLink(Reply):
    page_url: str
    expires_at: datetime


class Redeemed(Reply):
    url: str


class Assigned(Reply):
    account_id: str
    plan: str
    subscription_id: str | None
    resources: dict[str, Any]


class Received(Reply):
    received: bool = True


class Health(Reply):
    status: Literal["ok"] = "ok"
