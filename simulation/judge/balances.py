"""One account's allowances, packs and overage."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction

from simulation.judge.arithmetic import months_after, nearest, whole_months
from simulation.judge.contract import Contract


@dataclass
class Pack:
    name: str
    granted_at: datetime
    expires_at: datetime | None
    left: dict
    taken_back: Counter

    def covers(self, moment):
        return self.granted_at <= moment and not (self.expires_at and self.expires_at <= moment)


class Balances:
    def __init__(self, tariff):
        self.tariff = tariff
        self.contract = Contract(tariff)
        self.packs = {}
        self.spend_cap = None
        self.has_own_key = False
        self.held = Counter()
        self._drawn = Counter()
        self._overage = Counter()

    def owed_cents(self):
        """Once every window with usage is over."""
        packs = sum(self.tariff.pack_price(pack.name) for pack in self.packs.values())
        return sum(self.contract.fees) + packs + _cents(self._overage)

    def allowance_left(self, meter, moment):
        allowance = self.tariff.allowance(self.contract.term_at(moment)[0], meter)
        if allowance is None:
            return None
        is_held = self.tariff.meters[meter]["resets"] == "never"
        return max(0, allowance - (self.held[meter] if is_held else self._drawn[self._window(meter, moment)]))

    def use(self, event, quantity, moment, *, enforce=True):
        """The error code, or the units drawn from allowance, packs and overage. A seat's are not told apart."""
        meter = self.tariff.meter_of[event]
        left = self.allowance_left(meter, moment)
        if self.tariff.meters[meter]["resets"] == "never":
            if enforce and left is not None and quantity > left:
                return "limit_exceeded"
            self.held[meter] += quantity
            return "held"
        if self.has_own_key and self.tariff.meters[meter].get("byok_exempt"):
            return 0, 0, 0
        from_allowance = quantity if left is None else min(quantity, left)
        packs = [pack for pack in self.packs.values() if pack.covers(moment) and pack.left.get(meter)]
        from_packs = min(quantity - from_allowance, sum(pack.left[meter] for pack in packs))
        overage = quantity - from_allowance - from_packs
        if overage and (refusal := self._add_overage(event, overage, moment)):
            if enforce:
                return refusal
            overage = 0
        self._drawn[self._window(meter, moment)] += from_allowance
        to_draw = from_packs
        for pack in sorted(packs, key=lambda pack: (pack.expires_at is None, pack.expires_at or pack.granted_at)):
            drawn = min(to_draw, pack.left[meter])
            pack.left[meter] -= drawn
            to_draw -= drawn
        return from_allowance, from_packs, overage

    def grant(self, pack_id, name, granted_at):
        terms = self.tariff.packs[name]
        expires_at = (months := terms.get("expires_after_months")) and months_after(granted_at, months)
        self.packs[pack_id] = Pack(name, granted_at, expires_at, dict(terms["grants"]), Counter())

    def refund(self, pack_id, cents_in_all):
        pack = self.packs[pack_id]
        share = Fraction(cents_in_all, self.tariff.pack_price(pack.name))
        for meter, added in self.tariff.packs[pack.name]["grants"].items():
            units = min(nearest(added * share) - pack.taken_back[meter], pack.left[meter])
            pack.left[meter] -= units
            pack.taken_back[meter] += units

    def _add_overage(self, event, units, moment):
        plan, cycle = self.contract.term_at(moment)
        if not (cycle.bills_overage and (rate := self.tariff.rate(plan, event))):
            return "limit_exceeded"
        month = cycle, whole_months(cycle.anchor, moment)
        added = Counter({(month, plan, *rate): units})
        in_month = Counter({key: so_far for key, so_far in self._overage.items() if key[0] == month})
        if self.spend_cap is not None and _cents(in_month + added) > self.spend_cap:
            return "spend_cap_reached"
        self._overage += added
        return None

    def _window(self, meter, moment):
        _, cycle = self.contract.term_at(moment)
        is_daily = self.tariff.meters[meter]["resets"] == "daily"
        return meter, cycle, moment.date() if is_daily else whole_months(cycle.anchor, moment)


def _cents(overage):
    return sum(nearest(units * cents_per_unit) for (*_, cents_per_unit), units in overage.items())
