"""When an open invoice stops an account's overage."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Debt:
    invoice_id: str
    cents: int
    finalized_at: datetime
    # Only an invoice that is sent to be paid has one.
    due_at: datetime | None = None
    has_retry_ahead: bool = True
    subscription_has_paid: bool = True
    subscription_has_ended: bool = False
    is_being_debited: bool = False

    def is_overdue(self, now, grace):
        if not (self.due_at or self.subscription_has_paid):
            return True
        if self.is_being_debited:
            return False
        if grace:
            return (self.due_at or self.finalized_at) + grace <= now
        is_awaited = now < self.due_at if self.due_at else self.has_retry_ahead
        return self.subscription_has_ended or not is_awaited
