"""What support's changes came to."""

from datetime import datetime

from pydantic import Field

from tempobill.api.answers.subscriptions import Subscription
from tempobill.api.envelope import Reply, Shape
from tempobill.api.fields import Number


class Voided(Reply):
    event_id: str
    idempotency_key: str
    event: str
    quantity: Number
    currency: str
    amount_cents: int = Field(description="By how much the window's overage falls, before tax and discounts.")
    credit_note_cents: int = Field(description="The part of that which was already invoiced.")
    already_voided: bool


class Granted(Reply):
    id: str
    meter: str
    units: Number
    expires_at: datetime | None


class Cancelled(Subscription):
    overage_cents: int | None = Field(default=None, description="With `now`: what is left to bill.")
    credit_cents: int | None = Field(default=None, description="With `now`: unused time, before tax and discounts.")


class Refunded(Reply):
    invoice_id: str
    currency: str
    amount_cents: int = Field(description="Of the credit note.")
    remaining_cents: int = Field(description="What can still be credited afterwards.")


class Resent(Reply):
    event_id: str


class Erased(Reply):
    account_id: str


class Review(Shape):
    period_start: datetime
    period_end: datetime
    currency: str
    amount_cents: int = Field(description="The window's whole overage.")


class Reviews(Reply):
    items: list[Review]
