"""Generated from the OpenAPI document by `make clients`."""

from typing import Any, Literal, NotRequired, TypeAlias, TypedDict


class Account(TypedDict):
    request_id: str
    account_id: str
    name: str | None
    email: str | None
    warnings: NotRequired[list[str]]


class AccountBody(TypedDict):
    workspace_id: NotRequired[str | None]
    name: NotRequired[str | None]
    email: NotRequired[str | None]


class AddOn(TypedDict):
    key: str
    display_name: str
    price_monthly: float | None
    price_yearly: float | None
    grants: dict[str, float]
    features: dict[str, Any]
    least: int
    most: int | None
    follows: str | None
    decrease: Literal["renewal", "credit"]


class ApprovalBody(TypedDict):
    workspace_id: NotRequired[str | None]
    reason: str
    period_start: str
    amount_cents: int


class AssignBody(TypedDict):
    workspace_id: NotRequired[str | None]
    plan: str
    included: NotRequired[dict[str, float | Literal["unlimited"] | None]]
    until: NotRequired[str | None]
    stripe_customer_id: NotRequired[str | None]


class Assigned(TypedDict):
    request_id: str
    account_id: str
    plan: str
    subscription_id: str | None
    resources: dict[str, Any]
    warnings: NotRequired[list[str]]


class AutoTopUp(TypedDict):
    request_id: str
    enabled: bool
    status: Literal["off", "on", "charging", "action_required", "retrying", "cap_reached", "stopped"]
    pack_type: str | None
    quantity: int | None
    meter: str | None
    below: float | None
    amount_cents: int | None
    currency: str | None
    monthly_cap_cents: int | None
    spent_cents: int
    failures: int
    next_attempt_at: str | None
    stopped_reason: Literal["turned_off", "payment_failures", "disputed", "pack_changed", "customer_deleted"] | None
    invoice_id: str | None
    warnings: NotRequired[list[str]]


class AutoTopUpBody(TypedDict):
    workspace_id: NotRequired[str | None]
    pack_type: str
    quantity: NotRequired[int | None]
    below: float
    monthly_cap_cents: NotRequired[int | None]
    meter: NotRequired[str | None]


class BatchEvent(TypedDict):
    workspace_id: NotRequired[str | None]
    event: str
    quantity: NotRequired[float]
    idempotency_key: NotRequired[str | None]
    subject: NotRequired[str | None]
    timestamp: NotRequired[str | None]
    enforce: NotRequired[bool]
    properties: NotRequired[dict[str, str | float | bool | None] | None]
    account_id: NotRequired[str | None]


class Body(TypedDict):
    workspace_id: NotRequired[str | None]


class BoostGrant(TypedDict):
    usage_type: str
    added: float
    used: float
    remaining: float


class Bounds(TypedDict):
    least: int
    most: int


class Byok(TypedDict):
    request_id: str
    byok_enabled: bool
    provider: str | None
    warnings: NotRequired[list[str]]


class ByokBody(TypedDict):
    workspace_id: NotRequired[str | None]
    provider: str
    api_key: str


class CancelBody(TypedDict):
    workspace_id: NotRequired[str | None]
    at: NotRequired[Literal["period_end", "now"]]
    reason: NotRequired[str | None]
    credit_unused: NotRequired[bool]
    dry_run: NotRequired[bool]


class CheckoutBody(TypedDict):
    workspace_id: NotRequired[str | None]
    redirect: NotRequired[Literal["url", "token"] | None]
    success_url: NotRequired[str | None]
    cancel_url: NotRequired[str | None]
    plan: NotRequired[str | None]
    interval: NotRequired[Literal["monthly", "yearly"] | None]
    planId: NotRequired[str | None]
    proration_date: NotRequired[str | None]
    addons: NotRequired[dict[str, int]]
    currency: NotRequired[str | None]


class CheckoutOpened(TypedDict):
    request_id: str
    outcome: Literal["checkout", "upgraded", "scheduled", "granted", "payment_required", "processing"]
    session_id: str | None
    checkout_url: str | None
    checkout_redirect_token: str | None
    expires_at: str | None
    warnings: NotRequired[list[str]]


