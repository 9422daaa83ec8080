"""A usage event, where it falls, and what the ledger says of it."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO, plain
from tempobill.billing.problems import InvalidRequest, LimitExceeded, Problem
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.allowances import allowance, has_rollover
from tempobill.billing.usage.overage import OverageKey
from tempobill.billing.usage.rating import Rated, Refused
from tempobill.billing.usage.tallies import Walls, walls_at
from tempobill.billing.windows import FOREVER, iso

OLDEST_EVENT = timedelta(days=35)
FURTHEST_AHEAD = timedelta(minutes=5)
_MOST_PROPERTIES, _LONGEST_PROPERTIES = 20, 2000
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


class UsageEvent(NamedTuple):
    account_id: str
    event: str
    quantity: Decimal = Decimal(1)
    idempotency_key: str | None = None
    timestamp: datetime | None = None
    enforce: bool = True
    project_id: str | None = None
    subject: str | None = None
    # As JSON. They are kept, and never rated.
    properties: str | None = None

    @property
    def content(self) -> tuple[str, Decimal, datetime | None, bool, str | None]:
        """What a retry must repeat."""
        return self.event, self.quantity, self.timestamp, self.enforce, self.subject


class CounterKey(NamedTuple):
    meter: str
    series: int
    window_start: datetime


class MarkKey(NamedTuple):
    counter: CounterKey
    # Events that name none share the empty one.
    subject: str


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
    walls: Walls | None = None
    rolls_over: bool = False
    # Whether an add-on of the account's subscription follows the meter.
    is_followed: bool = False

    def mark_of(self, event: UsageEvent) -> MarkKey:
        assert self.counter
        return MarkKey(self.counter, event.subject or "")

    def level_of(self, event: UsageEvent) -> Decimal:
        """What the event's subject has reached, on a meter of peaks or subjects."""
        meter = self.meter
        assert meter
        if event.quantity < ZERO:
            raise InvalidRequest.at("quantity", f"must not be negative, because {meter.key} counts by subject")
        if meter.counts == "peak":
            return meter.units_of(event.event, event.quantity)
        if event.subject is None:
            raise InvalidRequest.at("subject", f"is required, because {meter.key} counts distinct subjects")
        return Decimal(1)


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
    overage_by_key: Sequence[tuple[OverageKey, Decimal]] = ()


class Accepted(NamedTuple):
    entry: Entry
    replayed: bool = False


Decision = Accepted | Problem


def parse_properties(given: Any) -> str:
    """As JSON, with numbers kept exactly. A `ValueError` says what is wrong, to follow the field's name."""
    if not isinstance(given, dict) or any(isinstance(value, dict | list) for value in given.values()):
        raise ValueError("must be an object of texts, numbers, booleans or nulls")
    if any(isinstance(text, str) and _UNSTORABLE.search(text) for pair in given.items() for text in pair):
        raise ValueError("must not hold a NUL or half of a surrogate pair")
    if any(isinstance(number, Decimal) and abs(number.adjusted()) > 100 for number in given.values()):
        raise ValueError("has a number that is far too large or too small")
    pairs = (f"{_as_json(name)}:{_as_json(value)}" for name, value in given.items())
    if len(text := f"{{{','.join(pairs)}}}") > _LONGEST_PROPERTIES or len(given) > _MOST_PROPERTIES:
        raise ValueError(f"must have at most {_MOST_PROPERTIES} values, in {_LONGEST_PROPERTIES:,} characters")
    return text


def _as_json(value: object) -> str:
    return str(value) if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)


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
    limit = allowance(book, account.timeline, term, window, meter)
    if window is FOREVER:
        return _with_seats(Placement(moment, term, meter, key, None, limit), account, book, now)
    walls = walls_at(account, book, meter.key, moment, now) if book.has_limits or account.own_limits.limits else None
    rolls_over = has_rollover(book, account.timeline, term, meter.key)
    return Placement(moment, term, meter, key, resets_at, limit, later, walls, rolls_over)


def _with_seats(placement: Placement, account: Account, book: PriceBook, now: datetime) -> Placement:
    """Whoever may run up overage may take as many seats as the add-on that follows the meter can cover."""
    term, meter, limit = placement.term, placement.meter, placement.limit
    assert meter
    deal = book.deal_of(term)
    if term.subscription_id is None or (addon := deal.addon_following(meter.key)) is None:
        return placement
    if limit is not None and term.has_overage and not account.is_in_arrears(now):
        included = deal.included[meter.key] or ZERO
        limit = None if addon.most is None else max(limit, included + addon.most * addon.grants[meter.key])
    return placement._replace(limit=limit, is_followed=True)


def explain(
    refused: Refused, units: Decimal, entry: Entry, meter: Meter, now: datetime, *, in_arrears: bool = False
) -> Problem:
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
        asked, left = plain(units), plain(entry.remaining)
        message = f"{meter.name}: {asked} asked for, with {left} of the plan's {plain(entry.limit)} left."
        return LimitExceeded(message, **details)
    return refused.wall(**details)
