"""What a total is made of, line by line, so that a customer can check it by hand."""

from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING
from typing import NamedTuple

from tempobill.api.page import formats
from tempobill.billing.catalog.plans import Deal, Interval, Plan
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import EXACT
from tempobill.billing.usage.overage import CREDIT, Overage

_TIMES = "\N{MULTIPLICATION SIGN}"


class Line(NamedTuple):
    what: str
    working: str
    cents: int


def recurring(plan: Plan, deal: Deal, interval: Interval, addons: Mapping[str, int], currency: str) -> list[Line]:
    lines = [Line(plan.name, "", deal.prices[interval])]
    for key, addon in deal.addons.items():
        if quantity := addons.get(key):
            working = f"{formats.number(quantity)} {_TIMES} {formats.money(addon.prices[interval], currency)}"
            lines.append(Line(plan.addon_name(key), working, quantity * addon.prices[interval]))
    return lines


def overage(owed: list[Overage], book: PriceBook, plan: Plan, currency: str) -> Iterator[Line]:
    """Units keep the price of the plan that they were used on, so a line from another plan says which."""
    ranks = {key: rank for rank, key in enumerate(book.catalog.plans)}
    priced = (line for line in owed if line.units and line.key.rate_key != CREDIT)
    for line in sorted(priced, key=lambda line: (ranks.get(line.key.plan, -1), line.key.rate, line.key.tier or 0)):
        parts = [formats.rate_name(line.key.rate, book.catalog)]
        if line.key.tier:
            rate = book.version(line.key.plan, line.key.version).deal.rates[line.key.rate]
            parts.append(formats.tier_range(rate, line.key.tier - 1))
        if line.key.plan != plan.key:
            other = book.catalog.plans.get(line.key.plan)
            parts.append(f"on {other.name if other else formats.label(line.key.plan)}")
        yield Line(", ".join(parts), _working(line, currency), line.owed_cents)
    if credit := sum(line.owed_cents for line in owed if line.key.rate_key == CREDIT):
        yield Line("Included spend", "", credit)


def _working(line: Overage, currency: str) -> str:
    units, price, per = formats.number(line.units), formats.money(line.cents_per_unit, currency), line.per
    if line.rounds_up:
        blocks = EXACT.divide(line.units, per).to_integral_value(ROUND_CEILING)
        return f"{units} in blocks of {formats.number(per)}: {formats.number(blocks)} {_TIMES} {price}"
    return f"{units} {_TIMES} {price}" + (f" per {formats.number(per)}" if per != 1 else "")
