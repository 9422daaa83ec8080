"""One account's balances in memory, while a transaction rates its events one after another."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.money import ZERO
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.events import CounterKey, Entry, Placement, UsageEvent, explain
from tempobill.billing.usage.overage import Overage, OverageKey
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Balance, Counter, OverageRoom, Rated, Refused, rate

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


@dataclass(slots=True)
class Books:
    account: Account
    prices: PriceBook
    # In self-hosted mode everything is counted and nothing is refused.
    unlimited: bool = False
    counters: dict[CounterKey, Counter] = field(default_factory=dict)
    # Most events need neither, so they are read only when one does.
    has_packs_and_overage: bool = True
    # In the order they are drawn.
    grants: list[Grant] = field(default_factory=list)
    overage: dict[OverageKey, Overage] = field(default_factory=dict)
    # What the ledger held before this transaction, read when a late event needs it.
    drawn_since: dict[tuple[CounterKey, datetime], Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    entries: list[Entry] = field(default_factory=list)
    thresholds: list[Threshold] = field(default_factory=list)

    def record(self, event: UsageEvent, placement: Placement, entry_id: str, now: datetime) -> Entry:
        """Raises the refusal, with nothing changed, if the event is not allowed."""
        moment, _, meter, key, resets_at, limit, _ = placement
        if meter is None or key is None:
            self.entries.append(entry := Entry(entry_id, event, moment, Rated(uncharged=event.quantity)))
            return entry
        limit = None if self.unlimited else limit
        counter = self.counters.get(key) or Counter()
        before = counter.remaining(meter, limit)

        left, grants, overage, room, in_arrears = before, [], None, None, False
        if before is not None and event.quantity > before:
            if not self.has_packs_and_overage:
                raise BeyondAllowance
            left, terms = self._as_if_on_time(event.quantity, placement, counter, before)
            priced = filter(None, (self._overage_for(event, term, moment, meter) for term in terms))
            if overage := min(priced, key=lambda owed: owed.cents_per_unit, default=None):
                in_arrears = self.account.is_in_arrears(now)
                room = None if in_arrears else self._room_for(overage)
            own = (grant for grant in self.grants if grant.meter == meter.key)
            grants = [g for g in own if g.is_valid_at(moment) or (overage and self._would_have_paid(g, key, moment))]
        exempt = meter.byok_exempt and self.account.byok_provider is not None
        rated = rate(event.quantity, Balance(meter, counter, left, grants, room, exempt), enforce=event.enforce)
        if isinstance(rated, Refused):
            resets_at = self.account.timeline.window_at(moment).end if room else resets_at
            unchanged = Entry(entry_id, event, moment, Rated(), key, counter.used, limit, before, resets_at)
            raise explain(rated, unchanged, meter, now, in_arrears=in_arrears)

        counter.used += event.quantity
        counter.from_allowance += rated.from_allowance
        counter.from_packs += rated.from_packs
        self.counters[key] = counter
        after = counter.remaining(meter, limit)
        self.entries.append(entry := Entry(entry_id, event, moment, rated, key, counter.used, limit, after, resets_at))
        for grant, units in rated.draws:
            grant.used += units
        if overage and rated.overage:
            overage.add(rated.overage, moment)
            self.overage[overage.key] = overage
            entry.overage_key = overage.key
        if limit and before and after is not None:
            self._note_thresholds(entry, limit, before, after)
        return entry

    def _as_if_on_time(
        self, quantity: Decimal, placement: Placement, counter: Counter, left: Decimal
    ) -> tuple[Decimal, list[Term]]:
        """The allowance that is left for an event, and the terms whose cheapest rate prices the rest.

        Events after a change of plan may have drawn the allowance that a late one would have had. On time it would
        have pushed them along, into the later plan's allowance and then its rate.
        """
        _, term, meter, key, _, limit, later_terms = placement
        if not (later_terms and meter and key and limit):
            return left, [term]
        drawn_before = counter.from_allowance - self._drawn_since(key, later_terms[0].starts_at)
        on_time = min(quantity, limit - drawn_before)
        rooms = (counter.remaining(meter, self.prices.limit(later, meter.key)) for later in later_terms)
        left = max(left, min(on_time, max(quantity if room is None else room for room in rooms)))
        return left, [term, *later_terms] if on_time > left else [term]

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

    def _overage_for(self, event: UsageEvent, term: Term, moment: datetime, meter: Meter) -> Overage | None:
        if not (term.has_overage and term.subscription_id and term.plan and term.version and term.interval):
            return None
        rates = self.prices.deal_of(term).rates
        rate_key = event.event if event.event in rates else meter.key
        if rate_key not in rates or meter.resets == "never":
            return None
        window = self.account.timeline.window_at(moment)
        key = OverageKey(window.series, window.start, term.plan, term.version, rate_key)
        if key in self.overage:
            return self.overage[key]
        offer = Offer(plan=term.plan, version=term.version, interval=term.interval)
        metered = term.metered and rate_key in self.prices.metered_prices(offer)
        return Overage(key, meter.key, term.subscription_id, rates[rate_key], metered, max(moment, term.starts_at))

    def _room_for(self, overage: Overage) -> OverageRoom:
        cap = self.account.spend_cap_cents
        if cap is None:
            return OverageRoom(overage.cents_per_unit)
        others = (o for key, o in self.overage.items() if key.window == overage.key.window and o is not overage)
        return OverageRoom(overage.cents_per_unit, overage.units, cap - sum(o.owed_cents for o in others))

    def _note_thresholds(self, entry: Entry, limit: Decimal, before: Decimal, after: Decimal) -> None:
        for percent, share_left in _THRESHOLDS:
            if after > limit * share_left:
                return
            if before > limit * share_left:
                self.thresholds.append(Threshold(percent, entry))