class Compute(TypedDict):
    request_id: str
    plan: str
    tokens_used: float
    token_budget: float | None
    token_percentage: float
    cost_usd: float
    cost_budget_usd: float | None
    cost_percentage: float
    boost_tokens_remaining: float
    boost_runs_remaining: float
    level: Literal["normal", "warning", "throttled", "blocked"]
    should_throttle: bool
    should_block: bool
    message: str
    warnings: NotRequired[list[str]]


class ContractBody(TypedDict):
    workspace_id: NotRequired[str | None]
    redirect: NotRequired[Literal["url", "token"] | None]
    success_url: NotRequired[str | None]
    cancel_url: NotRequired[str | None]
    plan: str
    interval: NotRequired[Literal["monthly", "yearly"] | None]
    price: NotRequired[Any]
    included: NotRequired[dict[str, Any] | None]
    overage: NotRequired[dict[str, Any] | None]
    usage_credit: NotRequired[Any]
    collection: NotRequired[Literal["card", "invoice"] | None]
    days_until_due: NotRequired[int | None]
    addons: NotRequired[dict[str, int]]
    currency: NotRequired[str | None]


class Credits(TypedDict):
    request_id: str
    plan: str
    meter: str
    monthly_quota: float | None
    monthly_used: float
    monthly_remaining: float | None
    bonus_credits: float
    total_available: float | None
    total_used: float
    total_remaining: float | None
    percentage: float
    is_blocked: bool
    carried: float
    held: float
    unit: Literal["units", "money"]
    warnings: NotRequired[list[str]]


class DailyUsage(TypedDict):
    date: str
    meter: str
    event: str
    units: float


class Download(TypedDict):
    request_id: str
    download_token: str
    expires_at: str
    warnings: NotRequired[list[str]]


class Erased(TypedDict):
    request_id: str
    account_id: str
    warnings: NotRequired[list[str]]


class Event(TypedDict):
    id: str
    type: str
    data: dict[str, Any]
    actor: str
    occurred_at: str
    sequence: int | None


class Events(TypedDict):
    request_id: str
    total: int
    limit: int
    offset: int
    items: list[Event]
    warnings: NotRequired[list[str]]


class FreeTimeBody(TypedDict):
    workspace_id: NotRequired[str | None]
    reason: str
    until: str


class GrantBody(TypedDict):
    workspace_id: NotRequired[str | None]
    reason: str
    meter: str
    units: float
    expires_at: NotRequired[str | None]


class Granted(TypedDict):
    request_id: str
    id: str
    meter: str
    units: float
    expires_at: str | None
    warnings: NotRequired[list[str]]


class Health(TypedDict):
    request_id: str
    status: Literal["ok"]
    warnings: NotRequired[list[str]]


class Hold(TypedDict):
    request_id: str
    hold_id: str
    status: Literal["open", "settled", "freed"]
    event: str
    quantity: float
    units: float
    expires_at: str
    warnings: NotRequired[list[str]]


class HoldBody(TypedDict):
    workspace_id: NotRequired[str | None]
    event: str
    quantity: NotRequired[float]
    idempotency_key: NotRequired[str | None]
    subject: NotRequired[str | None]
    ttl_seconds: NotRequired[int]


class InvoiceCredit(TypedDict):
    id: str
    amount_cents: int
    refunded_cents: int
    created_at: str


class InvoicePayment(TypedDict):
    request_id: str
    payment_url: str | None
    payment_redirect_token: str | None
    expires_at: str | None
    warnings: NotRequired[list[str]]


class LedgerEvent(TypedDict):
    id: str
    idempotency_key: str
    event: str
    meter: str | None
    occurred_at: str
    recorded_at: str
    quantity: float
    units: float
    from_allowance: float
    from_packs: float
    overage: float
    uncharged: float
    subject: str | None
    project_id: str | None
    properties: dict[str, Any] | None
    voided: bool
    voided_at: str | None


class LedgerEvents(TypedDict):
    request_id: str
    items: list[LedgerEvent]
    limit: int
    offset: int
    has_more: bool
    warnings: NotRequired[list[str]]


