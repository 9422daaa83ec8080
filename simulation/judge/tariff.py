"""The judge's own reading of a catalogue file, in a currency with two decimals."""

import tomllib
from fractions import Fraction

from simulation.judge.arithmetic import DAY, MONTHS


class Tariff:
    def __init__(self, text):
        file = tomllib.loads(text)
        self.plans, self.meters, self.packs = file["plans"], file["meters"], file.get("packs", {})
        self.default_plan = file["default_plan"]
        self.refuses_downgrades = file.get("downgrades") == "refuse"
        self.grace = file.get("grace_days") and file["grace_days"] * DAY
        self.meter_of = {event: key for key, meter in self.meters.items() for event in (key, *meter.get("events", ()))}
        self.offers = [(plan, interval) for plan, terms in self.plans.items() for interval in terms.get("price", ())]

    def price(self, plan, interval):
        return int(Fraction(self.plans[plan]["price"][interval]) * 100)

    def pack_price(self, pack):
        return int(Fraction(self.packs[pack]["price"]) * 100)

    def allowance(self, plan, meter):
        included = self.plans[plan]["included"][meter]
        return None if included == "unlimited" else Fraction(included)

    def rate(self, plan, event):
        """Its name and its cents per unit, or None."""
        rates = self.plans[plan].get("overage", {})
        name = event if event in rates else self.meter_of[event]
        return (name, Fraction(rates[name]) * 100) if name in rates else None

    def trial(self, plan):
        return self.plans[plan].get("trial_days", 0) * DAY

    def is_downgrade(self, present, wanted):
        rank = list(self.plans).index
        return rank(wanted[0]) < rank(present[0]) or MONTHS[wanted[1]] < MONTHS[present[1]]
