"""What requests send."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from tempobill.api.envelope import invalid_request
from tempobill.api.fields import (
    ANY_CASE,
    Allowance,
    AnyCaseInterval,
    DayOrMoment,
    EmailOrEmpty,
    Id,
    Key,
    LongId,
    Moment,
    Name,
    Quantity,
    Secret,
    Url,
    is_plain_name,
)
from tempobill.billing.catalog.limits import Each, parse_period
from tempobill.billing.catalog.plans import MOST_QUANTITY, MOST_UNITS
from tempobill.billing.usage.events import UsageEvent, parse_properties

MOST_EVENTS_IN_A_BATCH = 1000
_RETURN_LINKS = {"success_url": "https://example.com/billing/thanks", "cancel_url": "https://example.com/pricing"}

Count = Annotated[int, Field(strict=True, ge=0, le=MOST_QUANTITY)]
AddOns = Annotated[
    dict[Name, Count], Field(max_length=50, description="Quantities. Those not named keep the one that they have.")
]
Currency = Annotated[Name | None, Field(description="One of the catalogue's. An account keeps its first.")]
Properties = Annotated[
    str,
    PlainValidator(parse_properties),
    WithJsonSchema({"type": "object", "additionalProperties": {"type": ["string", "number", "boolean", "null"]}}),
]


def example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


class Body(BaseModel):
    # A misspelt `quantity` must not be counted as 1.
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{}]})

    workspace_id: Id | None = Field(default=None, description="The account, in place of X-Account-Id.")


# For a change that takes no fields. `{"immediately": true}` must be refused, not passed over.
NoBody = Body | None


class Metered(Body):
    event: Name = Field(description="One of the catalogue's events.")
    quantity: Quantity = Field(
        default_factory=lambda: Decimal(1), description="1 by default. It may also be sent as a string."
    )
    idempotency_key: LongId | None = Field(default=None, description="A retry with the same key is counted once.")
    subject: LongId | None = Field(default=None, description="Whose it is: a user, a project, a machine.")


class UsageBody(Metered):
    model_config = example(event="chat", quantity=1, idempotency_key="message-8841")

    timestamp: Moment | None = Field(default=None, description="From 35 days back to 5 minutes ahead.")
    enforce: StrictBool = Field(default=True, description="False records what has happened, even past a wall.")
    properties: Properties | None = Field(default=None, description="Up to 20 values, which are kept and exported.")

    def as_event(self, account_id: str, key: str | None, project_id: str | None) -> UsageEvent:
        when, enforce = self.timestamp, self.enforce
        return UsageEvent(
            account_id, self.event, self.quantity, key, when, enforce, project_id, self.subject, self.properties
        )


class HoldBody(Metered):
    model_config = example(event="chat", quantity=10, ttl_seconds=120)

    quantity: Annotated[Quantity, Field(ge=0)] = Field(
        default_factory=lambda: Decimal(1), description="The most that the work can use. 1 by default."
    )
    ttl_seconds: int = Field(default=600, strict=True, ge=1, le=86_400, description="When it lapses.")


class SettleBody(Body):
    model_config = example(events=[{"event": "chat", "quantity": 7}])

    events: list[UsageBody] = Field(max_length=100, description="What really happened.")


class BatchEvent(UsageBody):
    account_id: Id | None = Field(default=None, description="By default, the request's account.")


def _plain_event(given: Any) -> UsageEvent | None:
    """What most of a batch is: an account, an event, a key, and perhaps a whole quantity. It needs no model."""
    if type(given) is not dict or len(given) != 3 + ("quantity" in given):
        return None
    account_id, event, key = given.get("account_id"), given.get("event"), given.get("idempotency_key")
    if type(quantity := given.get("quantity", 1)) is not int or not 0 <= quantity <= MOST_UNITS:
        return None
    if is_plain_name(account_id) and is_plain_name(event) and is_plain_name(key):
        return UsageEvent(account_id, event, Decimal(quantity), key)
    return None


def _keep_fault(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """A malformed event becomes its own error, and the rest of the batch goes on."""
    try:
        return _plain_event(given) or validate(given)
    except ValidationError as error:
        return invalid_request(error.errors())


class BatchBody(Body):
    model_config = example(events=[{"account_id": "acme", "event": "chat", "idempotency_key": "message-8841"}])

    events: list[Annotated[BatchEvent, WrapValidator(_keep_fault)]] = Field(max_length=MOST_EVENTS_IN_A_BATCH)
    all_or_nothing: StrictBool = Field(default=False, description="For one account: takes every event or none.")


class Redirecting(Body):
    redirect: Annotated[Literal["url", "token"], ANY_CASE] | None = Field(
        default=None, description="`token` answers with a one-time token in place of the URL."
    )


class Returning(Redirecting):
    success_url: Url | None = Field(default=None, description="By default, TEMPOBILL_SUCCESS_URL.")
    cancel_url: Url | None = Field(default=None, description="By default, TEMPOBILL_CANCEL_URL.")


class CheckoutBody(Returning):
    model_config = example(plan="pro", interval="monthly", **_RETURN_LINKS)

    plan: Name | None = Field(default=None, description="A plan's key or alias, in any letter case.")
    interval: AnyCaseInterval | None = Field(default=None, description="Monthly by default.")
    plan_id: Name | None = Field(default=None, alias="planId", description="Both in one, as in `scale_annual`.")
    proration_date: Moment | None = Field(default=None, description="From a preview, to be charged what it said.")
    addons: AddOns = {}
    currency: Currency = None


class TrialBody(Body):
    model_config = example(plan="team")

    plan: Name = Field(description="One with `trial_card = false`.")
    interval: AnyCaseInterval | None = Field(default=None, description="Of the plan that follows. Monthly by default.")
    addons: AddOns = {}
    currency: Currency = None


class ContractBody(Returning):
    model_config = example(plan="enterprise", interval="yearly", price="24000", collection="invoice", days_until_due=30)

    plan: Name
    interval: AnyCaseInterval | None = Field(default=None, description="By default the contract's, or monthly.")
    price: Any = Field(default=None, description="One amount, in major units.")
    included: dict[Name, Any] | None = Field(default=None, description="As in the catalogue, by meter.")
    overage: dict[Name, Any] | None = Field(default=None, description="As in the catalogue, by meter or event.")
    usage_credit: Any = Field(default=None, description="As in the catalogue. 0 removes it.")
    collection: Annotated[Literal["card", "invoice"], ANY_CASE] | None = Field(
        default=None, description="By default the contract's, or card."
    )
    days_until_due: int | None = Field(default=None, strict=True, ge=0, le=730)
    addons: AddOns = {}
    currency: Currency = None

    @property
    def terms(self) -> dict[str, Any]:
        """As a catalogue would hold them, which has no null."""
        included = {key: "unlimited" if units is None else units for key, units in (self.included or {}).items()}
        given = {"price": self.price, "included": included, "overage": self.overage, "usage_credit": self.usage_credit}
        return {key: value for key, value in given.items() if value is not None}


class OwnLimit(BaseModel):
    model_config = ConfigDict(extra="forbid")

    meter: Name
    most: Annotated[Quantity, Field(ge=0)]
    per: Annotated[Name, AfterValidator(parse_period)] = Field(description="Such as `minute`, `5h`, `day` or `month`.")
    each: Annotated[Each, ANY_CASE] | None = Field(
        default=None, description="What is counted apart. By default, the account."
    )
    subject: LongId | None = Field(default=None, description="The only subject that it applies to.")


class LimitsBody(Body):
    model_config = example(limits=[{"meter": "operations", "most": 500, "per": "month", "subject": "user-7"}])

    limits: list[OwnLimit] = Field(max_length=1000, description="They replace those that the account had.")


class PackCheckoutBody(Returning):
    model_config = example(pack_type="starter", **_RETURN_LINKS)

    pack_type: Id = Field(description="A pack's key, in any letter case.")
    quantity: Count | None = Field(default=None, description="By default, the fewest that can be bought.")
    currency: Currency = None
    save_card: bool | None = Field(
        default=None, strict=True, description="For auto top-up. By default, only if the pack is sold by quantity."
    )


class AutoTopUpBody(Body):
    model_config = example(pack_type="top_up", quantity=20, below=5, monthly_cap_cents=10_000)

    pack_type: Name = Field(description="A pack's key, in any letter case.")
    quantity: Count | None = Field(default=None, description="By default, the fewest that can be bought.")
    below: Quantity = Field(description="A top-up is bought when fewer units than this are left.")
    monthly_cap_cents: int | None = Field(
        default=None, strict=True, ge=0, le=MOST_UNITS, description="For a calendar month in UTC, before tax."
    )
    meter: Name | None = Field(default=None, description="The meter to watch. By default, the pack's first.")


class PortalBody(Redirecting):
    model_config = example(return_url="https://example.com/settings")

    return_url: Url | None = Field(default=None, description="By default, TEMPOBILL_PORTAL_RETURN_URL.")


class SpendCapBody(Body):
    model_config = example(amount_cents=5000)

    amount_cents: int | None = Field(strict=True, ge=0, le=MOST_UNITS, description="Null removes the cap.")


class ByokBody(Body):
    model_config = example(provider="openrouter", api_key="the-customers-own-key")

    provider: Name
    api_key: Secret


class AccountBody(Body):
    model_config = example(name="Acme", email="billing@example.com")

    name: Key | None = Field(default=None, description="Absent or null leaves it as it is.")
    email: EmailOrEmpty | None = Field(default=None, description="Absent or null leaves it as it is. Empty clears it.")


class PageBody(Body):
    model_config = example(role="admin", return_url="https://example.com/settings")

    role: Annotated[Literal["admin", "member"], ANY_CASE] = Field(
        default="admin", description="A member's page only shows."
    )
    return_url: Url | None = Field(default=None, description="Where the page's way back leads.")
    user_id: Id | None = Field(default=None, description="Who will use it, for the audit trail. A JWT names its own.")


class RedeemBody(Body):
    model_config = example(token="tok_from-checkout-portal-or-download")

    token: Key


class AssignBody(Body):
    model_config = example(plan="enterprise", included={"operations": 250_000}, until="2028-01-01T00:00:00Z")

    plan: Name = Field(description="A plan's key or alias.")
    included: dict[Name, Allowance] = Field(
        default={},
        max_length=200,
        description="Allowances that replace the plan's. Null is unlimited, as is `unlimited`.",
    )
    until: DayOrMoment | None = Field(
        default=None, description="When the account returns to the default plan. A day is its start, in UTC."
    )
    stripe_customer_id: Key | None = Field(default=None, description="Names the account, in place of X-Account-Id.")