class LimitInForce(TypedDict):
    meter: str
    most: float
    per: str
    each: Literal["account", "subject", "project"]
    subject: str | None
    source: Literal["plan", "account"]
    used: float | None
    resets_at: str


class LimitsInForce(TypedDict):
    request_id: str
    limits: list[LimitInForce]
    warnings: NotRequired[list[str]]


class LineInLedger(TypedDict):
    """
    One rate or tier in one window, as it stands now. Late usage or a void makes it differ from the line.
    """

    line: str
    units: float
    amount_cents: int


class ListedAccount(TypedDict):
    account_id: str
    name: str | None
    email: str | None
    plan: str
    interval: Literal["monthly", "yearly"] | None
    status: str
    stripe_customer_id: str | None
    parked_reason: str | None
    amount_owed_cents: int
    currency: str


class ListedAccounts(TypedDict):
    request_id: str
    items: list[ListedAccount]
    next_after: str | None
    warnings: NotRequired[list[str]]


class OverageLine(TypedDict):
    """
    One rate or tier. It becomes one line of the invoice.
    """

    plan: str
    rate: str
    tier: int | None
    units: float
    price: float
    per: float
    round: Literal["up"] | None
    amount_cents: int


class OwnLimit(TypedDict):
    meter: str
    most: float
    per: str
    each: NotRequired[Literal["account", "subject", "project"] | None]
    subject: NotRequired[str | None]


class Pack(TypedDict):
    pack_type: str
    display_name: str
    currency: str
    price: float
    price_cents: int
    grants: dict[str, float]
    expires_after_months: int | None
    expires_after_days: int | None
    quantity: Bounds


class PackCheckoutBody(TypedDict):
    workspace_id: NotRequired[str | None]
    redirect: NotRequired[Literal["url", "token"] | None]
    success_url: NotRequired[str | None]
    cancel_url: NotRequired[str | None]
    pack_type: str
    quantity: NotRequired[int | None]
    currency: NotRequired[str | None]
    save_card: NotRequired[bool | None]


class PageBody(TypedDict):
    workspace_id: NotRequired[str | None]
    role: NotRequired[Literal["admin", "member"]]
    return_url: NotRequired[str | None]
    user_id: NotRequired[str | None]


class PageLink(TypedDict):
    request_id: str
    page_url: str
    expires_at: str
    warnings: NotRequired[list[str]]


class PageLinksRevoked(TypedDict):
    request_id: str
    revoked: int
    warnings: NotRequired[list[str]]


class PdfDownload(TypedDict):
    exchange_required: bool


class PortalBody(TypedDict):
    workspace_id: NotRequired[str | None]
    redirect: NotRequired[Literal["url", "token"] | None]
    return_url: NotRequired[str | None]


class PortalOpened(TypedDict):
    request_id: str
    portal_url: str | None
    portal_redirect_token: str | None
    expires_at: str | None
    warnings: NotRequired[list[str]]


class PreviewLine(TypedDict):
    description: str
    amount_cents: int


class ProviderKey(TypedDict):
    request_id: str
    provider: str
    api_key: str
    warnings: NotRequired[list[str]]


class ReasonBody(TypedDict):
    workspace_id: NotRequired[str | None]
    reason: str


class Received(TypedDict):
    request_id: str
    received: bool
    warnings: NotRequired[list[str]]


class RedeemBody(TypedDict):
    workspace_id: NotRequired[str | None]
    token: str


class Redeemed(TypedDict):
    request_id: str
    url: str
    warnings: NotRequired[list[str]]


class Redirecting(TypedDict):
    workspace_id: NotRequired[str | None]
    redirect: NotRequired[Literal["url", "token"] | None]


class RefundBody(TypedDict):
    workspace_id: NotRequired[str | None]
    reason: str
    amount_cents: NotRequired[int | None]
    dry_run: NotRequired[bool]


class Refunded(TypedDict):
    request_id: str
    invoice_id: str
    currency: str
    amount_cents: int
    remaining_cents: int
    warnings: NotRequired[list[str]]


