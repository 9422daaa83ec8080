"""Where an account's meters stand at one moment: the figures behind usage, credits and compute."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Literal

from tempobill.billing.catalog.plans import Compute, Meter
from tempobill.billing.money import ZERO
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import UsageEvent, place
from tempobill.billing.usage.overage import Overage
from tempobill.billing.usage.rating import Counter
from tempobill.billing.windows import Window

Level = Literal["normal", "warning", "throttled", "blocked"]
LEVELS: tuple[Level, ...] = ("normal", "warning", "throttled", "blocked")


@dataclass(frozen=True)
class MeterStatement:
    meter: Meter
    window: Window
    # The allowance, with what was carried into the window.
    limit: Decimal | None
    carried: Decimal
    counter: Counter
    held: Decimal
    held_from_packs: Decimal
    # Of the allowance, and of packs. What is held is not among them.
    remaining: Decimal | None
    unspent_pack_units: Decimal
    overage: Sequence[Overage]
    # Whether use goes on when allowance and packs run out: as overage, or on the account's own key.
    has_overage_room: bool
    exempt: bool

    @property
    def overage_units(self) -> Decimal:
        return sum((line.units for line in self.overage), ZERO)

    @property
    def overage_cents(self) -> int:
        return sum(line.owed_cents for line in self.overage)

    @property
    def is_blocked(self) -> bool:
        return self.remaining == 0 and not (self.unspent_pack_units or self.has_overage_room or self.exempt)

    def level(self, compute: Compute, *, has_packs: bool) -> Level:
        if self.limit is None or self.remaining is None or self.exempt:
            return "normal"
        spent = (self.limit - self.remaining) * 100
        if spent < self.limit * compute.warn_at_percent:
            return "normal"
        if has_packs or spent < self.limit * compute.throttle_at_percent:
            return "warning"
        return "blocked" if self.is_blocked else "throttled"


def meter_statements(books: Books, now: datetime) -> dict[str, MeterStatement]:
    account, free = books.account, books.with_holds_drawn(now) if books.held else books
    term, spending = account.timeline.term_at(now), free.spending(now)
    deal, cap = books.prices.deal_of(term), account.spend_cap_cents
    rates = deal.rates if term.has_overage and not account.is_in_arrears(now) else {}
    credit = deal.usage_credit if deal.usage_credit and spending.credit_left(term, now) else None
    statements = {}
    for placement in books.placements_at(now):
        meter, key = placement.meter, placement.counter
        assert meter and key
        limit, remaining = free.room(placement, now)
        lines = (line for line in books.spending(now).lines if line.meter == meter.key)
        is_under_cap = cap is None or spending.owed_cents < cap or bool(credit and credit.covers(meter.key))
        statements[meter.key] = MeterStatement(
            meter=meter,
            window=account.timeline.window_at(now, meter.resets),
            limit=limit,
            carried=books.rollover(placement, now).carried,
            counter=books.counters.get(key) or Counter(),
            held=books.held.of_meter(meter.key) if books.held else ZERO,
            remaining=remaining,
            unspent_pack_units=_unspent(free, meter, now),
            held_from_packs=_unspent(books, meter, now) - _unspent(free, meter, now),
            overage=sorted(lines, key=lambda line: (line.key.plan, line.key.rate, line.key.tier or 0)),
            has_overage_room=is_under_cap and any(event in rates for event in meter.events),
            exempt=meter.byok_exempt and account.byok_provider is not None,
        )
    return statements


def units_left(books: Books, meter: str, now: datetime) -> Decimal | None:
    """Of the allowance and packs together, less what is held. None is unlimited."""
    placement = place(UsageEvent(books.account.id, meter), books.account, books.prices, now)
    if (left := books.room(placement, now).left) is None or placement.meter is None:
        return None
    held = books.held.of_meter(meter) if books.held else ZERO
    return max(ZERO, left + _unspent(books, placement.meter, now) - held)


def _unspent(books: Books, meter: Meter, now: datetime) -> Decimal:
    return sum((grant.remaining for grant in books.grants if grant.meter == meter.key and grant.is_valid_at(now)), ZERO)
