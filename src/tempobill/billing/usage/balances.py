"""One account's balances in memory, while a transaction rates its events one after another."""

from collections import ChainMap, defaultdict
from collections.abc import MutableMapping
from copy import copy
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO, plain
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.seats import SeatChange
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.allowances import Rollover, allowance, rollover
from tempobill.billing.usage.events import CounterKey, Entry, MarkKey, Placement, UsageEvent, explain, place
from tempobill.billing.usage.holds import Held
from tempobill.billing.usage.overage import Overage, OverageKey
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Balance, Counter, Rated, Refused, rate
from tempobill.billing.usage.spending import Spending
from tempobill.billing.usage.tallies import TallyKey
from tempobill.billing.windows import Window

_THRESHOLDS = [(percent, Decimal(100 - percent) / 100) for percent in (80, 100)]


class BeyondAllowance(Exception):
    """The event cannot be rated until the account's packs and overage have been read."""


class LateEvent(Exception):
    """The event cannot be rated until the ledger says how much allowance was drawn from this moment on."""

    def __init__(self, counter: CounterKey, since: datetime) -> None:
        self.counter, self.since = counter, since


class Threshold(NamedTuple):
    percent: int
    entry: Entry


class Room(NamedTuple):
    """A window's allowance with what was carried into it, and what is left of both. None is unlimited."""

    limit: Decimal | None
    left: Decimal | None


