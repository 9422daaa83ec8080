from datetime import datetime
from typing import Literal

from pydantic import Field

from tempobill.api.envelope import Reply
from tempobill.api.fields import Number
from tempobill.billing.subscriptions.top_ups import StopReason

TopUpStatus = Literal["off", "on", "charging", "action_required", "retrying", "cap_reached", "stopped"]


class AutoTopUp(Reply):
    enabled: bool = False
    status: TopUpStatus = "off"
    pack_type: str | None = None
    quantity: int | None = None
    meter: str | None = None
    below: Number | None = None
    amount_cents: int | None = Field(default=None, description="Of one top-up, before tax.")
    currency: str | None = None
    monthly_cap_cents: int | None = None
    spent_cents: int = Field(default=0, description="On top-ups in this calendar month, before tax.")
    failures: int = Field(default=0, description="In a row.")
    next_attempt_at: datetime | None = None
    stopped_reason: StopReason | None = None
    invoice_id: str | None = Field(default=None, description="With `action_required`: the invoice to pay.")
