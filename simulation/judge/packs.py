"""A pack, from its purchase until it is spent, expires or is taken back."""

from collections import Counter
from fractions import Fraction

from simulation.judge.arithmetic import DAY, months_after, nearest
from simulation.judge.tariff import cents


class Pack:
    def __init__(self, tariff, name, granted_at, quantity=1):
        self._tariff, self._table = tariff, (tariff.packs | tariff.signup_packs)[name]
        self.price, self.granted_at = cents(self._table.get("price", 0)) * quantity, granted_at
        self._grants = {meter: units * quantity for meter, units in self._table["grants"].items()}
        self.left, self._taken_back = dict(self._grants), Counter()

    def __copy__(self):
        twin = object.__new__(Pack)
        vars(twin).update(vars(self), left=dict(self.left))
        return twin

    @property
    def expires_at(self):
        if days := self._table.get("expires_after_days"):
            return self.granted_at + days * DAY
        return (months := self._table.get("expires_after_months")) and months_after(self.granted_at, months)

    def has_begun(self, moment):
        """A sign-up grant also pays for events that are stamped before the account's first write."""
        return self.granted_at <= moment or not self.price

    def covers(self, moment):
        return self.has_begun(moment) and not self.has_expired(moment)

    def has_expired(self, moment):
        return bool(self.expires_at and self.expires_at <= moment)

    def take_back(self, cents_in_all):
        """A smaller sum than before, as after a dispute that was won, gives units back."""
        for meter, added in self._grants.items():
            step = self._tariff.smallest_unit(meter)
            due = nearest(added * Fraction(cents_in_all, self.price) / step) * step
            units = min(due - self._taken_back[meter], self.left[meter])
            self.left[meter] -= units
            self._taken_back[meter] += units


def draw_from(packs, meter, units):
    for pack in sorted(packs, key=lambda pack: (pack.expires_at is None, pack.expires_at or pack.granted_at)):
        drawn = min(units, pack.left[meter])
        pack.left[meter] -= drawn
        units -= drawn
