"""A rate for overage, and the bill that one window runs up."""

import math
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from simulation.judge.arithmetic import nearest


class Rate(NamedTuple):
    name: str
    # Each one's last unit, and its cents for `per` units.
    tiers: tuple
    per: int = 1
    rounds_up: bool = False

    @property
    def is_flat(self):
        return len(self.tiers) == 1 and not self.rounds_up

    def tier_after(self, count):
        return next(number for number, (last, _) in enumerate(self.tiers) if count < last)

    def unit_cents(self, count=0):
        return self.tiers[self.tier_after(count)][1] / self.per

    def line_cents(self, tier, units):
        blocks = Fraction(units) / self.per
        return nearest((math.ceil(blocks) if self.rounds_up else blocks) * self.tiers[tier][1])


def read_rate(name, written):
    table = written if isinstance(written, dict) else {"price": written}
    tiers = tuple((tier.get("up_to", math.inf), Fraction(tier["price"]) * 100) for tier in table.get("tiers", [table]))
    return Rate(name, tiers, table.get("per", 1), table.get("round") == "up")


@dataclass(frozen=True)
class Bill:
    # The units at each plan, rate and tier.
    lines: Counter = field(default_factory=Counter)
    # The included spend that each plan has drawn, in cents.
    credits: Counter = field(default_factory=Counter)

    @property
    def gross(self):
        return sum(rate.line_cents(tier, units) for (_, rate, tier), units in self.lines.items())

    @property
    def owed(self):
        return self.gross - self.credits.total()

    def paid_for(self, plan, rate):
        """By line, what is left of a block that has been started."""
        own = (line for line in self.lines if line[:2] == (plan, rate) and rate.rounds_up)
        return {line: -self.lines[line] % rate.per for line in own}

    def plus(self, plan, rate, units, count, credit_left):
        """With so many more units, after the meter has counted `count`."""
        lines, end = self.lines.copy(), count + units
        for line, spare in self.paid_for(plan, rate).items():
            lines[line] += (taken := min(spare, end - count))
            count += taken
        while count < end:
            tier = rate.tier_after(count)
            lines[plan, rate, tier] += (
                taken := min(end - count, rate.per if rate.rounds_up else rate.tiers[tier][0] - count)
            )
            count += taken
        return Bill(lines, self.credits + Counter({plan: min(credit_left, Bill(lines).gross - self.gross)}))
