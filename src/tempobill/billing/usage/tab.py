"""Runs up overage at one rate: which tier each unit goes to, and how many fit under the spend cap."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal

from tempobill.billing.catalog.rates import Rate
from tempobill.billing.money import EXACT, ZERO
from tempobill.billing.usage.overage import Overage

Shares = tuple[tuple[Overage, Decimal], ...]


@dataclass(slots=True)
class Tab:
    rate: Rate
    # One for each tier. Each becomes a line of an invoice.
    lines: list[Overage]
    smallest_unit: Decimal

    def share_out(self, units: Decimal, count: Decimal, most_cents: int | None) -> Shares:
        """As many of the units as cost no more than this, once the meter has counted so many. Nothing is changed."""
        rate = self.rate
        if most_cents is None and not (rate.is_tiered or rate.rounds_up):
            return ((self.lines[0], units),)
        taken = dict.fromkeys(range(len(self.lines)), ZERO)
        for tier, line in enumerate(self.lines) if rate.rounds_up else ():
            # A block that has been started is paid for, at the tier of its first unit.
            taken[tier] = paid_for = min(units, _whole(line.units, rate.per) - line.units)
            units, count = units - paid_for, count + paid_for
        while units:
            tier = rate.tier_after(count)
            line, up_to = self.lines[tier], rate.tiers[tier].up_to
            wanted = units
            if up_to is not None:
                wanted = min(units, _whole(up_to - count, rate.per) if rate.rounds_up else up_to - count)
            fitting = wanted
            if most_cents is not None:
                so_far = line.units + taken[tier]
                fitting = min(
                    wanted, self._most_units(line, line.cost_of(so_far) + most_cents, wanted + so_far) - so_far
                )
                fitting = max(ZERO, fitting)
                most_cents -= line.cost_of(so_far + fitting) - line.cost_of(so_far)
            taken[tier] += fitting
            units, count = units - fitting if fitting == wanted else ZERO, count + fitting
        return tuple((self.lines[tier], share) for tier, share in taken.items() if share)

    def _most_units(self, line: Overage, cents: int, wanted: Decimal) -> Decimal:
        """The most that the line can hold in all, and cost no more."""
        if not line.cents_per_unit or line.cost_of(wanted) <= cents:
            return wanted
        step = line.per if line.rounds_up else self.smallest_unit
        too_many = EXACT.divide(EXACT.multiply(cents + Decimal("0.5"), line.per), line.cents_per_unit)
        return _whole(too_many, step) - step


def _whole(units: Decimal, block: Decimal) -> Decimal:
    return EXACT.multiply(EXACT.divide(units, block).to_integral_value(ROUND_CEILING), block)
