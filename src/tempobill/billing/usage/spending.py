"""An account's overage while events are rated: the rate in force, the included spend, and the spend cap."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO
from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.usage.allowances import credit_cents
from tempobill.billing.usage.overage import CREDIT, Overage, OverageKey
from tempobill.billing.usage.rating import OverageRoom
from tempobill.billing.usage.tab import Shares, Tab
from tempobill.billing.windows import Window


@dataclass(slots=True)
class Spending:
    book: PriceBook
    timeline: Timeline
    window: Window
    # Of this window, and others.
    overage: dict[OverageKey, Overage]
    _tabs: dict[tuple[str, int, str], Tab] = field(default_factory=dict)

    @property
    def lines(self) -> list[Overage]:
        window = self.window[:2]
        return [line for key, line in self.overage.items() if key[:2] == window]

    @property
    def owed_cents(self) -> int:
        return sum(line.owed_cents for line in self.lines)

    def room(
        self, event: str, meter: Meter, terms: Sequence[Term], from_allowance: Decimal, cap: int | None, now: datetime
    ) -> OverageRoom | None:
        """At the cheapest of the terms' rates."""
        tabs = [tab for term in terms if (tab := self._tab(event, meter, term))]
        if not tabs:
            return None
        tab, count = tabs[0], ZERO
        if len(tabs) > 1 or tab.rate.is_tiered:
            count = from_allowance + sum(line.units for line in self.lines if line.meter == meter.key)
            tab = min(tabs, key=lambda each: each.rate.cents_after(count))
        if cap is None:
            return OverageRoom(tab, count, None)
        # Included spend adds nothing to the bill, so it is there even under a cap that has been lowered below it.
        credit = self._credit_left(tab.lines[0], now)
        return OverageRoom(tab, count, max(0, cap - self.owed_cents) + credit if credit else cap - self.owed_cents)

    def add(self, shares: Shares, moment: datetime, now: datetime) -> list[tuple[OverageKey, Decimal]]:
        """Returns what was added to each line, the included spend's among them."""
        first = shares[0][0]
        credit_left = self._credit_left(first, now)
        before = sum(line.owed_cents for line, _ in shares) if credit_left else 0
        for line, units in shares:
            line.add(units, moment)
            self.overage[line.key] = line
        added = [(line.key, units) for line, units in shares]
        if credit_left and (cents := min(credit_left, sum(line.owed_cents for line, _ in shares) - before)):
            key = first.key._replace(rate_key=CREDIT)
            blank = Overage(key, "", first.subscription_id, Decimal(-1), False, moment)
            self.overage.setdefault(key, blank).add(Decimal(cents), moment)
            added.append((key, Decimal(cents)))
        return added

    def credit_left(self, term: Term, now: datetime) -> int:
        """Like an allowance, it is shared by the window's plans. A late event may draw what a later one has left."""
        if self.book.deal_of(term).usage_credit is None:
            return 0
        drawn = {line.key[2:4]: int(line.units) for line in self.lines if line.key.rate_key == CREDIT}
        begun = (each for each in self.timeline.terms_in(self.window) if term.starts_at <= each.starts_at <= now)
        own = credit_cents(self.book, self.timeline, term, self.window)
        most = max([own, *(credit_cents(self.book, self.timeline, each, self.window) for each in begun)])
        return max(0, min(own - drawn.get((term.plan or "", term.version or 0), 0), most - sum(drawn.values())))

    def _credit_left(self, line: Overage, now: datetime) -> int:
        sold = line.key.plan, line.key.version
        credit = self.book.version(*sold).deal.usage_credit
        if credit is None or not credit.covers(line.meter):
            return 0
        term = next(each for each in self.timeline.terms_in(self.window) if (each.plan, each.version) == sold)
        return self.credit_left(term, now)

    def _tab(self, event: str, meter: Meter, term: Term) -> Tab | None:
        if not (term.has_overage and term.subscription_id and term.plan and term.version):
            return None
        version = self.book.version(term.plan, term.version)
        if (rate_key := version.deal.rate_key(event, meter)) is None:
            return None
        if tab := self._tabs.get((term.plan, term.version, rate_key)):
            return tab
        rate, offer, lines = version.deal.rates[rate_key], term.offer if term.metered else None, []
        metered = offer is not None and rate_key in self.book.metered_prices(offer)
        began = max(self.window.start, term.starts_at)
        for index, tier in enumerate(rate.tiers):
            name = f"{rate_key}#{index + 1}" if rate.is_tiered else rate_key
            key = OverageKey(self.window.series, self.window.start, term.plan, term.version, name)
            lines.append(
                self.overage.get(key)
                or Overage(key, meter.key, term.subscription_id, tier.cents, metered, began, rate.per, rate.rounds_up)
            )
        tab = self._tabs[term.plan, term.version, rate_key] = Tab(rate, lines, meter.smallest_unit)
        return tab
