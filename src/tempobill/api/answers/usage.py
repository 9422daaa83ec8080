"""Decisions on events, and what is used and left."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from tempobill.api.answers.catalog import Plans, UsageLimit
from tempobill.api.answers.subscriptions import (
    Subscription,
)
from tempobill.api.envelope import ErrorDetail, Reply, Shape
from tempobill.api.fields import Number
from tempobill.billing.catalog.plans import Resets
from tempobill.billing.usage.meter_readings import Level


class OverageLine(Shape):
    """One rate or tier. It becomes one line of the invoice."""

    plan: str
    rate: str = Field(description="The meter or event.")
    tier: int | None = Field(description="From 1.")
    units: Number
    price: Number = Field(description="In major units, for `per` units.")
    per: Number
    round: Literal["up"] | None
    amount_cents: int


class MeterUsage(Shape):
    usage_type: str = Field(description="The meter.")
    display_name: str
    current: Number = Field(description="All units used.")
    limit: Number | None
    remaining: Number | None = Field(description="Of the allowance, less what is held.")
    carried: Number = Field(description="Rolled over from earlier windows. `limit` includes it.")
    held: Number
    unit: Literal["units", "money"]
    hidden: bool = Field(description="The catalogue says that it is not for customers to see.")
    percentage: Number
    period: Resets
    resets_at: datetime | None
    overage_units: Number
    overage_cents: int = Field(description="Before the included spend.")
    overage_lines: list[OverageLine]


class Usage(Reply):
    plan: str
    period_start: datetime
    period_end: datetime
    currency: str
    overage_cents: int = Field(description="What is left to pay, after the included spend.")
    usage_credit_cents: int = Field(description="The included spend that has been drawn.")
    usage_credit_remaining_cents: int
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
    carried: Number = Field(description="Rolled over from earlier windows. `monthly_quota` includes it.")
    held: Number = Field(description="Reserved by holds, and not among what remains.")
    unit: Literal["units", "money"]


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


class Dashboard(Reply):
    subscription: Subscription
    usage: Usage
    plans: Plans
    byok_enabled: bool


class UsageDecision(Shape):
    allowed: bool
    event_id: str | None = Field(description="Null unless the event is in the ledger.")
    meter: str | None = Field(description="Null for a free event.")
    units: Number = Field(description="What the event drew, after its weight or its subject's mark.")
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


class Hold(Reply):
    hold_id: str
    status: Literal["open", "settled", "freed"]
    event: str
    quantity: Number
    units: Number
    expires_at: datetime


class HoldSettled(Hold):
    results: list[UsageDecision]


class LimitInForce(UsageLimit):
    source: Literal["plan", "account"]
    used: Number | None = Field(description="Null for one that counts each subject or project apart.")
    resets_at: datetime


class LimitsInForce(Reply):
    limits: list[LimitInForce]


class SpendCap(Reply):
    amount_cents: int | None


class Byok(Reply):
    byok_enabled: bool
    provider: str | None


class ProviderKey(Reply):
    provider: str
    api_key: str
