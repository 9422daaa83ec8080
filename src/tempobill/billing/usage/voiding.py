"""Voids an event: rates its window again without it, and gives the entries that make the ledger sum to that.

Each event keeps the allowance that it was told of. Units that were not charged when they came stay uncharged, since
the ledger does not say which wall they met.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import CounterKey, Entry, Placement, UsageEvent
from tempobill.billing.usage.overage import OverageKey
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Rated

# What a figure is of: a part of `Rated`, a pack's grant by its id, or a line of overage.
Part = str | int | OverageKey
_RATED_PARTS = ("from_allowance", "from_packs", "overage", "uncharged")


class Recorded(NamedTuple):
    """A row of the ledger."""

    id: str
    event: UsageEvent
    occurred_at: datetime
    recorded_at: datetime
    counter: CounterKey | None
    limit: Decimal | None
    figures: dict[Part, Decimal]
    # Of a correction: the key of the event that it voided.
    voids: str | None

    @property
    def units(self) -> Decimal:
        return sum((self.figures.get(part, ZERO) for part in _RATED_PARTS), ZERO)


class Group(NamedTuple):
    """Events that no sum of the ledger tells apart, and that one entry can therefore correct."""

    counter: CounterKey | None
    event: str
    day: date
    term_start: datetime
    subject: str | None
    project_id: str | None


class Correction(NamedTuple):
    group: Group
    occurred_at: datetime
    figures: dict[Part, Decimal]

    def parts(self) -> Rated:
        allowance, packs, overage, uncharged = (self.figures.get(part, ZERO) for part in _RATED_PARTS)
        return Rated(allowance, packs, overage, uncharged)


def figures_of(entry: Entry) -> dict[Part, Decimal]:
    parts: Iterable[tuple[Part, Decimal]] = (
        *zip(_RATED_PARTS, entry.rated[:4], strict=True),
        *((grant.id, units) for grant, units in entry.rated.draws),
        *entry.overage_by_key,
    )
    return dict(parts)


@dataclass
class Rerating:
    """Is given a window's rows in the order they were recorded."""

    account: Account
    prices: PriceBook
    # The keys of the events that are left out: this void's, and any earlier ones'.
    voided: set[str]
    # As they would stand, had the window drawn nothing.
    grants: Sequence[Grant]
    _differences: dict[Group, dict[Part, Decimal]] = field(default_factory=lambda: defaultdict(dict))
    _moments: dict[Group, datetime] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.grants = list(map(copy, self.grants))
        # With no cap, debt or provider key: those have already decided which units are charged.
        self.books = Books(Account(self.account.id, self.account.timeline), self.prices)

    def take(self, row: Recorded) -> None:
        term = self.account.timeline.term_at(row.occurred_at)
        group = Group(row.counter, row.event.event, row.occurred_at.date(), term.starts_at, *_owners(row.event))
        is_voided = row.event.idempotency_key in self.voided
        if is_voided or group not in self._moments:
            self._moments[group] = row.occurred_at
        self._add(group, row.figures, -1)
        if row.voids is None and not is_voided:
            self._add(group, self._rated_again(row), 1)

    def corrections(self) -> Iterator[Correction]:
        for group, figures in self._differences.items():
            if figures:
                yield Correction(group, self._moments[group], figures)

    def _rated_again(self, row: Recorded) -> dict[Part, Decimal]:
        assert row.counter
        timeline, meter = self.account.timeline, self.prices.catalog.meters[row.counter.meter]
        window = timeline.window_at(row.occurred_at, meter.resets)
        # The timeline may since have dated a new subscription back over this moment.
        own = (term for term in timeline.terms if term.series == row.counter.series)
        term = [timeline.first_term_of(row.counter.series), *(t for t in own if t.starts_at <= row.occurred_at)][-1]
        later = timeline.changes_since(row.occurred_at, window, row.recorded_at)
        placement = Placement(row.occurred_at, term, meter, row.counter, window.end, row.limit, later)
        units = row.units if meter.counts == "sum" else self.books.rise_of(row.event, placement)
        uncharged = min(units, row.figures.get("uncharged", ZERO))
        self.books.grants = [grant for grant in self.grants if grant.purchased_at <= row.recorded_at]
        entry = self.books.record_units(
            row.event._replace(enforce=False), placement, units - uncharged, "", row.recorded_at
        )
        if uncharged and meter.counts != "sum":
            self.books.marks[placement.mark_of(row.event)] = placement.level_of(row.event)
        return figures_of(entry) | {"uncharged": entry.rated.uncharged + uncharged}

    def _add(self, group: Group, figures: dict[Part, Decimal], sign: int) -> None:
        own = self._differences[group]
        for part, units in figures.items():
            if total := own.pop(part, ZERO) + sign * units:
                own[part] = total


def _owners(event: UsageEvent) -> tuple[str | None, str | None]:
    return event.subject, event.project_id
