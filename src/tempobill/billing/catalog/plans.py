"""What a catalogue file says, once it is known to be valid."""

from decimal import Decimal
from functools import cached_property
from typing import Any, Literal

from tempobill.billing.problems import InvalidPack, InvalidPlan, UnknownEvent
from tempobill.billing.text import fold
from tempobill.billing.value import Value

Interval = Literal["monthly", "yearly"]
Resets = Literal["monthly", "daily", "never"]
# Units per meter. None is unlimited.
Allowances = dict[str, Decimal | None]

INTERVALS: tuple[Interval, ...] = ("monthly", "yearly")
MOST_UNITS = 10**15


class Meter(Value):
    key: str
    name: str
    resets: Resets
    events: tuple[str, ...]
    decimals: int = 0
    byok_exempt: bool = False

    def can_count(self, quantity: Decimal) -> bool:
        scaled = quantity.scaleb(self.decimals) if self.decimals else quantity
        return scaled == scaled.to_integral_value()


class Deal(Value):
    """The part of a plan that a subscriber buys and keeps."""

    prices: dict[Interval, int]
    included: Allowances
    # Cents per unit, by meter or by event.
    rates: dict[str, Decimal]


class Plan(Value):
    key: str
    name: str
    deal: Deal
    description: str = ""
    aliases: tuple[str, ...] = ()
    popular: bool = False
    trial_days: int = 0
    features: dict[str, Any] = {}
    resources: dict[str, Any] = {}
    stripe_prices: tuple[str, ...] = ()


class Pack(Value):
    key: str
    name: str
    price_cents: int
    grants: dict[str, Decimal]
    expires_after_months: int | None = None


class Compute(Value):
    tokens: str
    cost: str
    warn_at_percent: int
    throttle_at_percent: int


class Catalog(Value):
    currency: str
    default_plan: str
    meters: dict[str, Meter]
    # In rank order, lowest first.
    plans: dict[str, Plan]
    packs: dict[str, Pack] = {}
    free_events: tuple[str, ...] = ()
    overage_billing: Literal["invoice", "meter"] = "invoice"
    downgrades: Literal["period_end", "refuse"] = "period_end"
    grace_days: int | None = None
    credits_meter: str | None = None
    compute: Compute | None = None
    promotion_codes: bool = False
    automatic_tax: bool = False

    @cached_property
    def meters_by_event(self) -> dict[str, Meter | None]:
        """A free event has no meter."""
        metered = {event: meter for meter in self.meters.values() for event in meter.events}
        return {**metered, **dict.fromkeys(self.free_events)}

    @property
    def plans_on_sale(self) -> list[str]:
        return [plan.key for plan in self.plans.values() if plan.deal.prices]

    def rank(self, plan: str) -> int:
        return list(self.plans).index(plan)

    def meter_for(self, event: str) -> Meter | None:
        try:
            return self.meters_by_event[event]
        except KeyError:
            message = f"The catalogue has no event {event!r}."
            raise UnknownEvent(message, valid_events=list(self.meters_by_event)) from None

    def meter_named(self, key: str) -> Meter:
        if key not in self.meters:
            raise UnknownEvent(f"The catalogue has no meter {key!r}.", valid_meters=list(self.meters))
        return self.meters[key]

    def find_plan(self, name: str) -> Plan | None:
        """By key or alias, in any letter case."""
        wanted = fold(name)
        matches = (plan for plan in self.plans.values() if wanted in map(fold, (plan.key, *plan.aliases)))
        return next(matches, None)

    def plan_named(self, name: str) -> Plan:
        if plan := self.find_plan(name):
            return plan
        raise no_such_plan(f"There is no plan {name!r}.", list(self.plans))

    def pack_named(self, name: str) -> Pack:
        for pack in self.packs.values():
            if fold(pack.key) == fold(name):
                return pack
        choices = ", ".join(self.packs) or "none"
        raise InvalidPack(f"There is no pack {name!r}. Valid packs: {choices}.", valid_packs=list(self.packs))


def no_such_plan(reason: str, valid_plans: list[str]) -> InvalidPlan:
    return InvalidPlan(f"{reason} Valid plans: {', '.join(valid_plans) or 'none'}.", valid_plans=valid_plans)
