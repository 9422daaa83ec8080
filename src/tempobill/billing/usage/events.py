"""A usage event, where it falls, and what the ledger says of it."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import plain
from tempobill.billing.problems import InvalidRequest, LimitExceeded, Problem
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.overage import OverageKey
from tempobill.billing.usage.rating import Rated, Refused
from tempobill.billing.windows import FOREVER, iso

OLDEST_EVENT = timedelta(days=35)
FURTHEST_AHEAD = timedelta(minutes=5)


class UsageEvent(NamedTuple):
    account_id: str
    event: str
    quantity: Decimal = Decimal(1)
    idempotency_key: str | None = None
    timestamp: datetime | None = None
    enforce: bool = True
    project_id: str | None = None

    @property
    def content(self) -> tuple[str, Decimal, datetime | None, bool]:
        """What a retry must repeat."""
        return self.event, self.quantity, self.timestamp, self.enforce


class CounterKey(NamedTuple):
    meter: str
    series: int
    window_start: datetime


class Placement(NamedTuple):
    """The term, counter and allowance that an event's timestamp gives it. A free event has only the term."""

    moment: datetime
    term: Term
    meter: Meter | None = None
    counter: CounterKey | None = None
    resets_at: datetime | None = None
    limit: Decimal | None = None
    # The plans that the account has moved to since, in the same window.
    later_terms: tuple[Term, ...] = ()


@dataclass(slots=True)
class Entry:
    """A line of the ledger. It holds the whole answer, so that a retry gets the same one."""

    id: str
    event: UsageEvent
    occurred_at: datetime
    rated: Rated
    counter: CounterKey | None = None
    used: Decimal | None = None
    limit: Decimal | None = None
    remaining: Decimal | None = None
    resets_at: datetime | None = None
    overage_key: OverageKey | None = None


class Accepted(NamedTuple):
    entry: Entry
    replayed: bool = False


Decision = Accepted | Problem


def place(event: UsageEvent, account: Account, book: PriceBook, now: datetime) -> Placement:
    """Only the event's name and timestamp matter."""
    meter = book.catalog.meter_for(event.event)
    moment = event.timestamp or now
    if event.timestamp and not now - OLDEST_EVENT <= moment <= now + FURTHEST_AHEAD:
        raise InvalidRequest.at("timestamp", f"must be from 35 days before to 5 minutes after {iso(now)}")
    if meter is None:
        return Placement(moment, account.timeline.term_at(moment))
    # What is held now answers to today's plan, or backdating would buy seats that the plan has lost.
    term = account.timeline.term_at(now if meter.resets == "never" else moment)
    series, start, end = window = account.timeline.window_at(moment, meter.resets)
    key, resets_at = CounterKey(meter.key, series, start), None if window is FOREVER else end
    later = account.timeline.changes_since(moment, window, now) if event.timestamp and resets_at else ()
    return Placement(moment, term, meter, key, resets_at, book.limit(term, meter.key), later)


def explain(refused: Refused, entry: Entry, meter: Meter, now: datetime, *, in_arrears: bool = False) -> Problem:
    """The error for an event that met a wall. `entry` holds the balance without the event."""
    details: dict[str, object] = {
        "meter": meter.key,
        "used": entry.used,
        "limit": entry.limit,
        "remaining": entry.remaining,
        "resets_at": iso(entry.resets_at) if entry.resets_at else None,
    }
    if in_arrears:
        message = f"{meter.name}: the allowance is used up, and there is no overage until an overdue invoice is paid."
        return LimitExceeded(message, **details, reason="unpaid_invoice")
    if entry.resets_at and entry.resets_at > now:
        details["retry_after_seconds"] = math.ceil((entry.resets_at - now).total_seconds())
    if refused.wall is LimitExceeded and entry.limit is not None and entry.remaining is not None:
        asked, left = plain(entry.event.quantity), plain(entry.remaining)
        message = f"{meter.name}: {asked} asked for, with {left} of the plan's {plain(entry.limit)} left."
        return LimitExceeded(message, **details)
    return refused.wall(**details)