class Resent(TypedDict):
    request_id: str
    event_id: str
    warnings: NotRequired[list[str]]


class RevenueMonth(TypedDict):
    month: str
    currency: str
    recurring_cents: int
    new_cents: int
    expansion_cents: int
    contraction_cents: int
    churn_cents: int
    usage_cents: int
    packs_cents: int
    invoiced_cents: int
    credited_cents: int
    owed_cents: int


class Review(TypedDict):
    period_start: str
    period_end: str
    currency: str
    amount_cents: int


class Reviews(TypedDict):
    request_id: str
    items: list[Review]
    warnings: NotRequired[list[str]]


class ScheduledChange(TypedDict):
    plan: str
    interval: Literal["monthly", "yearly"] | None
    at: str
    addons: dict[str, int]


class SpendCap(TypedDict):
    request_id: str
    amount_cents: int | None
    warnings: NotRequired[list[str]]


class SpendCapBody(TypedDict):
    workspace_id: NotRequired[str | None]
    amount_cents: int | None


class Status(TypedDict):
    request_id: str
    plan: str
    has_subscription: bool
    billing_period_end: str | None
    cancel_at_period_end: bool
    status: str
    warnings: NotRequired[list[str]]


class Tier(TypedDict):
    up_to: float | None
    price: float


class Trial(TypedDict):
    id: str
    status: Literal["active", "converted", "expired"]
    started_at: str


class TrialBody(TypedDict):
    workspace_id: NotRequired[str | None]
    plan: str
    interval: NotRequired[Literal["monthly", "yearly"] | None]
    addons: NotRequired[dict[str, int]]
    currency: NotRequired[str | None]


class UnpaidInvoice(TypedDict):
    id: str
    amount_cents: int
    currency: str
    due_at: str
    pay_with: str


class UsageBody(TypedDict):
    workspace_id: NotRequired[str | None]
    event: str
    quantity: NotRequired[float]
    idempotency_key: NotRequired[str | None]
    subject: NotRequired[str | None]
    timestamp: NotRequired[str | None]
    enforce: NotRequired[bool]
    properties: NotRequired[dict[str, str | float | bool | None] | None]


class UsageCredit(TypedDict):
    amount: float
    meters: list[str]


class UsageDecision(TypedDict):
    allowed: bool
    event_id: str | None
    meter: str | None
    units: float
    from_allowance: float
    from_packs: float
    overage: float
    used: float | None
    limit: float | None
    remaining: float | None
    resets_at: str | None


class UsageHistory(TypedDict):
    request_id: str
    period_start: str
    period_end: str
    items: list[DailyUsage]
    warnings: NotRequired[list[str]]


class UsageLimit(TypedDict):
    meter: str
    most: float
    per: str
    each: Literal["account", "subject", "project"]
    subject: str | None


class UsageRecorded(TypedDict):
    request_id: str
    allowed: bool
    event_id: str | None
    meter: str | None
    units: float
    from_allowance: float
    from_packs: float
    overage: float
    used: float | None
    limit: float | None
    remaining: float | None
    resets_at: str | None
    warnings: NotRequired[list[str]]


class VoidBody(TypedDict):
    workspace_id: NotRequired[str | None]
    reason: str
    idempotency_key: str
    dry_run: NotRequired[bool]


class Voided(TypedDict):
    request_id: str
    event_id: str
    idempotency_key: str
    event: str
    quantity: float
    currency: str
    amount_cents: int
    credit_note_cents: int
    already_voided: bool
    warnings: NotRequired[list[str]]


ErrorCode: TypeAlias = Literal[
    "account_not_found",
    "account_parked",
    "already_on_plan",
    "already_subscribed",
    "batch_refused",
    "billing_disabled",
    "checkout_failed",
    "collection_paused",
    "dependency_timeout",
    "downgrade_not_supported",
    "forbidden",
    "idempotency_conflict",
    "internal_error",
    "invalid_pack",
    "invalid_plan",
    "invalid_request",
    "invalid_signature",
    "limit_exceeded",
    "method_not_allowed",
    "missing_account",
    "missing_idempotency_key",
    "no_active_subscription",
    "no_saved_card",
    "no_stripe_customer",
    "not_found",
    "overloaded",
    "payload_too_large",
    "portal_failed",
    "rate_limited",
    "spend_cap_reached",
    "stripe_failed",
    "subscription_past_due",
    "token_expired",
    "token_invalid",
    "token_replayed",
    "too_many_holds",
    "trial_used",
    "unauthorized",
    "unknown_event",
]


