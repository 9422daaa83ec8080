"""What the usage verbs take and give."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NotRequired, Unpack

from tempobill_client.types import ErrorDetail, UsageDecision, UseOptions
from tempobill_client.wire import log

Quantity = int | float | Decimal


class Decision(UsageDecision):
    # Only if billing could not be reached and the work was allowed anyway: the event, to send again later.
    unconfirmed: NotRequired[dict[str, Any]]


class Checked(Decision):
    error: ErrorDetail | None


@dataclass
class Hold:
    """Units that are reserved while some work runs."""

    event: str
    subject: str | None
    # None if billing could not be reached and the work was allowed anyway.
    id: str | None = None
    events: list[dict[str, Any]] = field(default_factory=list)

    def used(self, quantity: Quantity, event: str | None = None, **options: Unpack[UseOptions]) -> None:
        """Notes what the work has really cost, which may be more than was held. Each call adds an event."""
        self.events.append(
            {"event": event or self.event, "quantity": exact(quantity), "subject": self.subject, **options}
        )


def exact(quantity: Quantity) -> Quantity:
    """The API takes nine decimals, and `0.1 + 0.2` has seventeen."""
    return round(quantity, 9) if isinstance(quantity, float) else quantity


def allowed_anyway(event: dict[str, Any]) -> Decision:
    log.warning("Billing could not be reached, so %r was allowed for %r.", event["event"], event["account_id"])
    return Decision(
        allowed=True,
        event_id=None,
        meter=None,
        units=0,
        from_allowance=0,
        from_packs=0,
        overage=0,
        used=None,
        limit=None,
        remaining=None,
        resets_at=None,
        unconfirmed=event,
    )
