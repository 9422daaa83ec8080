"""Rates one account's recorded month again, event by event, and keeps none of the events."""

from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from math import floor

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO
from tempobill.billing.problems import Problem
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.terms import Timeline
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import CounterKey, Placement, UsageEvent, place
from tempobill.billing.usage.overage import Overage
from tempobill.billing.usage.packs import Grant
from tempobill.billing.what_if.draft import Draft
from tempobill.billing.what_if.history import History, Recorded
from tempobill.billing.windows import END_OF_TIME, EPOCH

_EVENTS_PER_STEP = 5000


@dataclass(slots=True)
class Bill:
    # Recurring prices, packs and overage together, by plan.
    cents: Counter[str] = field(default_factory=Counter)
    # Events that would have been refused, by error code, and when the first was.
    refused: Counter[str] = field(default_factory=Counter)
    first_refused_at: datetime | None = None


def as_recorded(history: History, in_force: Draft) -> Bill:
    cents = _fees(history, history.account.timeline, in_force.book)
    cents.update(_packs(history, in_force)[0])
    cents.update(_overage(history, history.overage))
    return Bill(cents)


def rerated(history: History, draft: Draft, *, unlimited: bool, on_progress: Callable[[int], None]) -> Bill:
    timeline = Timeline(tuple(draft.term(term, history.most_held) for term in history.account.timeline.terms))
    pack_cents, grants = _packs(history, draft)
    rerun, bill = _Rerun(history, draft, timeline, grants, unlimited), Bill(_fees(history, timeline, draft.book))
    events = iter(history.events)
    while step := list(islice(events, _EVENTS_PER_STEP)):
        for event in step:
            try:
                rerun.record(event)
            except Problem as problem:
                # Releasing a seat that would have been refused is no second refusal.
                if event.quantity >= ZERO:
                    bill.refused[problem.code] += 1
                    bill.first_refused_at = bill.first_refused_at or event.recorded_at
        on_progress(len(step))
    bill.cents.update(pack_cents)
    bill.cents.update(_overage(history, rerun.books.overage.values()))
    return bill


class _DrawnSince(dict[tuple[CounterKey, datetime], Decimal]):
    """Answers a late event's question to the ledger, which is always about a change of plan or a purchase."""

    def __init__(self, moments: Iterable[datetime]) -> None:
        self._moments = sorted(set(moments))
        self._between: dict[CounterKey, dict[int, Decimal]] = defaultdict(lambda: defaultdict(Decimal))

    def add(self, counter: CounterKey, moment: datetime, units: Decimal) -> None:
        self._between[counter][bisect_right(self._moments, moment)] += units

    def __missing__(self, key: tuple[CounterKey, datetime]) -> Decimal:
        counter, first = key[0], bisect_right(self._moments, key[1])
        return sum((units for index, units in self._between[counter].items() if index >= first), ZERO)


class _Rerun:
    """The account's books, which learn of settings and packs when the real ones did."""

    def __init__(self, history: History, draft: Draft, timeline: Timeline, grants: list[Grant], unlimited: bool):
        self._draft = draft
        self._settings = deque(history.settings)
        self._grants = deque(sorted(map(copy, grants), key=lambda grant: grant.purchased_at))
        self._drawn = _DrawnSince([*(term.starts_at for term in timeline.terms), *(g.purchased_at for g in grants)])
        # By event: where the last one fell, and until when the next falls in the same place.
        self._placements: dict[str, tuple[Placement, datetime]] = {}
        counters = {key: copy(counter) for key, counter in history.counters.items()}
        account = Account(history.account.id, timeline)
        self.books = Books(account, draft.book, unlimited, counters, drawn_since=self._drawn)

    def record(self, recorded: Recorded) -> None:
        now, turn, name, _, _, timestamp, enforce, project_id, subject = recorded
        books = self.books
        while self._settings and self._settings[0][:2] <= (now, turn):
            books.account = replace(books.account, **self._settings.popleft().fields)
            self._placements.clear()
        while self._grants and self._grants[0].purchased_at <= now:
            unspent = (grant for grant in (*books.grants, self._grants.popleft()) if grant.remaining > ZERO)
            books.grants = sorted(unspent, key=lambda grant: (grant.expires_at or END_OF_TIME, grant.id))
        event = UsageEvent("", name, self._draft.quantity_of(recorded), None, timestamp, enforce, project_id, subject)
        entry = books.record(event, self._place(event, now), "", now)
        if entry.counter and entry.rated.from_allowance:
            self._drawn.add(entry.counter, entry.occurred_at, entry.rated.from_allowance)
        for noted in (books.entries, books.thresholds, books.seat_changes):
            noted.clear()

    def _place(self, event: UsageEvent, now: datetime) -> Placement:
        moment, account = event.timestamp or now, self.books.account
        last, until = self._placements.get(event.event, (None, EPOCH))
        if last and last.moment <= moment < until and now < until:
            return Placement(moment, *last[1:])
        placement = place(event, account, self.books.prices, now)
        if not placement.walls:
            change = account.timeline.next_change(min(moment, now))
            until = min(placement.resets_at or END_OF_TIME, change.starts_at if change else END_OF_TIME)
            self._placements[event.event] = placement, until
        return placement


def _overage(history: History, lines: Iterable[Overage]) -> Counter[str]:
    windows, cents = {window[:2] for window in history.windows}, Counter[str]()
    for line in lines:
        if line.key.window in windows:
            cents[line.key.plan] += line.owed_cents
    return cents


def _packs(history: History, draft: Draft) -> tuple[Counter[str], list[Grant]]:
    """What the month's purchases cost, by the plan at the time, and every grant. Earlier packs stay as they were."""
    cents, grants, purchases = Counter[str](), list[Grant](), defaultdict[str, list[Grant]](list)
    for grant in history.grants:
        is_of_the_month = history.start <= grant.purchased_at < history.end
        (purchases[grant.pack_id] if is_of_the_month else grants).append(grant)
    for made in purchases.values():
        cost, granted = draft.purchase(made, history)
        cents[history.account.timeline.term_at(made[0].purchased_at).plan or draft.in_force.catalog.default_plan] += (
            cost
        )
        grants += granted
    return cents, grants


def _fees(history: History, timeline: Timeline, book: PriceBook) -> Counter[str]:
    exact: dict[str, Fraction] = defaultdict(Fraction)
    for plan, cents in _fees_by_term(history, timeline, book):
        exact[plan] += cents
    return Counter({plan: floor(cents + Fraction(1, 2)) for plan, cents in exact.items()})


def _fees_by_term(history: History, timeline: Timeline, book: PriceBook) -> Iterator[tuple[str, Fraction]]:
    """Each term's list price for its share of the month. A yearly price counts a twelfth."""
    for window in history.windows:
        opened, month_end = timeline.month_around(window.start, window.series)
        terms = timeline.terms_in(window)
        # What is left of a month is credited on a change of interval, and not when the subscription ends.
        last_end = window.end if timeline.term_at(window.end).subscription_id else month_end
        for term, end in zip(terms, [*(later.starts_at for later in terms[1:]), last_end], strict=False):
            if (offer := term.offer) and not term.trial:
                deal = book.version_of(offer).deal
                of_addons = (deal.addons[key].prices.get(offer.interval, 0) * n for key, n in offer.addons.items())
                cents = Fraction(deal.prices.get(offer.interval, 0) + sum(of_addons))
                seconds = int((end - max(term.starts_at, window.start)).total_seconds())
                share = Fraction(seconds, int((month_end - opened).total_seconds()))
                yield offer.plan, cents * share / (12 if offer.interval == "yearly" else 1)