class BilledOverage(TypedDict):
    meter: str
    rate: str
    tier: NotRequired[int | None]
    units: float
    amount_cents: int


class CancelScheduled(TypedDict):
    """
    The subscription is set to end.
    """

    subscription_id: str
    plan: str
    cancel_at: str


class CancelScheduledEvent(TypedDict):
    """
    The subscription is set to end.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["subscription.cancel_scheduled"]
    data: CancelScheduled


class DisputeClosed(TypedDict):
    """
    A dispute has been decided.
    """

    amount_cents: int
    currency: str
    dispute_id: str
    payment_id: str
    invoice_id: str | None
    status: str
    lost: bool


class DisputeClosedEvent(TypedDict):
    """
    A dispute has been decided.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["dispute.closed"]
    data: DisputeClosed


class DisputeOpened(TypedDict):
    """
    A payment is disputed.
    """

    amount_cents: int
    currency: str
    dispute_id: str
    payment_id: str
    invoice_id: str | None
    status: str


class DisputeOpenedEvent(TypedDict):
    """
    A payment is disputed.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["dispute.opened"]
    data: DisputeOpened


class FinalizationFailed(TypedDict):
    """
    Stripe cannot finalize an invoice.
    """

    amount_cents: int
    currency: str
    invoice_id: str
    code: str


class FinalizationFailedEvent(TypedDict):
    """
    Stripe cannot finalize an invoice.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["invoice.finalization_failed"]
    data: FinalizationFailed


class PackPurchased(TypedDict):
    """
    A pack has been paid for.
    """

    id: str
    pack_type: str
    grants: dict[str, float]
    expires_at: str | None


class PackPurchasedEvent(TypedDict):
    """
    A pack has been paid for.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["pack.purchased"]
    data: PackPurchased


class PaymentFailed(TypedDict):
    """
    An attempt to pay an invoice has failed.
    """

    amount_cents: int
    currency: str
    invoice_id: str
    attempt: int
    next_attempt_at: str | None


class PaymentFailedEvent(TypedDict):
    """
    An attempt to pay an invoice has failed.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["payment.failed"]
    data: PaymentFailed


class PaymentRefunded(TypedDict):
    """
    A payment has been refunded, in whole or in part.
    """

    amount_cents: int
    currency: str
    payment_id: str
    invoice_id: str | None
    refunded_cents: int


class PaymentRefundedEvent(TypedDict):
    """
    A payment has been refunded, in whole or in part.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["payment.refunded"]
    data: PaymentRefunded


class PeriodClosed(TypedDict):
    """
    A subscriber's window is closed, and its overage billed.
    """

    period_start: str
    period_end: str
    currency: str
    overage_cents: int
    usage_credit_cents: int
    overage: list[BilledOverage]


class PeriodClosedEvent(TypedDict):
    """
    A subscriber's window is closed, and its overage billed.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["period.closed"]
    data: PeriodClosed


class PlanChanged(TypedDict):
    """
    The plan, its version, its interval, its add-ons or an assigned allowance has changed.
    """

    plan: str
    previous_plan: str
    interval: Literal["monthly", "yearly"] | None
    subscription_id: str | None
    limits: dict[str, float | None]
    features: dict[str, Any]
    resources: dict[str, Any]
    addons: dict[str, int]


class PlanChangedEvent(TypedDict):
    """
    The plan, its version, its interval, its add-ons or an assigned allowance has changed.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["plan.changed"]
    data: PlanChanged


class ReviewNeeded(TypedDict):
    """
    A window's overage is above the catalogue's `review_above`, and is not charged until support approves it.
    """

    amount_cents: int
    currency: str
    period_start: str
    period_end: str


class ReviewNeededEvent(TypedDict):
    """
    A window's overage is above the catalogue's `review_above`, and is not charged until support approves it.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["overage.review_needed"]
    data: ReviewNeeded


