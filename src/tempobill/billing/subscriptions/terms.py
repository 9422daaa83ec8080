"""An account's plans over time, and the windows that follow from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise

from tempobill.billing.catalog.plans import Allowances, Interval, Resets
from tempobill.billing.catalog.price_book import Offer
from tempobill.billing.windows import END_OF_TIME, EPOCH, FOREVER, Window, day_around, months_around


@dataclass(frozen=True, slots=True)
class Term:
    """A stretch of one plan, which lasts until the next term starts. Equal terms give the same rights."""

    starts_at: datetime = field(compare=False)
    # None is whichever plan the catalogue names as its default.
    plan: str | None = None
    # None follows the catalogue file; a subscriber keeps the version they bought.
    version: int | None = None
    subscription_id: str | None = None
    interval: Interval | None = None
    anchor: datetime = EPOCH
    trial: bool = False
    # A trial that a payer was given as a favour, in which overage goes on.
    free_time: bool = False
    # Whether the subscription can carry metered prices.
    metered: bool = False
    included: Allowances = field(default_factory=dict)
    # Quantities, of which none is 0.
    addons: dict[str, int] = field(default_factory=dict)
    # Terms in one series share their windows. A new series opens a fresh window.
    series: int = field(default=0, compare=False)

    @property
    def is_assigned(self) -> bool:
        return self.plan is not None and self.subscription_id is None

    @property
    def has_overage(self) -> bool:
        return self.subscription_id is not None and (self.free_time or not self.trial)

    @property
    def offer(self) -> Offer | None:
        if not (self.plan and self.version and self.interval):
            return None
        return Offer(plan=self.plan, version=self.version, interval=self.interval, addons=self.addons)

    @property
    def cycle(self) -> tuple[str | None, Interval | None, datetime, bool]:
        return self.subscription_id, self.interval, self.anchor, self.trial


_FIRST_TERM = Term(starts_at=EPOCH)


@dataclass(frozen=True, slots=True)
class Timeline:
    """Terms in order, those known ahead included. Before the first, the account is on the default plan."""

    terms: tuple[Term, ...] = ()
    # Nearly every event falls in the same window as the one before.
    _last_windows: dict[Resets, Window] = field(default_factory=dict, init=False, compare=False, repr=False)

    def term_at(self, moment: datetime) -> Term:
        for term in reversed(self.terms):
            if term.starts_at <= moment:
                return term
        return _FIRST_TERM

    def next_change(self, now: datetime) -> Term | None:
        return next((term for term in self.terms if term.starts_at > now), None)

    def changes_since(self, moment: datetime, window: Window, now: datetime) -> tuple[Term, ...]:
        """The terms that have begun in this window after the moment."""
        later = (term for term in self.terms if moment < term.starts_at <= now)
        return tuple(term for term in later if term.series == window.series and term.starts_at < window.end)

    def terms_in(self, window: Window) -> list[Term]:
        """The window's own terms: the one in force as it opens, and those that begin in it."""
        own = [term for term in self.terms if term.series == window.series and term.starts_at < window.end]
        return own[max(0, sum(term.starts_at <= window.start for term in own) - 1) :]

    def plan_changes_by(self, moment: datetime) -> int:
        sold = ((term.plan, term.version) for term in (_FIRST_TERM, *self.terms) if term.starts_at <= moment)
        return sum(before != after for before, after in pairwise(sold))

    def month_around(self, moment: datetime, series: int) -> tuple[datetime, datetime]:
        """As it would run, were nothing to cut it short."""
        return months_around(moment, self.first_term_of(series).anchor)

    def window_at(self, moment: datetime, resets: Resets = "monthly") -> Window:
        if resets == "never":
            return FOREVER
        term, last = self.term_at(moment), self._last_windows.get(resets)
        if last and last.series == term.series and last.start <= moment < last.end:
            return last
        start, end = day_around(moment) if resets == "daily" else months_around(moment, term.anchor)
        opened, closed = self._span(term.series)
        window = self._last_windows[resets] = Window(term.series, max(start, opened), min(end, closed))
        return window

    def first_term_of(self, series: int) -> Term:
        return next((term for term in self.terms if term.series == series), _FIRST_TERM)

    def monthly_window(self, series: int, start: datetime) -> Window:
        if (last := self._last_windows.get("monthly")) and last[:2] == (series, start):
            return last
        _, end = months_around(start, self.first_term_of(series).anchor)
        return Window(series, start, max(start, min(end, self._span(series)[1])))

    def subscription_windows(self, now: datetime) -> Iterator[Window]:
        """Every monthly window of a subscription that has begun."""
        return self._windows([term for term in self.terms if term.subscription_id], now)

    def windows_of(self, term: Term, now: datetime) -> Iterator[Window]:
        """Those of the term's subscription that are paid for or, of an assigned plan, those of its series."""
        if term.subscription_id is None:
            assigned = [each for each in self.terms if each.is_assigned and each.series == term.series]
            return self._windows(assigned, now, since=self.window_at(assigned[0].starts_at).start if assigned else now)
        own = (each for each in self.terms if each.subscription_id == term.subscription_id)
        return self._windows([each for each in own if each.has_overage], now)

    def _windows(self, terms: Sequence[Term], now: datetime, since: datetime = EPOCH) -> Iterator[Window]:
        for series in dict.fromkeys(term.series for term in terms):
            start, closed = self._span(series)
            start = max(start, since)
            while start <= now and start < closed:
                window = self.monthly_window(series, start)
                yield window
                start = window.end

    def _span(self, series: int) -> tuple[datetime, datetime]:
        opened, closed = (EPOCH if series == 0 else None), END_OF_TIME
        previous = 0
        for term in self.terms:
            if term.series == series:
                opened, closed = opened or term.starts_at, END_OF_TIME
            elif previous == series:
                closed = term.starts_at
            previous = term.series
        return opened or EPOCH, closed

    def rewritten(self, intended: Sequence[Term], now: datetime) -> "Timeline":
        """Keeps the past, and makes present and future follow `intended`, which starts at or before now."""
        terms = [term for term in self.terms if term.starts_at <= now]
        for term in (Timeline(tuple(intended)).term_at(now), *(t for t in intended if t.starts_at > now)):
            last = terms[-1] if terms else _FIRST_TERM
            if term == last:
                continue
            series = self._series_for(term, last, terms)
            # Only a fresh series is dated back; within one, a change counts from when we learn of it.
            is_fresh = series != 0 and all(earlier.series != series for earlier in terms)
            # Another interval in a trial moves no date in Stripe, and dating it back would replace the whole trial.
            is_same_trial = term.trial and replace(last, interval=term.interval).cycle == term.cycle
            starts_at = max(term.starts_at, last.starts_at if is_fresh and not is_same_trial else now)
            terms.append(replace(term, starts_at=starts_at, series=series))
        return Timeline(tuple(terms))

    @staticmethod
    def _series_for(term: Term, last: Term, earlier: list[Term]) -> int:
        # A subscription that lapses and is then paid returns to its own windows.
        for candidate in earlier if term.subscription_id else [last]:
            if candidate.cycle == term.cycle:
                return candidate.series
        return max((term.series for term in earlier), default=0) + 1
