"""All that can be asked of the ledger, and the desk that decides it for one transaction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.money import ZERO
from tempobill.billing.problems import (
    AccountNotFound,
    BatchRefused,
    IdempotencyConflict,
    InvalidRequest,
    NotFound,
    Problem,
    TooManyHolds,
)
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import Accepted, Decision, Entry, Placement, UsageEvent, place
from tempobill.billing.usage.holds import MOST_OPEN_HOLDS, Held, Hold

# By account and idempotency key.
Key = tuple[str, str | None]


class Together(NamedTuple):
    """Every event or none."""

    account_id: str
    events: Sequence[UsageEvent]


class Checking(NamedTuple):
    account_id: str
    event: UsageEvent


class Holding(NamedTuple):
    account_id: str
    hold_id: str
    event: UsageEvent
    lifetime: timedelta


class Settling(NamedTuple):
    account_id: str
    hold_id: str
    # Each has a key, and none is enforced.
    events: Sequence[UsageEvent]


class Freeing(NamedTuple):
    account_id: str
    hold_id: str


class Served(NamedTuple):
    """What came of an order that is more than one event."""

    decisions: Sequence[Decision] = ()
    hold: Hold | None = None
    replayed: bool = False


Order = UsageEvent | Checking | Together | Holding | Settling | Freeing
Result = Decision | Served


def events_of(orders: Sequence[Order]) -> Iterator[UsageEvent]:
    for order in orders:
        if isinstance(order, UsageEvent):
            yield order
        elif isinstance(order, Checking):
            yield order.event
        elif isinstance(order, Holding):
            # Its key is the hold's, and not the ledger's.
            yield order.event._replace(idempotency_key=None)
        elif not isinstance(order, Freeing):
            yield from order.events


@dataclass(slots=True)
class Desk:
    """Each order changes the books whole or not at all, so one that lacks something can be served again."""

    books: dict[str, Books]
    now: datetime
    earlier: dict[Key, Entry] = field(default_factory=dict)
    # Those that the orders name, by id and by key.
    holds: dict[Key, Hold] = field(default_factory=dict)
    holds_by_key: dict[Key, Hold] = field(default_factory=dict)
    changed_holds: dict[str, Hold] = field(default_factory=dict)
    # A batch repeats itself a lot, and events that are alike fall in the same place.
    _placements: dict[tuple[str, str, datetime | None], Placement | Problem] = field(default_factory=dict)

    def place(self, event: UsageEvent) -> Placement | Problem:
        likeness = event.account_id, event.event, event.timestamp
        if (placement := self._placements.get(likeness)) is None:
            placement = self._placements[likeness] = self._place(event)
        return placement

    def serve(self, order: Order, new_id: Iterator[str]) -> Result:
        if (books := self.books.get(order.account_id)) is None:
            return AccountNotFound()
        if isinstance(order, UsageEvent):
            return self._record(order, books, self.earlier, new_id)
        try:
            match order:
                case Checking():
                    return self._try([order.event], books, new_id)[0]
                case Together():
                    return Served(self._record_together(order.events, books, new_id))
                case Holding():
                    return self._hold(order, books)
                case Settling():
                    return self._settle(order, books, new_id)
                case Freeing():
                    return self._free(order, books)
        except Problem as problem:
            return problem

    def _place(self, event: UsageEvent) -> Placement | Problem:
        if (own := self.books.get(event.account_id)) is None:
            return AccountNotFound()
        try:
            return place(event, own.account, own.prices, self.now)
        except Problem as problem:
            return problem

    def _record(self, event: UsageEvent, books: Books, earlier: dict[Key, Entry], new_id: Iterator[str]) -> Decision:
        # A retry gets its first answer even if the event would no longer be valid.
        key = event.account_id, event.idempotency_key
        if first := earlier.get(key):
            return Accepted(first, replayed=True) if first.event.content == event.content else IdempotencyConflict()
        if isinstance(placement := self.place(event), Problem):
            return placement
        try:
            entry = books.record(event, placement, next(new_id), self.now)
        except Problem as problem:
            return problem
        if event.idempotency_key:
            earlier[key] = entry
        return Accepted(entry)

    def _try(self, events: Sequence[UsageEvent], books: Books, new_id: Iterator[str]) -> list[Decision]:
        keys = ((event.account_id, event.idempotency_key) for event in events)
        draft, earlier = books.draft(), {key: self.earlier[key] for key in keys if key in self.earlier}
        return [self._record(event, draft, earlier, new_id) for event in events]

    def _record_together(self, events: Sequence[UsageEvent], books: Books, new_id: Iterator[str]) -> list[Decision]:
        tried = self._try(events, books, new_id)
        if any(isinstance(decision, Problem) for decision in tried):
            return [each if isinstance(each, Problem) or each.replayed else BatchRefused() for each in tried]
        return [self._record(event, books, self.earlier, new_id) for event in events]

    def _hold(self, order: Holding, books: Books) -> Served:
        event, key = order.event, (order.account_id, order.event.idempotency_key or order.hold_id)
        if first := self.holds_by_key.get(key):
            if (first.event, first.quantity, first.subject) != (event.event, event.quantity, event.subject):
                raise IdempotencyConflict
            return Served(hold=first, replayed=True)
        units = self._units_to_hold(event, books)
        held = books.held = books.held or Held()
        if held.count >= MOST_OPEN_HOLDS:
            raise TooManyHolds
        held.add(books.prices.catalog, event.event, event.subject, event.project_id, units)
        expires_at = self.now + order.lifetime
        hold = Hold(
            order.hold_id, *key, event.event, event.quantity, units, event.subject, event.project_id, expires_at
        )
        self.holds_by_key[key] = self.holds[order.account_id, hold.id] = self.changed_holds[hold.id] = hold
        return Served(hold=hold)

    def _units_to_hold(self, event: UsageEvent, books: Books) -> Decimal:
        if isinstance(placement := self.place(event), Problem):
            raise placement
        if (meter := placement.meter) is None:
            return ZERO
        if meter.counts != "sum":
            raise InvalidRequest.at("event", f"cannot be held, because {meter.key} counts by subject")
        units = books.units_of(event, placement)
        books.decide(event, placement, units, books.room(placement, self.now), self.now)
        return units

    def _settle(self, order: Settling, books: Books, new_id: Iterator[str]) -> Served:
        hold = self._named(order)
        if hold.state == "settled":
            entries = (self.earlier[order.account_id, key] for key in hold.settled_keys)
            return Served([Accepted(entry, replayed=True) for entry in entries], hold, replayed=True)
        for index, decision in enumerate(self._try(order.events, books, new_id)):
            if isinstance(decision, Problem):
                raise type(decision)(f"events.{index}: {decision.message}", **decision.details, index=index)
        self._let_go(hold, books)
        hold.state, hold.settled_keys = "settled", [event.idempotency_key or "" for event in order.events]
        return Served([self._record(event, books, self.earlier, new_id) for event in order.events], hold)

    def _free(self, order: Freeing, books: Books) -> Served:
        hold = self._named(order)
        if hold.state == "open":
            self._let_go(hold, books)
            hold.state = "freed"
        return Served(hold=hold)

    def _named(self, order: Settling | Freeing) -> Hold:
        if hold := self.holds.get((order.account_id, order.hold_id)):
            return hold
        raise NotFound("The account has no such hold.")

    def _let_go(self, hold: Hold, books: Books) -> None:
        if books.held and hold.reserves_at(self.now):
            books.held.add(books.prices.catalog, hold.event, hold.subject, hold.project_id, -hold.units, count=-1)
        self.changed_holds[hold.id] = hold