class TopUpActionRequired(TypedDict):
    """
    The customer must authenticate an auto top-up.
    """

    amount_cents: int
    currency: str
    pack_type: str
    quantity: int
    invoice_id: str | None
    pay_with: str
    expires_at: str


class TopUpActionRequiredEvent(TypedDict):
    """
    The customer must authenticate an auto top-up.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["auto_top_up.action_required"]
    data: TopUpActionRequired


class TopUpCapReached(TypedDict):
    """
    A further auto top-up would pass the monthly cap.
    """

    pack_type: str
    monthly_cap_cents: int
    spent_cents: int
    currency: str
    resumes_at: str


class TopUpCapReachedEvent(TypedDict):
    """
    A further auto top-up would pass the monthly cap.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["auto_top_up.cap_reached"]
    data: TopUpCapReached


class TopUpFailed(TypedDict):
    """
    An auto top-up has failed, and its invoice is void.
    """

    amount_cents: int
    currency: str
    pack_type: str
    quantity: int
    invoice_id: str | None
    reason: str
    failures: int
    next_attempt_at: str | None


class TopUpFailedEvent(TypedDict):
    """
    An auto top-up has failed, and its invoice is void.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["auto_top_up.failed"]
    data: TopUpFailed


class TopUpStopped(TypedDict):
    """
    Auto top-up has stopped, until it is set again.
    """

    pack_type: str
    reason: Literal["turned_off", "payment_failures", "disputed", "pack_changed", "customer_deleted"]


class TopUpStoppedEvent(TypedDict):
    """
    Auto top-up has stopped, until it is set again.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["auto_top_up.stopped"]
    data: TopUpStopped


class TopUpSucceeded(TypedDict):
    """
    An auto top-up has been paid for and granted.
    """

    amount_cents: int
    currency: str
    pack_type: str
    quantity: int
    invoice_id: str | None


class TopUpSucceededEvent(TypedDict):
    """
    An auto top-up has been paid for and granted.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["auto_top_up.succeeded"]
    data: TopUpSucceeded


class TrialEnding(TypedDict):
    """
    The trial ends in three days.
    """

    subscription_id: str
    plan: str
    trial_ends_at: str


class TrialEndingEvent(TypedDict):
    """
    The trial ends in three days.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["trial.ending"]
    data: TrialEnding


class UsageThreshold(TypedDict):
    """
    A meter has reached 80% or 100% of its allowance. Each is sent once a window.
    """

    meter: str
    percent: int
    used: float
    limit: float
    resets_at: str | None


class UsageThresholdEvent(TypedDict):
    """
    A meter has reached 80% or 100% of its allowance. Each is sent once a window.
    """

    id: str
    timestamp: str
    account_id: str
    sequence: int
    type: Literal["usage.threshold"]
    data: UsageThreshold


WebhookEvent: TypeAlias = (
    PlanChangedEvent
    | CancelScheduledEvent
    | TrialEndingEvent
    | PaymentFailedEvent
    | PaymentRefundedEvent
    | DisputeOpenedEvent
    | DisputeClosedEvent
    | FinalizationFailedEvent
    | PackPurchasedEvent
    | TopUpSucceededEvent
    | TopUpActionRequiredEvent
    | TopUpFailedEvent
    | TopUpCapReachedEvent
    | TopUpStoppedEvent
    | UsageThresholdEvent
    | PeriodClosedEvent
    | ReviewNeededEvent
)


class UseOptions(TypedDict):
    idempotency_key: NotRequired[str | None]
    subject: NotRequired[str | None]
    timestamp: NotRequired[str | None]
    enforce: NotRequired[bool]
    properties: NotRequired[dict[str, str | float | bool | None] | None]


class HoldOptions(TypedDict):
    idempotency_key: NotRequired[str | None]
    subject: NotRequired[str | None]
    ttl_seconds: NotRequired[int]


