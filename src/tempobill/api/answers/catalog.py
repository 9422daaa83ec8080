"""What is on sale."""

from typing import Any, Literal

from pydantic import Field

from tempobill.api.envelope import Reply, Shape
from tempobill.api.fields import Number
from tempobill.billing.catalog.limits import Each

Limits = dict[str, Number | None]


class Tier(Shape):
    up_to: Number | None = Field(description="The meter's units in the window, allowance included.")
    price: Number = Field(description="In major units, for `per` units.")


class Rate(Shape):
    tiers: list[Tier] = Field(description="A flat price has one.")
    per: Number
    round: Literal["up"] | None = Field(description="`up` charges each started block of `per` units whole.")


class UsageCredit(Shape):
    amount: Number = Field(description="In major units.")
    meters: list[str] = Field(description="Empty is all of them.")


class AddOn(Shape):
    key: str
    display_name: str
    price_monthly: Number | None = Field(description="In major units, for one.")
    price_yearly: Number | None = Field(description="In major units, for one.")
    grants: dict[str, Number]
    features: dict[str, Any]
    least: int
    most: int | None
    follows: str | None
    decrease: Literal["renewal", "credit"]


class UsageLimit(Shape):
    meter: str
    most: Number
    per: str
    each: Each
    subject: str | None


class Pricing(Shape):
    currency: str
    price_monthly: Number | None = Field(description="In major units.")
    price_yearly: Number | None = Field(description="In major units.")
    limits: Limits
    overage: dict[str, Number] = Field(description="Major units for the first unit of overage, by meter or event.")
    rates: dict[str, Rate] = Field(description="The same in full.")
    usage_credit: UsageCredit | None
    addons: list[AddOn]
    usage_limits: list[UsageLimit]
    rollover: dict[str, Number]


class Plan(Pricing):
    tier: str
    display_name: str
    description: str
    features: dict[str, Any]
    resources: dict[str, Any]
    trial_days: int
    trial_card: bool
    self_service: bool
    is_current: bool
    is_popular: bool


class Bounds(Shape):
    least: int
    most: int


class Pack(Shape):
    pack_type: str
    display_name: str
    currency: str
    price: Number = Field(description="In major units.")
    price_cents: int
    grants: dict[str, Number]
    expires_after_months: int | None
    expires_after_days: int | None
    quantity: Bounds = Field(description="How many one purchase may be for.")


class Plans(Reply):
    plans: list[Plan]
    packs: list[Pack]
    current_plan: str | None
    currencies: list[str]
