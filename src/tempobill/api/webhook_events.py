"""The events that are posted to the product, as the OpenAPI document describes them."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from tempobill.api.envelope import Shape
from tempobill.api.fields import Number
from tempobill.billing.catalog.plans import Interval
from tempobill.billing.subscriptions.top_ups import StopReason


class PlanChanged(Shape):
    """The plan, its version, its interval, its add-ons or an assigned allowance has changed."""

    plan: str
    previous_plan: str
    interval: Interval | None
    subscription_id: str | None
    limits: dict[str, Number | None]
    features: dict[str, Any]
    resources: dict[str, Any]
    addons: dict[str, int]


class CancelScheduled(Shape):
    """The subscription is set to end."""

    subscription_id: str
    plan: str
    cancel_at: datetime


class TrialEnding(Shape):
    """The trial ends in three days."""

    subscription_id: str
    plan: str
    trial_ends_at: datetime


class _Amount(Shape):
    amount_cents: int
    currency: str


class PaymentFailed(_Amount):
    """An attempt to pay an invoice has failed."""

    invoice_id: str
    attempt: int
    next_attempt_at: datetime | None


class PaymentRefunded(_Amount):
    """A payment has been refunded, in whole or in part."""

    payment_id: str
    invoice_id: str | None
    refunded_cents: int = Field(description="In all, so far.")


class DisputeOpened(_Amount):
    """A payment is disputed."""

    dispute_id: str
    payment_id: str
    invoice_id: str | None
    status: str


class DisputeClosed(DisputeOpened):
    """A dispute has been decided."""

    lost: bool


class FinalizationFailed(_Amount):
    """Stripe cannot finalize an invoice."""

    invoice_id: str
    code: str


class PackPurchased(Shape):
    """A pack has been paid for."""

    id: str
    pack_type: str
    grants: dict[str, Number]
    expires_at: datetime | None


class _TopUp(_Amount):
    pack_type: str
    quantity: int
    invoice_id: str | None


class TopUpSucceeded(_TopUp):
    """An auto top-up has been paid for and granted."""


class TopUpActionRequired(_TopUp):
    """The customer must authenticate an auto top-up."""

    pay_with: str = Field(description="The route that answers with the URL at which to pay it.")
    expires_at: datetime


class TopUpFailed(_TopUp):
    """An auto top-up has failed, and its invoice is void."""

    reason: str
    failures: int = Field(description="In a row.")
    next_attempt_at: datetime | None


class TopUpCapReached(Shape):
    """A further auto top-up would pass the monthly cap."""

    pack_type: str
    monthly_cap_cents: int
    spent_cents: int
    currency: str
    resumes_at: datetime


class TopUpStopped(Shape):
    """Auto top-up has stopped, until it is set again."""

    pack_type: str
    reason: StopReason


class UsageThreshold(Shape):
    """A meter has reached 80% or 100% of its allowance. Each is sent once a window."""

    meter: str
    percent: int
    used: Number
    limit: Number
    resets_at: datetime | None


class BilledOverage(BaseModel):
    meter: str
    rate: str
    tier: int | None = Field(default=None, description="From 1. Absent if the rate has no tiers.")
    units: Number
    amount_cents: int


class PeriodClosed(Shape):
    """A subscriber's window is closed, and its overage billed."""

    period_start: datetime
    period_end: datetime
    currency: str
    overage_cents: int
    usage_credit_cents: int
    overage: list[BilledOverage]


class ReviewNeeded(_Amount):
    """A window's overage is above the catalogue's `review_above`, and is not charged until support approves it."""

    period_start: datetime
    period_end: datetime


class _Delivery(Shape):
    id: str = Field(description="The same each time that the event is sent.")
    timestamp: datetime
    account_id: str
    sequence: int = Field(description="Counts up for each account. Events can arrive out of order.")


_DATA: dict[str, type[Shape]] = {
    "plan.changed": PlanChanged,
    "subscription.cancel_scheduled": CancelScheduled,
    "trial.ending": TrialEnding,
    "payment.failed": PaymentFailed,
    "payment.refunded": PaymentRefunded,
    "dispute.opened": DisputeOpened,
    "dispute.closed": DisputeClosed,
    "invoice.finalization_failed": FinalizationFailed,
    "pack.purchased": PackPurchased,
    "auto_top_up.succeeded": TopUpSucceeded,
    "auto_top_up.action_required": TopUpActionRequired,
    "auto_top_up.failed": TopUpFailed,
    "auto_top_up.cap_reached": TopUpCapReached,
    "auto_top_up.stopped": TopUpStopped,
    "usage.threshold": UsageThreshold,
    "period.closed": PeriodClosed,
    "overage.review_needed": ReviewNeeded,
}


def _event(name: str, data: type[Shape]) -> type[BaseModel]:
    fields: dict[str, Any] = {"type": Literal[name], "data": data}
    return create_model(f"{data.__name__}Event", __base__=_Delivery, __doc__=data.__doc__, **fields)


EVENTS = {name: _event(name, data) for name, data in _DATA.items()}
