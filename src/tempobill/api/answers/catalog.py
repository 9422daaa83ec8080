"""What is on sale."""

from typing import Any

from pydantic import Field

from tempobill.api.envelope import Reply, Shape
from tempobill.api.fields import Number

Limits = dict[str, Number | None]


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
