"""Every way Tempobill says no. A problem's code and status are part of the HTTP contract."""

from typing import Any, ClassVar

from tempobill.billing.value import Value


class ProblemRecord(Value):
    """A problem as data, for workflow results and stored answers."""

    code: str
    message: str
    details: dict[str, Any] = {}

    def as_problem(self) -> "Problem":
        return Problem.by_code[self.code](self.message, **self.details)


class Problem(Exception):
    """A subclass's docstring is its default message and its description in OpenAPI."""

    by_code: ClassVar[dict[str, type["Problem"]]] = {}
    status: ClassVar[int]
    code: ClassVar[str]
    retryable: ClassVar[bool]
    # Whether it is the stored answer to an earlier request.
    replayed = False

    def __init_subclass__(cls, status: int, code: str, retryable: bool = False) -> None:
        cls.status, cls.code, cls.retryable = status, code, retryable
        Problem.by_code[code] = cls

    def __init__(self, message: str | None = None, /, **details: Any) -> None:
        self.message = message or str(self.__doc__)
        self.details = details
        super().__init__(self.message)

    @property
    def retry_after_seconds(self) -> int | None:
        return self.details.get("retry_after_seconds", 1 if self.retryable else None)

    def as_record(self) -> ProblemRecord:
        return ProblemRecord(code=self.code, message=self.message, details=self.details)


class InvalidPlan(Problem, status=400, code="invalid_plan"):
    """That plan does not exist, or cannot be bought."""


class InvalidPack(Problem, status=400, code="invalid_pack"):
    """That pack does not exist."""


class UnknownEvent(Problem, status=400, code="unknown_event"):
    """The catalogue has no such event or meter."""


class AlreadyOnPlan(Problem, status=400, code="already_on_plan"):
    """The account is already on that plan."""


class DowngradeNotSupported(Problem, status=400, code="downgrade_not_supported"):
    """Downgrades are not offered. Cancel, and subscribe again once the period has ended."""


class NoStripeCustomer(Problem, status=400, code="no_stripe_customer"):
    """The account has never been to Checkout, so Stripe has nothing to show for it."""


class MissingAccount(Problem, status=400, code="missing_account"):
    """Name the account in the X-Account-Id header."""


class MissingIdempotencyKey(Problem, status=400, code="missing_idempotency_key"):
    """This route needs an Idempotency-Key header."""


class InvalidSignature(Problem, status=400, code="invalid_signature"):
    """The Stripe-Signature header is missing, too old, or matches no configured secret."""


class Unauthorized(Problem, status=401, code="unauthorized"):
    """Send a valid API key or JWT as `Authorization: Bearer`."""


class Forbidden(Problem, status=403, code="forbidden"):
    """The caller may not do this."""


class TokenInvalid(Problem, status=403, code="token_invalid"):
    """The token is not one of this account's."""


class AccountNotFound(Problem, status=404, code="account_not_found"):
    """The account is not registered. Create it with PUT /account."""


class NoActiveSubscription(Problem, status=404, code="no_active_subscription"):
    """The account has no live subscription."""


class BillingDisabled(Problem, status=404, code="billing_disabled"):
    """This installation is self-hosted and takes no payments."""


class NotFound(Problem, status=404, code="not_found"):
    """There is nothing at this address."""


class MethodNotAllowed(Problem, status=405, code="method_not_allowed"):
    """This address does not take that method."""


class IdempotencyConflict(Problem, status=409, code="idempotency_conflict"):
    """That idempotency key was already used for a different request."""


class TokenReplayed(Problem, status=409, code="token_replayed"):
    """The token has already been used."""


class SubscriptionPastDue(Problem, status=409, code="subscription_past_due"):
    """The subscription is not paid up. Pay its open invoice, or cancel it, before changing plan."""


class CollectionPaused(Problem, status=409, code="collection_paused"):
    """The subscription's payments are paused, so its plan cannot change until they resume."""


class AlreadySubscribed(Problem, status=409, code="already_subscribed"):
    """The account already pays for a plan."""


class AccountParked(Problem, status=409, code="account_parked"):
    """The account's billing is on hold until an operator has looked at it."""


class TrialUsed(Problem, status=409, code="trial_used"):
    """The account has had its trial."""


class NoSavedCard(Problem, status=409, code="no_saved_card"):
    """The account has no saved card. A subscription saves one, and so does a pack bought with `save_card`."""


class BatchRefused(Problem, status=409, code="batch_refused"):
    """Another event of this all-or-nothing batch was refused, so this one was not recorded."""


class TokenExpired(Problem, status=410, code="token_expired"):
    """The token has expired."""


class PayloadTooLarge(Problem, status=413, code="payload_too_large"):
    """The request body is larger than 1 MiB."""


class InvalidRequest(Problem, status=422, code="invalid_request"):
    """A field is missing or malformed; `details.field` names it."""

    @classmethod
    def at(cls, field: str, fault: str) -> "InvalidRequest":
        return cls(f"{field}: {fault}", field=field)


class LimitExceeded(Problem, status=429, code="limit_exceeded"):
    """The plan's allowance is used up."""


class SpendCapReached(Problem, status=429, code="spend_cap_reached"):
    """This would take the window's overage past the account's spend cap."""


class TooManyHolds(Problem, status=429, code="too_many_holds"):
    """The account has 10,000 open holds. Settle or free some."""


class RateLimited(Problem, status=429, code="rate_limited", retryable=True):
    """The account has had too many changes, or reads, in the last minute."""


class InternalError(Problem, status=500, code="internal_error"):
    """Something went wrong in Tempobill. The log has the cause under this request id."""


class CheckoutFailed(Problem, status=502, code="checkout_failed"):
    """Stripe refused the checkout."""


class PortalFailed(Problem, status=502, code="portal_failed"):
    """Stripe refused to open its portal."""


class StripeFailed(Problem, status=502, code="stripe_failed"):
    """Stripe refused the change."""


class DependencyTimeout(Problem, status=503, code="dependency_timeout", retryable=True):
    """PostgreSQL, Temporal or Stripe did not answer in time. Retry with the same idempotency key."""


class Overloaded(Problem, status=503, code="overloaded", retryable=True):
    """Too many requests are waiting. Nothing was done; retry shortly."""


class SetupError(Exception):
    """Something an operator must put right, told in plain words and without a traceback."""
