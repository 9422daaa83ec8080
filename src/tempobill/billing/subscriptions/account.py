import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from tempobill.billing.catalog.limits import OwnLimits
from tempobill.billing.subscriptions.futures import Arrangement
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Timeline
from tempobill.billing.subscriptions.top_ups import AutoTopUp
from tempobill.billing.value import Value

LONGEST_ID = 128
NO_OWN_LIMITS = OwnLimits()
# Joiners and direction marks are allowed, because some scripts cannot be written without them.
NO_CONTROL_CHARACTERS = r"^[^\x00-\x1f\x7f-\x9f\u2028\u2029]*$"


def is_valid_account_id(text: str) -> bool:
    return 0 < len(text) <= LONGEST_ID and re.fullmatch(NO_CONTROL_CHARACTERS, text) is not None


class Trial(Value):
    subscription_id: str
    status: Literal["active", "converted", "expired"]
    started_at: datetime


@dataclass(frozen=True, slots=True)
class Account:
    """With only an id, this is an account that nobody has written to yet."""

    id: str
    timeline: Timeline = field(default_factory=Timeline)
    spend_cap_cents: int | None = None
    byok_provider: str | None = None
    # From this moment an unpaid invoice rules out overage.
    overage_stops_at: datetime | None = None
    own_limits: OwnLimits = NO_OWN_LIMITS
    # No hold of the account's lasts beyond this.
    held_until: datetime | None = None
    # That of its first purchase.
    currency: str | None = None
    name: str | None = None
    email: str | None = None
    customer_id: str | None = None
    # The latest subscription, live or ended.
    subscription: Subscription | None = None
    trial: Trial | None = None
    # Subscriptions whose customer was deleted in Stripe, leaving nobody to bill.
    written_off: tuple[str, ...] = ()
    parked_reason: str | None = None
    synced_at: datetime | None = None
    arrangement: Arrangement | None = None
    # When Stripe was last told of seats, and for which subscription.
    seats_told_at: datetime | None = None
    seats_told_of: str | None = None
    # In windows that began before this, what Stripe has billed beyond the ledger stands.
    billing_stands_before: datetime | None = None
    auto_top_up: AutoTopUp | None = None
    exists: bool = True

    def is_in_arrears(self, now: datetime) -> bool:
        return self.overage_stops_at is not None and self.overage_stops_at <= now

    @property
    def ended_with_seats(self) -> str | None:
        """A subscription that has ended or been replaced, and may have left prorations that no invoice will take."""
        latest = self.subscription
        is_running = latest is not None and latest.id == self.seats_told_of and latest.is_live
        return None if is_running or self.customer_id is None else self.seats_told_of

    def subscription_at(self, now: datetime) -> Subscription | None:
        """A cancellation takes effect on the instant, whether or not Stripe has been read since."""
        subscription = self.subscription
        if subscription is None or not subscription.is_live:
            return None
        return None if subscription.cancel_at and subscription.cancel_at <= now else subscription