class CheckoutOptions(TypedDict):
    redirect: NotRequired[Literal["url", "token"] | None]
    success_url: NotRequired[str | None]
    cancel_url: NotRequired[str | None]
    interval: NotRequired[Literal["monthly", "yearly"] | None]
    proration_date: NotRequired[str | None]
    addons: NotRequired[dict[str, int]]
    currency: NotRequired[str | None]


class PackOptions(TypedDict):
    redirect: NotRequired[Literal["url", "token"] | None]
    success_url: NotRequired[str | None]
    cancel_url: NotRequired[str | None]
    quantity: NotRequired[int | None]
    currency: NotRequired[str | None]
    save_card: NotRequired[bool | None]


class PageOptions(TypedDict):
    role: NotRequired[Literal["admin", "member"]]
    return_url: NotRequired[str | None]
    user_id: NotRequired[str | None]


class PortalOptions(TypedDict):
    redirect: NotRequired[Literal["url", "token"] | None]
    return_url: NotRequired[str | None]


class BatchBody(TypedDict):
    workspace_id: NotRequired[str | None]
    events: list[BatchEvent]
    all_or_nothing: NotRequired[bool]


class Boost(TypedDict):
    id: str
    pack_type: str
    grants: list[BoostGrant]
    purchased_at: str
    expires_at: str | None
    is_active: bool


class Boosts(TypedDict):
    request_id: str
    boosts: list[Boost]
    warnings: NotRequired[list[str]]


class ErrorDetail(TypedDict):
    code: ErrorCode
    message: str
    details: dict[str, Any]


class ErrorReply(TypedDict):
    request_id: str
    error: ErrorDetail
    timestamp: str
    path: str
    retryable: bool
    warnings: NotRequired[list[str]]


class HoldSettled(TypedDict):
    request_id: str
    hold_id: str
    status: Literal["open", "settled", "freed"]
    event: str
    quantity: float
    units: float
    expires_at: str
    results: list[UsageDecision]
    warnings: NotRequired[list[str]]


class Invoice(TypedDict):
    id: str
    amount_cents: int
    currency: str
    status: str
    period_start: str
    period_end: str
    created_at: str
    pdf_download: PdfDownload


class InvoiceLine(TypedDict):
    kind: Literal["plan", "addon", "overage", "included_usage", "pack", "other"]
    description: str
    amount_cents: int
    period_start: str
    period_end: str
    plan: str | None
    addon: str | None
    meter: str | None
    rate: str | None
    tier: int | None
    units: float | None
    price: float | None
    per: float
    round: Literal["up"] | None
    proration: bool
    ledger: LineInLedger | None


class Invoices(TypedDict):
    request_id: str
    total: int
    limit: int
    offset: int
    items: list[Invoice]
    warnings: NotRequired[list[str]]


class LimitsBody(TypedDict):
    workspace_id: NotRequired[str | None]
    limits: list[OwnLimit]


class MeterUsage(TypedDict):
    usage_type: str
    display_name: str
    current: float
    limit: float | None
    remaining: float | None
    carried: float
    held: float
    unit: Literal["units", "money"]
    hidden: bool
    percentage: float
    period: Literal["monthly", "daily", "never"]
    resets_at: str | None
    overage_units: float
    overage_cents: int
    overage_lines: list[OverageLine]


class Preview(TypedDict):
    request_id: str
    outcome: Literal["checkout", "upgraded", "scheduled", "granted", "payment_required", "processing"]
    amount_due_cents: int
    currency: str
    lines: list[PreviewLine]
    addons: dict[str, int]
    effective_at: str
    proration_date: str
    warnings: NotRequired[list[str]]


class Rate(TypedDict):
    tiers: list[Tier]
    per: float
    round: Literal["up"] | None


class Revenue(TypedDict):
    request_id: str
    items: list[RevenueMonth]
    owed_cents: dict[str, int]
    definitions: dict[str, str]
    warnings: NotRequired[list[str]]


class SettleBody(TypedDict):
    workspace_id: NotRequired[str | None]
    events: list[UsageBody]


