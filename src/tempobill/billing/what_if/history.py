"""What was recorded of one account's month, as a replay needs it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.terms import Timeline
from tempobill.billing.usage.events import CounterKey
from tempobill.billing.usage.overage import Overage
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Counter
from tempobill.billing.windows import Window, add_months


class Recorded(NamedTuple):
    """An event in the ledger."""

    recorded_at: datetime
    # Orders what was written at one instant, as it is when the sandbox's clock stands still.
    turn: int
    event: str
    quantity: Decimal
    # What it drew, after its weight or its subject's mark.
    units: Decimal
    timestamp: datetime | None
    enforce: bool
    project_id: str | None
    subject: str | None


class Setting(NamedTuple):
    """A change to the account's spend cap, own limits or provider key, as fields of `Account`."""

    at: datetime
    turn: int
    fields: dict[str, Any]


@dataclass(slots=True)
class History:
    account: Account
    windows: list[Window]
    # As they stood when the first window opened.
    counters: dict[CounterKey, Counter] = field(default_factory=dict)
    grants: list[Grant] = field(default_factory=list)
    # By pack id, of those that went through Checkout.
    paid_cents: dict[str, int] = field(default_factory=dict)
    # Of each meter that never resets.
    most_held: dict[str, Decimal] = field(default_factory=dict)
    # Oldest first, from the account's beginning.
    settings: list[Setting] = field(default_factory=list)
    overage: list[Overage] = field(default_factory=list)
    # In the order they arrived. They can be gone through more than once.
    events: Iterable[Recorded] = ()
    event_count: int = 0

    @property
    def start(self) -> datetime:
        return self.windows[0].start

    @property
    def end(self) -> datetime:
        return self.windows[-1].end


def windows_begun_in(month: datetime, timeline: Timeline, now: datetime) -> list[Window]:
    """An account's month is its own: each of its windows belongs to the calendar month in which it began."""
    windows, moment, end = [], month, add_months(month, 1)
    while moment < end and moment <= now:
        window = timeline.window_at(moment)
        if window.start >= month:
            windows.append(window)
        moment = window.end
    return windows
