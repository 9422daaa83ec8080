"""What happened to an account: its audit trail, part of which is also sent to the product."""

from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from tempobill.billing.value import Value

OUTBOUND_TYPES = frozenset(
    {
        "plan.changed",
        "subscription.cancel_scheduled",
        "trial.ending",
        "payment.failed",
        "payment.refunded",
        "dispute.opened",
        "dispute.closed",
        "invoice.finalization_failed",
        "pack.purchased",
        "auto_top_up.succeeded",
        "auto_top_up.action_required",
        "auto_top_up.failed",
        "auto_top_up.cap_reached",
        "auto_top_up.stopped",
        "usage.threshold",
        "period.closed",
        "overage.review_needed",
    }
)
SYSTEM = "system"


class Happening(NamedTuple):
    type: str
    data: dict[str, Any]
    # Among an account's events of one type, only the first with this key is recorded.
    once_key: str | None = None


class AccountEvent(Value):
    id: str
    account_id: str
    type: str
    data: dict[str, Any]
    actor: str
    occurred_at: datetime
    sequence: int | None


def json_number(quantity: Decimal) -> int | float:
    """For JSON, which has no decimals. A float's shortest form keeps 15 digits exactly."""
    whole = int(quantity)
    return whole if whole == quantity else float(quantity)
