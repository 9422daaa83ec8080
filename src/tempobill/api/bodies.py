"""What requests send."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from tempobill.api.envelope import invalid_request
from tempobill.api.fields import Allowance, AnyCaseInterval, Email, Key, Moment, Name, Quantity, Secret, Url
from tempobill.billing.catalog.plans import MOST_UNITS

MOST_EVENTS_IN_A_BATCH = 1000
_RETURN_LINKS = {"success_url": "https://example.com/billing/thanks", "cancel_url": "https://example.com/pricing"}


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


class Body(BaseModel):
    # A misspelt `quantity` must not be counted as 1.
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{}]})

    workspace_id: Name | None = Field(default=None, description="The account, in place of X-Account-Id.")


# For a change that takes no fields. `{"immediately": true}` must be refused, not passed over.
NoBody = Body | None


class UsageBody(Body):
    model_config = _example(event="chat", quantity=1, idempotency_key="message-8841")

    event: Name = Field(description="One of the catalogue's events.")
    quantity: Quantity = Field(
        default_factory=lambda: Decimal(1), description="1 by default. It may also be sent as a string."
    )
    idempotency_key: Key | None = Field(default=None, description="A retry with the same key is counted once.")
    timestamp: Moment | None = Field(default=None, description="From 35 days back to 5 minutes ahead.")
    enforce: StrictBool = Field(default=True, description="False records what has happened, even past a wall.")


class BatchEvent(UsageBody):
    account_id: Name | None = Field(default=None, description="By default, the request's account.")


def _keep_fault(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """A malformed event becomes its own error, and the rest of the batch goes on."""
    try:
        return validate(given)
    except ValidationError as error:
        return invalid_request(error.errors())


class BatchBody(Body):
    model_config = _example(events=[{"account_id": "acme", "event": "chat", "idempotency_key": "message-8841"}])

    events: list[Annotated[BatchEvent, WrapValidator(_keep_fault)]] = Field(max_length=MOST_EVENTS_IN_A_BATCH)


class Redirecting(Body):
    redirect: Literal["url", "token"] | None = Field(
        default=None, description="`token` answers with a one-time token in place of the URL."
    )


class Returning(Redirecting):
    success_url: Url | None = Field(default=None, description="By default, TEMPOBILL_SUCCESS_URL.")
    cancel_url: Url | None = Field(default=None, description="By default, TEMPOBILL_CANCEL_URL.")


class CheckoutBody(Returning):
    model_config = _example(plan="pro", interval="monthly", **_RETURN_LINKS)

    plan: Name | None = Field(default=None, description="A plan's key or alias, in any letter case.")
    interval: AnyCaseInterval | None = Field(default=None, description="Monthly by default.")
    plan_id: Name | None = Field(default=None, alias="planId", description="Both in one, as in `scale_annual`.")
    proration_date: Moment | None = Field(default=None, description="From a preview, to be charged what it said.")


class PackCheckoutBody(Returning):
    model_config = _example(pack_type="starter", **_RETURN_LINKS)

    pack_type: Name = Field(description="A pack's key, in any letter case.")


class PortalBody(Redirecting):
    model_config = _example(return_url="https://example.com/settings")

    return_url: Url | None = Field(default=None, description="By default, TEMPOBILL_PORTAL_RETURN_URL.")


class SpendCapBody(Body):
    model_config = _example(amount_cents=5000)

    amount_cents: int | None = Field(strict=True, ge=0, le=MOST_UNITS, description="Null removes the cap.")


class ByokBody(Body):
    model_config = _example(provider="openrouter", api_key="the-customers-own-key")

    provider: Name
    api_key: Secret


class AccountBody(Body):
    model_config = _example(name="Acme", email="billing@example.com")

    name: Key | None = Field(default=None, description="Left as it is if absent.")
    email: Email | None = Field(default=None, description="Left as it is if absent.")


class PageBody(Body):
    model_config = _example(role="admin", return_url="https://example.com/settings")

    role: Literal["admin", "member"] = Field(default="admin", description="A member's page only shows.")
    return_url: Url | None = Field(default=None, description="Where the page's way back leads.")
    user_id: Name | None = Field(default=None, description="Who will use it, for the audit trail. A JWT names its own.")


class RedeemBody(Body):
    model_config = _example(token="tok_from-checkout-portal-or-download")

    token: Key


class AssignBody(Body):
    model_config = _example(plan="enterprise", included={"operations": 250_000}, until="2028-01-01T00:00:00Z")

    plan: Name = Field(description="A plan's key or alias.")
    included: dict[Name, Allowance] = Field(
        default={},
        max_length=200,
        description="Allowances that replace the plan's. Null is unlimited, as is `unlimited`.",
    )
    until: Moment | None = Field(default=None, description="When the account returns to the default plan.")
    stripe_customer_id: Key | None = Field(default=None, description="Names the account, in place of X-Account-Id.")