@dataclass(slots=True)
class Books:
    account: Account
    prices: PriceBook
    # In self-hosted mode everything is counted and nothing is refused.
    unlimited: bool = False
    counters: dict[CounterKey, Counter] = field(default_factory=dict)
    # Each subject's highest quantity, and what limits count: those that the events at hand need.
    marks: MutableMapping[MarkKey, Decimal] = field(default_factory=dict)
    tallies: MutableMapping[TallyKey, Decimal] = field(default_factory=dict)
    held: Held | None = None
    # Most events need neither, so they are read only when one does.
    has_packs_and_overage: bool = True
    # In the order they are drawn.
    grants: list[Grant] = field(default_factory=list)
    overage: dict[OverageKey, Overage] = field(default_factory=dict)
    # What the ledger held before this transaction, read when a late event needs it.
    drawn_since: dict[tuple[CounterKey, datetime], Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    entries: list[Entry] = field(default_factory=list)
    thresholds: list[Threshold] = field(default_factory=list)
    seat_changes: list[SeatChange] = field(default_factory=list)
    _spending: Spending | None = None
    _placed: tuple[datetime, Account, PriceBook, list[Placement]] | None = None

    def record(self, event: UsageEvent, placement: Placement, entry_id: str, now: datetime) -> Entry:
        """Raises the refusal, with nothing changed, if the event is not allowed."""
        if placement.meter is None:
            self.entries.append(entry := Entry(entry_id, event, placement.moment, Rated(uncharged=event.quantity)))
            return entry
        return self.record_units(event, placement, self.units_of(event, placement), entry_id, now)

    def record_units(
        self, event: UsageEvent, placement: Placement, units: Decimal, entry_id: str, now: datetime
    ) -> Entry:
        room = self.room(placement, now)
        return self._enter(
            event, placement, units, self.decide(event, placement, units, room, now), room, entry_id, now
        )

    def placements_at(self, now: datetime) -> list[Placement]:
        """Where an event of each meter would fall."""
        last = self._placed
        if last is None or last[0] != now or last[1] is not self.account or last[2] is not self.prices:
            events = (UsageEvent(self.account.id, key) for key in self.prices.catalog.meters)
            placements = [place(event, self.account, self.prices, now) for event in events]
            self._placed = last = now, self.account, self.prices, placements
        return last[3]

    def units_of(self, event: UsageEvent, placement: Placement) -> Decimal:
        meter = placement.meter
        assert meter
        units = meter.units_of(event.event, event.quantity) if meter.counts == "sum" else placement.level_of(event)
        if meter.most_per_event is not None and units > meter.most_per_event:
            most = f"{plain(meter.most_per_event)}, the most that one event of {meter.key} may be"
            raise InvalidRequest.at("quantity", f"comes to {plain(units)} units, which is more than {most}")
        return units if meter.counts == "sum" else self.rise_of(event, placement)

    def rise_of(self, event: UsageEvent, placement: Placement) -> Decimal:
        """On a meter of peaks or subjects, an event adds only its rise over its subject's mark."""
        return max(ZERO, placement.level_of(event) - self.marks.get(placement.mark_of(event), ZERO))

    def room(self, placement: Placement, now: datetime) -> Room:
        meter, key, limit = placement.meter, placement.counter, placement.limit
        if self.unlimited or limit is None or meter is None or key is None:
            return Room(None, None)
        counter = self.counters.get(key) or Counter()
        if not placement.rolls_over:
            return Room(limit, counter.remaining(meter, limit))
        carried, spoken_for = self.rollover(placement, now)
        return Room(limit + carried, counter.remaining(meter, limit + carried - spoken_for))

    def rollover(self, placement: Placement, now: datetime) -> Rollover:
        meter, timeline = placement.meter, self.account.timeline
        if meter is None or not placement.rolls_over:
            return Rollover()

        def drawn_in(window: Window) -> Decimal:
            counter = self.counters.get(CounterKey(meter.key, window.series, window.start))
            return counter.from_allowance if counter else ZERO

        window = timeline.window_at(placement.moment)
        return rollover(self.prices, timeline, placement.term, window, meter, drawn_in, now)

    def decide(self, event: UsageEvent, placement: Placement, units: Decimal, room: Room, now: datetime) -> Rated:
        """How the units would be paid for. Raises the refusal."""
        is_plain = not (placement.walls or self.held or self.account.byok_provider)
        if is_plain and units >= ZERO and (room.left is None or units <= room.left):
            return Rated(units)
        if placement.walls and (beyond := self._beyond_limits(event, placement, units, now)):
            within = self._rate(event, placement, units - beyond, room, now)
            return within._replace(uncharged=within.uncharged + beyond)
        if self.held and event.enforce and units > 0 and room.left is not None:
            assert placement.meter
            if placement.rolls_over or units + self.held.of_meter(placement.meter.key) > room.left:
                after_holds = self.with_holds_drawn(now)
                after_holds._rate(event, placement, units, after_holds.room(placement, now), now)
        return self._rate(event, placement, units, room, now)

    def spending(self, moment: datetime) -> Spending:
        timeline = self.account.timeline
        window, last = timeline.window_at(moment), self._spending
        if last is None or last.window != window or last.timeline is not timeline or last.book is not self.prices:
            self._spending = last = Spending(self.prices, timeline, window, self.overage)
        return last

    def draft(self) -> "Books":
        """A copy to try events on."""
        return Books(
            self.account,
            self.prices,
            self.unlimited,
            counters={key: Counter(c.used, c.from_allowance, c.from_packs) for key, c in self.counters.items()},
            marks=ChainMap({}, self.marks) if self.marks else {},
            tallies=ChainMap({}, self.tallies) if self.tallies else {},
            held=self.held,
            has_packs_and_overage=self.has_packs_and_overage,
            grants=list(map(copy, self.grants)),
            overage={key: copy(line) for key, line in self.overage.items()},
            drawn_since=self.drawn_since,
            entries=list(self.entries),
        )

    def with_holds_drawn(self, now: datetime) -> "Books":
        """As they would stand if every open hold were used in full."""
        books = self.draft()
        books.held = None
        for name, units in self.held.by_event.items() if self.held else ():
            event = UsageEvent(self.account.id, name, units, enforce=False)
            placement = place(event, self.account, self.prices, now)._replace(walls=None)
            room = books.room(placement, now)
            books._enter(event, placement, units, books._rate(event, placement, units, room, now), room, "", now)
        return books

    def _beyond_limits(self, event: UsageEvent, placement: Placement, units: Decimal, now: datetime) -> Decimal:
        assert placement.walls and placement.meter
        beyond = ZERO
        for wall in placement.walls.facing(event.subject, event.project_id) if units > 0 else ():
            used = self.tallies.get(wall.tally, ZERO)
            if self.held and event.enforce:
                used += self.held.against(wall.tally, now)
            if used + units > wall.limit.most and not self.unlimited:
                if event.enforce:
                    raise wall.refusal(placement.meter, units, used, now)
                beyond = max(beyond, min(units, used + units - wall.limit.most))
        return beyond

    def _rate(self, event: UsageEvent, placement: Placement, units: Decimal, room: Room, now: datetime) -> Rated:
        moment, meter, key, account = placement.moment, placement.meter, placement.counter, self.account
        assert meter and key
        counter = self.counters.get(key) or Counter()
        left, grants, overage, in_arrears = room.left, [], None, False
        if left is not None and units > left:
            if not self.has_packs_and_overage:
                raise BeyondAllowance
            left, terms = self._as_if_on_time(units, placement, counter, left, now)
            if meter.resets != "never":
                cap = account.spend_cap_cents
                overage = self.spending(moment).room(event.event, meter, terms, counter.from_allowance, cap, now)
            in_arrears = bool(overage or placement.is_followed) and account.is_in_arrears(now)
            own = (grant for grant in self.grants if grant.meter == meter.key)
            grants = [g for g in own if g.is_valid_at(moment) or (overage and self._would_have_paid(g, key, moment))]
        exempt = meter.byok_exempt and account.byok_provider is not None
        balance = Balance(meter, counter, left, grants, None if in_arrears else overage, exempt)
        if isinstance(rated := rate(units, balance, enforce=event.enforce), Refused):
            resets_at = account.timeline.window_at(moment).end if balance.overage else placement.resets_at
            unchanged = Entry("", event, moment, Rated(), key, counter.used, *room, resets_at)
            raise explain(rated, units, unchanged, meter, now, in_arrears=in_arrears)
        return rated

    def _enter(
        self, event: UsageEvent, at: Placement, units: Decimal, rated: Rated, room: Room, id: str, now: datetime
    ) -> Entry:
        meter, key, (limit, before) = at.meter, at.counter, room
        assert meter and key
        counter = self.counters.get(key) or self.counters.setdefault(key, Counter())
        counter.used += units
        counter.from_allowance += rated.from_allowance
        counter.from_packs += rated.from_packs
        after = self.room(at, now).left if at.rolls_over else counter.remaining(meter, limit)
        entry = Entry(id, event, at.moment, rated, key, counter.used, limit, after, at.resets_at)
        self.entries.append(entry)
        for grant, drawn in rated.draws:
            grant.used += drawn
        if rated.shares:
            entry.overage_by_key = self.spending(at.moment).add(rated.shares, at.moment, now)
        if meter.counts != "sum" and units:
            self.marks[at.mark_of(event)] = at.level_of(event)
        if at.walls:
            for tally in {wall.tally for wall in at.walls.facing(event.subject, event.project_id)}:
                self.tallies[tally] = self.tallies.get(tally, ZERO) + units
        if at.is_followed and units:
            self.seat_changes.append(SeatChange(meter=meter.key, at=now, held=counter.used, is_release=units < 0))
        if limit and before and after is not None:
            self._note_thresholds(entry, limit, before, after)
        if self.held and after and (at.resets_at is None or now < at.resets_at):
            entry.remaining = max(ZERO, after - self.held.of_meter(meter.key))
        return entry

    def _as_if_on_time(
        self, units: Decimal, placement: Placement, counter: Counter, left: Decimal, now: datetime
    ) -> tuple[Decimal, list[Term]]:
        """The allowance that is left for an event, and the terms whose cheapest rate prices the rest.

        Events after a change of plan may have drawn the allowance that a late one would have had. On time it would
        have pushed them along, into the later plan's allowance and then its rate.
        """
        term, meter, key, later_terms = placement.term, placement.meter, placement.counter, placement.later_terms
        if not (later_terms and meter and key and placement.limit is not None):
            return left, [term]
        carried, spoken_for = self.rollover(placement, now)
        if not placement.limit + carried:
            return left, [term]
        drawn_before = counter.from_allowance - self._drawn_since(key, later_terms[0].starts_at)
        on_time = min(units, placement.limit + carried - drawn_before)
        limits = (self._allowance(later, placement, meter) for later in later_terms)
        rooms = (None if each is None else counter.remaining(meter, each + carried - spoken_for) for each in limits)
        left = max(left, min(on_time, max(units if room is None else room for room in rooms)))
        return left, [term, *later_terms] if on_time > left else [term]

    def _allowance(self, term: Term, placement: Placement, meter: Meter) -> Decimal | None:
        timeline = self.account.timeline
        return allowance(self.prices, timeline, term, timeline.window_at(placement.moment, meter.resets), meter)

    def _would_have_paid(self, grant: Grant, key: CounterKey, moment: datetime) -> bool:
        """A pack bought since spares a late event overage if, on time, later events would have drawn on it."""
        return moment < grant.purchased_at and self._drawn_since(key, grant.purchased_at) > 0

    def _drawn_since(self, key: CounterKey, since: datetime) -> Decimal:
        try:
            earlier = self.drawn_since[key, since]
        except KeyError:
            raise LateEvent(key, since) from None
        newer = (e.rated.from_allowance for e in self.entries if e.counter == key and e.occurred_at >= since)
        return earlier + sum(newer, ZERO)

    def _note_thresholds(self, entry: Entry, limit: Decimal, before: Decimal, after: Decimal) -> None:
        for percent, share_left in _THRESHOLDS:
            if after > limit * share_left:
                return
            if before > limit * share_left:
                self.thresholds.append(Threshold(percent, entry))
