"""The judge's own reading of a catalogue file, in a currency with two decimals."""

import tomllib
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from simulation.judge.arithmetic import DAY, MONTHS


class Rate(NamedTuple):
    cents: Fraction
    name: str


@dataclass(frozen=True, eq=False)
class Plan:
    """One version of a plan, which its subscribers keep."""

    key: str
    rank: int
    table: dict

    @property
    def trial(self):
        return self.table.get("trial_days", 0) * DAY

    def allowance(self, meter):
        included = self.table["included"][meter]
        return None if included == "unlimited" else Fraction(included)

    def rate(self, event, meter):
        rates = self.table.get("overage", {})
        name = event if event in rates else meter
        return Rate(Fraction(rates[name]) * 100, name) if name in rates else None


class Offer(NamedTuple):
    plan: Plan
    interval: str

    def __str__(self):
        return f"{self.plan.key} {self.interval} at {self.price}"

    @property
    def price(self):
        return int(Fraction(self.plan.table["price"][self.interval]) * 100)

    def is_below(self, other):
        return self.plan.rank < other.plan.rank or MONTHS[self.interval] < MONTHS[other.interval]


class Tariff:
    def __init__(self, text):
        file = tomllib.loads(text)
        self.currency, self.meters, self.packs = file["currency"], file["meters"], file.get("packs", {})
        self.refuses_downgrades = file.get("downgrades") == "refuse"
        self.grace = file.get("grace_days") and file["grace_days"] * DAY
        self.meter_of = {event: key for key, meter in self.meters.items() for event in (key, *meter.get("events", ()))}
        self.plans = {}
        self.revise(text)
        self.default_plan = self.plans[file["default_plan"]]

    @property
    def offers(self):
        return [Offer(plan, interval) for plan in self.plans.values() for interval in plan.table.get("price", ())]

    def revise(self, text):
        """Each plan that has changed gets a new version."""
        for rank, (key, table) in enumerate(tomllib.loads(text)["plans"].items()):
            if key not in self.plans or self.plans[key].table != table:
                self.plans[key] = Plan(key, rank, table)

    def pack_price(self, pack):
        return int(Fraction(self.packs[pack]["price"]) * 100)
