"""What support's requests send."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool, StringConstraints

from tempobill.api.bodies import Body, example
from tempobill.api.fields import ANY_CASE, DayOrMoment, LongId, Moment, Name, Quantity
from tempobill.billing.catalog.plans import MOST_UNITS

Reason = Annotated[
    str,
    StringConstraints(strict=True, strip_whitespace=True, min_length=1, max_length=1000, pattern=r"^[^\x00]*$"),
    Field(description="Why. It is kept in the audit trail, which the account's own users can read."),
]
DryRun = Annotated[StrictBool, Field(description="Answers with the amounts, and changes nothing.")]
Cents = Annotated[int, Field(strict=True, ge=1, le=MOST_UNITS)]


class ReasonBody(Body):
    model_config = example(reason="Asked for in ticket 4812")

    reason: Reason


class VoidBody(ReasonBody):
    model_config = example(idempotency_key="message-8841", reason="Sent twice by a faulty client")

    idempotency_key: LongId = Field(description="The event's. One that was sent with none has its id.")
    dry_run: DryRun = False


class GrantBody(ReasonBody):
    model_config = example(meter="operations", units=500, reason="Goodwill after an outage")

    meter: Name
    units: Annotated[Quantity, Field(gt=0)]
    expires_at: DayOrMoment | None = Field(default=None, description="By default, never.")


class FreeTimeBody(ReasonBody):
    model_config = example(until="2027-06-01", reason="Still evaluating")

    until: DayOrMoment = Field(description="When billing begins again. A day stands for its start, in UTC.")


class CancelBody(Body):
    at: Annotated[Literal["period_end", "now"], ANY_CASE] = Field(
        default="period_end", description="`now` needs the `support` scope, and a reason."
    )
    reason: Reason | None = None
    credit_unused: StrictBool = Field(default=False, description="With `now`: credits the customer's balance.")
    dry_run: DryRun = False


class RefundBody(ReasonBody):
    model_config = example(amount_cents=1000, reason="Goodwill after an outage")

    amount_cents: Cents | None = Field(default=None, description="By default, all that has not been credited.")
    dry_run: DryRun = False


class ApprovalBody(ReasonBody):
    model_config = example(period_start="2027-04-01T00:00:00Z", amount_cents=250_000, reason="Confirmed by phone")

    period_start: Moment = Field(description="Of a window in `GET /overage/reviews`.")
    amount_cents: Cents = Field(description="Its amount. If that has changed since you looked, nothing is approved.")
