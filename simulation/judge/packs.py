"""A pack, from its purchase until it is spent, expires or is taken back."""

from collections import Counter
from fractions import Fraction

from simulation.judge.arithmetic import months_after, nearest


class Pack:
    def __init__(self, tariff, name, granted_at):
        table = tariff.packs[name]
        self.price, self.granted_at = tariff.pack_price(name), granted_at
        self.expires_at = (months := table.get("expires_after_months")) and months_after(granted_at, months)
        self.left = dict(table["grants"])
        self._grants, self._taken_back = table["grants"], Counter()

    def covers(self, moment):
        return self.granted_at <= moment and not self.has_expired(moment)

    def has_expired(self, moment):
        return bool(self.expires_at and self.expires_at <= moment)

    def take_back(self, cents_in_all):
        """A smaller sum than before, as after a dispute that was won, gives units back."""
        for meter, added in self._grants.items():
            due = nearest(added * Fraction(cents_in_all, self.price))
            units = min(due - self._taken_back[meter], self.left[meter])
            self.left[meter] -= units
            self._taken_back[meter] += units


def draw_from(packs, meter, units):
    for pack in sorted(packs, key=lambda pack: (pack.expires_at is None, pack.expires_at or pack.granted_at)):
        drawn = min(units, pack.left[meter])
        pack.left[meter] -= drawn
        units -= drawn
