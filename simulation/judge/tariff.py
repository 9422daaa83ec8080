"""The judge's own reading of a catalogue file, in one of its currencies, which has two decimals."""

import math
import tomllib
from dataclasses import dataclass
from fractions import Fraction
from types import MappingProxyType
from typing import NamedTuple

from simulation.judge.arithmetic import DAY, MONTHS
from simulation.judge.rates import read_rate


@dataclass(frozen=True, eq=False)
class Plan:
    """One version of a plan, which its subscribers keep."""

    key: str
    rank: int
    table: dict

    @property
    def trial(self):
        return self.table.get("trial_days", 0) * DAY

    @property
    def addons(self):
        return self.table.get("addons", {})

    @property
    def is_contract(self):
        return self.table.get("listed") is False

    @property
    def credit_cents(self):
        credit = self.table.get("usage_credit", 0)
        return cents(credit["amount"] if isinstance(credit, dict) else credit)

    def has_credit_for(self, meter):
        credit = self.table.get("usage_credit")
        return meter in credit["meters"] if isinstance(credit, dict) else bool(credit)

    def allowance(self, meter, addons=None):
        included = self.table["included"][meter]
        added = (self.addons[key].get("grants", {}).get(meter, 0) * count for key, count in (addons or {}).items())
        return None if included == "unlimited" else Fraction(included) + sum(added)

    def most_carried(self, meter):
        return self.table.get("rollover", {}).get(meter, 0)

    def rate(self, event, meter):
        rates = self.table.get("overage", {})
        name = event if event in rates else meter
        return read_rate(name, rates[name]) if name in rates else None

    def addon_following(self, meter):
        return next((key for key, addon in self.addons.items() if addon.get("follows") == meter), None)

    def fewest(self, key, in_use):
        """Of an add-on: its least, or what covers the meter that it follows."""
        addon, covering = self.addons[key], 0
        if meter := addon.get("follows"):
            covering = math.ceil((in_use[meter] - self.allowance(meter)) / addon["grants"][meter])
        return max(addon.get("least", 0), covering)


class Offer(NamedTuple):
    plan: Plan
    interval: str
    # The quantity of each.
    addons: dict = MappingProxyType({})

    def __str__(self):
        return f"{self.plan.key} {self.interval} at {self.price} {self.addons or ''}"

    @property
    def price(self):
        return cents(self.plan.table["price"][self.interval])

    def price_of(self, addon):
        return cents(self.plan.addons[addon]["price"][self.interval])

    def with_addons(self, quantities):
        return self._replace(addons={**self.addons, **quantities})

    def is_below(self, other):
        return self.plan.rank < other.plan.rank or MONTHS[self.interval] < MONTHS[other.interval]


class Tariff:
    def __init__(self, text, currency=None):
        file = tomllib.loads(text)
        self.currency, self.currencies = currency or file["currency"], [file["currency"], *file.get("currencies", ())]
        self.meters, packs = file["meters"], self._in_own_currency(file.get("packs", {}))
        self.packs = {name: pack for name, pack in packs.items() if "given" not in pack}
        self.signup_packs = {name: pack for name, pack in packs.items() if "given" in pack}
        self.refuses_downgrades = file.get("downgrades") == "refuse"
        self.prorates_allowances = file.get("upgrade_allowance") == "prorated"
        self.grace = file.get("grace_days") and file["grace_days"] * DAY
        self.meter_of = {event: key for key, meter in self.meters.items() for event in (key, *meter.get("events", ()))}
        self.plans = {}
        self.revise(text)
        self.default_plan = self.plans[file["default_plan"]]
        addons = [addon for plan in self.plans.values() for addon in plan.addons.values()]
        self.has_addons = bool(addons)
        self.followed_meters = sorted({addon["follows"] for addon in addons if "follows" in addon})

    @property
    def offers(self):
        return [Offer(plan, interval) for plan in self.plans.values() for interval in plan.table.get("price", ())]

    def revise(self, text):
        """Each plan that has changed gets a new version."""
        for rank, (key, table) in enumerate(self._in_own_currency(tomllib.loads(text)["plans"]).items()):
            if key not in self.plans or self.plans[key].table != table:
                self.plans[key] = Plan(key, rank, table)

    def smallest_unit(self, meter):
        return Fraction(1, 10 ** self.meters[meter].get("decimals", 0))

    def weight(self, event):
        events = self.meters[self.meter_of[event]].get("events")
        return Fraction(events.get(event, 1) if isinstance(events, dict) else 1)

    def units(self, event, quantity):
        step = self.smallest_unit(self.meter_of[event])
        return math.ceil(quantity * self.weight(event) / step) * step

    def _in_own_currency(self, value):
        if isinstance(value, list):
            return list(map(self._in_own_currency, value))
        if not isinstance(value, dict):
            return value
        return value.get(self.currency) or {key: self._in_own_currency(inner) for key, inner in value.items()}


def cents(money):
    return int(Fraction(money) * 100)