class Usage(TypedDict):
    request_id: str
    plan: str
    period_start: str
    period_end: str
    currency: str
    overage_cents: int
    usage_credit_cents: int
    usage_credit_remaining_cents: int
    spend_cap_cents: int | None
    items: list[MeterUsage]
    warnings: NotRequired[list[str]]


class UsageChecked(TypedDict):
    request_id: str
    allowed: bool
    event_id: str | None
    meter: str | None
    units: float
    from_allowance: float
    from_packs: float
    overage: float
    used: float | None
    limit: float | None
    remaining: float | None
    resets_at: str | None
    error: ErrorDetail | None
    warnings: NotRequired[list[str]]


class UsageRefused(TypedDict):
    allowed: Literal[False]
    error: ErrorDetail


class BatchResults(TypedDict):
    request_id: str
    results: list[UsageDecision | UsageRefused]
    warnings: NotRequired[list[str]]


class InvoiceInFull(TypedDict):
    request_id: str
    id: str | None
    status: str
    currency: str
    created_at: str
    subtotal_cents: int
    amount_cents: int
    remaining_cents: int
    lines: list[InvoiceLine]
    credit_notes: list[InvoiceCredit]
    warnings: NotRequired[list[str]]


class Plan(TypedDict):
    currency: str
    price_monthly: float | None
    price_yearly: float | None
    limits: dict[str, float | None]
    overage: dict[str, float]
    rates: dict[str, Rate]
    usage_credit: UsageCredit | None
    addons: list[AddOn]
    usage_limits: list[UsageLimit]
    rollover: dict[str, float]
    tier: str
    display_name: str
    description: str
    features: dict[str, Any]
    resources: dict[str, Any]
    trial_days: int
    trial_card: bool
    self_service: bool
    is_current: bool
    is_popular: bool


class Plans(TypedDict):
    request_id: str
    plans: list[Plan]
    packs: list[Pack]
    current_plan: str | None
    currencies: list[str]
    warnings: NotRequired[list[str]]


class Pricing(TypedDict):
    currency: str
    price_monthly: float | None
    price_yearly: float | None
    limits: dict[str, float | None]
    overage: dict[str, float]
    rates: dict[str, Rate]
    usage_credit: UsageCredit | None
    addons: list[AddOn]
    usage_limits: list[UsageLimit]
    rollover: dict[str, float]


class Subscription(TypedDict):
    request_id: str
    id: str | None
    account_id: str
    plan: str
    interval: Literal["monthly", "yearly"] | None
    status: str
    current_period_start: str
    current_period_end: str
    cancel_at_period_end: bool
    trial_ends_at: str | None
    trial: Trial | None
    scheduled_change: ScheduledChange | None
    billing_provider: Literal["stripe", "manual"] | None
    stripe_customer_id: str | None
    amount_owed_cents: int
    unpaid_invoices: list[UnpaidInvoice]
    overage_stops_at: str | None
    currency: str
    addons: dict[str, int]
    contract: Pricing | None
    limits: dict[str, float | None]
    features: dict[str, Any]
    resources: dict[str, Any]
    warnings: NotRequired[list[str]]


class Cancelled(TypedDict):
    request_id: str
    id: str | None
    account_id: str
    plan: str
    interval: Literal["monthly", "yearly"] | None
    status: str
    current_period_start: str
    current_period_end: str
    cancel_at_period_end: bool
    trial_ends_at: str | None
    trial: Trial | None
    scheduled_change: ScheduledChange | None
    billing_provider: Literal["stripe", "manual"] | None
    stripe_customer_id: str | None
    amount_owed_cents: int
    unpaid_invoices: list[UnpaidInvoice]
    overage_stops_at: str | None
    currency: str
    addons: dict[str, int]
    contract: Pricing | None
    limits: dict[str, float | None]
    features: dict[str, Any]
    resources: dict[str, Any]
    overage_cents: int | None
    credit_cents: int | None
    warnings: NotRequired[list[str]]


class Dashboard(TypedDict):
    request_id: str
    subscription: Subscription
    usage: Usage
    plans: Plans
    byok_enabled: bool
    warnings: NotRequired[list[str]]
