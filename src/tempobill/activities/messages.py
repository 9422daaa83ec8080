"""What passes between the API, workflows and activities, and so stands in workflow history.

Ids, amounts and states only. URLs, names and addresses stay in PostgreSQL, under the operation's id.
"""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from tempobill.billing.catalog.plans import Allowances, Interval
from tempobill.billing.catalog.price_book import Offer
from tempobill.billing.problems import ProblemRecord
from tempobill.billing.subscriptions.plan_changes import PLAN_ALONE, Change, Downgrade, NewCheckout, Purchase, Upgrade
from tempobill.billing.subscriptions.seats import Telling
from tempobill.billing.subscriptions.top_ups import TopUp
from tempobill.billing.usage.overage import Charge
from tempobill.billing.value import Value
from tempobill.billing.windows import Window, show_dates

OutcomeKind = Literal[
    "checkout", "upgraded", "scheduled", "granted", "payment_required", "processing", "done", "refused"
]


class AccountRef(Value):
    account_id: str


class Request(AccountRef):
    operation_id: str


class PlanRequest(Request):
    offer: Offer
    proration_date: datetime | None = None
    # Refuses what would change a subscription, and so perhaps charge its card.
    only_by_checkout: bool = False
    purchase: Purchase = PLAN_ALONE


class AssignRequest(Request):
    plan: str
    included: Allowances = {}
    until: datetime | None = None


class AdoptRequest(Request):
    customer_id: str


class FreeTimeRequest(Request):
    until: datetime


class EndingRequest(Request):
    credit_unused: bool


class RefundRequest(Request):
    invoice_id: str
    # None is the whole invoice.
    amount_cents: int | None


class PackRequest(Request):
    pack: str
    quantity: int = 1
    currency: str | None = None
    save_card: bool = False


class CheckoutOrder(Request):
    """For a plan or for a pack."""

    plan: NewCheckout | None = None
    pack: str | None = None
    quantity: int = 1
    currency: str | None = None
    save_card: bool = False


class UpgradeOrder(Request):
    upgrade: Upgrade


class DowngradeOrder(Request):
    downgrade: Downgrade


class Decided(Value):
    change: Annotated[Change, Field(discriminator="kind")]


class Outcome(Value):
    kind: OutcomeKind
    session_id: str | None = None
    problem: ProblemRecord | None = None


class Finished(Request):
    action: str
    subject: str | None
    outcome: Outcome


class SyncOrder(AccountRef):
    # Also re-reads what only a webhook would normally point to.
    thorough: bool = False
    # For a signal or a timer, whose cause an earlier read may have dealt with already.
    only_if_needed: bool = False
    operation_id: str | None = None


class DuplicateRef(AccountRef):
    subscription_id: str


class SeatOrder(AccountRef):
    telling: Telling


class TopUpFailure(AccountRef):
    top_up: TopUp
    reason: str | None


class ParkOrder(AccountRef):
    reason: str


class WindowRef(AccountRef):
    series: int
    start: datetime
    end: datetime

    @property
    def window(self) -> Window:
        return Window(self.series, self.start, self.end)

    @property
    def dates(self) -> str:
        return show_dates(self.start, self.end)


class Unbilled(Value):
    """A window's overage at one moment, less what Stripe had billed by then."""

    window: WindowRef
    # By overage label.
    units: dict[str, Decimal]
    charges: tuple[Charge, ...]
    total: str
    # An earlier attempt left an invoice of ours in draft.
    has_unfinished_invoice: bool = False


class NextStep(Value):
    at: datetime
    purpose: str


class Headline(Value):
    position: int
    text: str


class Standing(Value):
    """Where an account stands, and what its workflow is to do about it."""

    as_of: datetime
    plan: str
    plan_name: str
    status: str
    interval: Interval | None = None
    # The present monthly window and billing period, for a subscriber.
    window_start: datetime | None = None
    period_start: datetime | None = None
    period_end: datetime | None = None
    cancel_at: datetime | None = None
    scheduled_plan: str | None = None
    parked_reason: str | None = None
    searchable: bool = False

    duplicate_subscriptions: tuple[str, ...] = ()
    needs_arranging: bool = False
    metered_prices_are_stale: bool = False
    seats_to_tell: Telling | None = None
    has_leftover_seats: bool = False
    top_up: TopUp | None = None
    windows_to_close: tuple[WindowRef, ...] = ()
    next_step: NextStep | None = None
    # The latest of the account's events, oldest first.
    headlines: tuple[Headline, ...] = ()

    @property
    def has_chores(self) -> bool:
        is_out_of_line = self.needs_arranging or self.metered_prices_are_stale or self.has_leftover_seats
        return bool(
            self.duplicate_subscriptions or is_out_of_line or self.seats_to_tell or self.top_up or self.windows_to_close
        )


class Opening(Request):
    thorough: bool = False
    plan: PlanRequest | None = None


class Opened(Value):
    # None for a request that has been served before.
    standing: Standing | None = None
    decided: Decided | None = None
    # Set when there is nothing to carry out: the request is a repeat, or is refused.
    outcome: Outcome | None = None


class AccountState(AccountRef):
    """All that an account's workflow carries from one run to the next."""

    standing: Standing | None = None
    # The next step's time on Temporal's clock, which need not agree with the engine's.
    wake_at: datetime | None = None
    has_news: bool = False
    # The position of the last headline that has been written into a history.
    noted_up_to: int = 0
