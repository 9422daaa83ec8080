"""Revenue before and after a draft, summed one account at a time."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import SetupError
from tempobill.billing.what_if.draft import Draft
from tempobill.billing.what_if.history import History
from tempobill.billing.what_if.rerating import Bill, as_recorded, rerated


class Revenue(NamedTuple):
    currency: str
    # None is all of them.
    plan: str | None
    accounts: int
    before_cents: int
    after_cents: int
    difference_cents: int


class AccountChange(NamedTuple):
    account_id: str
    currency: str
    plan: str
    before_cents: int
    after_cents: int
    difference_cents: int
    refused_events: int
    reasons: list[str]
    first_refused_at: datetime | None


class Findings(NamedTuple):
    events: int
    accounts: int
    accounts_changed: int
    accounts_at_a_wall: int
    # Those whose month the catalogue in force does not reproduce either, so that their change is an estimate.
    accounts_estimated: int
    # One for each currency.
    totals: list[Revenue]
    plans: list[Revenue]
    largest_changes: list[AccountChange]
    walls: list[AccountChange]


@dataclass
class Comparison:
    draft: Draft
    # How many accounts each list holds.
    top: int
    unlimited: bool = False
    _counts: Counter[str] = field(default_factory=Counter)
    _revenue: dict[tuple[str, str | None], Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    _largest_changes: list[AccountChange] = field(default_factory=list)
    _walls: list[AccountChange] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._in_force = Draft(self.draft.in_force, self.draft.in_force.catalog)

    def follow(self, in_force: PriceBook) -> None:
        """A contract may be agreed while the replay runs."""
        if in_force is not self.draft.in_force:
            if in_force.catalog != self.draft.in_force.catalog:
                raise SetupError("A catalogue was applied during the replay. Run it again.")
            self.draft, self._in_force = replace(self.draft, in_force=in_force), Draft(in_force, in_force.catalog)

    def add(self, history: History, on_progress: Callable[[float], None]) -> None:
        """`on_progress` is told each further share of this account that has been done."""
        before = as_recorded(history, self._in_force)
        after = self._after(history, before, lambda events: on_progress(events / history.event_count / 2))
        if not (history.event_count or before.cents or after.cents):
            return
        catalog, account = self._in_force.catalog, history.account
        currency = account.currency or catalog.currency
        last_plan = account.timeline.term_at(history.end - history.end.resolution).plan or catalog.default_plan
        for plan in {*before.cents, *after.cents} or {last_plan}:
            self._revenue[currency, plan].update(accounts=1, before=before.cents[plan], after=after.cents[plan])
        was, becomes, refused = before.cents.total(), after.cents.total(), after.refused.total()
        self._revenue[currency, None].update(accounts=1, before=was, after=becomes)
        self._counts.update(events=history.event_count, accounts=1, changed=was != becomes, walled=refused > 0)
        figures = was, becomes, becomes - was, refused, sorted(after.refused), after.first_refused_at
        change = AccountChange(account.id, currency, last_plan, *figures)
        if was != becomes:
            # Amounts in two currencies cannot be ranked together, so each has its own list.
            rivals = [each for each in (*self._largest_changes, change) if each.currency == currency]
            others = [each for each in self._largest_changes if each.currency != currency]
            self._largest_changes = others + sorted(rivals, key=lambda each: -abs(each.difference_cents))[: self.top]
        if refused:
            self._walls = sorted([*self._walls, change], key=lambda each: -each.refused_events)[: self.top]

    def _after(self, history: History, before: Bill, on_progress: Callable[[int], None]) -> Bill:
        """Some things are not recorded, such as when an unpaid invoice stopped overage. They are not the draft's doing.

        So a month that comes out differently is also rated under the catalogue in force, and only the gap counts.
        """
        after = rerated(history, self.draft, unlimited=self.unlimited, on_progress=on_progress)
        if after == before:
            return after
        control = rerated(history, self._in_force, unlimited=self.unlimited, on_progress=on_progress)
        if control != before:
            self._counts["estimated"] += 1
            after.cents.update(before.cents)
            after.cents.subtract(control.cents)
            after.cents, after.refused = +after.cents, after.refused - control.refused
        return after if after.refused else Bill(after.cents)

    def findings(self) -> Findings:
        ranks = {plan: rank for rank, plan in enumerate(self._in_force.catalog.plans)}
        revenue = [
            Revenue(currency, plan, sums["accounts"], sums["before"], sums["after"], sums["after"] - sums["before"])
            for (currency, plan), sums in self._revenue.items()
        ] or [Revenue(self._in_force.catalog.currency, None, 0, 0, 0, 0)]
        revenue.sort(key=lambda each: (each.currency, ranks.get(each.plan or "", len(ranks))))
        return Findings(
            events=self._counts["events"],
            accounts=self._counts["accounts"],
            accounts_changed=self._counts["changed"],
            accounts_at_a_wall=self._counts["walled"],
            accounts_estimated=self._counts["estimated"],
            totals=[each for each in revenue if each.plan is None],
            plans=[each for each in revenue if each.plan],
            largest_changes=sorted(self._largest_changes, key=lambda each: each.currency),
            walls=self._walls,
        )
