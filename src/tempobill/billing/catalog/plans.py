"""What a catalogue file says, once it is known to be valid."""

from decimal import ROUND_CEILING, Decimal
from functools import cached_property
from typing import Any, Literal

from tempobill.billing.catalog.limits import Limit
from tempobill.billing.catalog.rates import Rate, UsageCredit
from tempobill.billing.money import EXACT
from tempobill.billing.problems import InvalidPack, InvalidPlan, InvalidRequest, UnknownEvent
from tempobill.billing.text import fold
from tempobill.billing.value import Value

Interval = Literal["monthly", "yearly"]
Resets = Literal["monthly", "daily", "never"]
Counts = Literal["sum", "peak", "unique"]
# Units per meter. None is unlimited.
Allowances = dict[str, Decimal | None]

INTERVALS: tuple[Interval, ...] = ("monthly", "yearly")
MOST_UNITS = 10**15
# Stripe's bound on a quantity at Checkout.
MOST_QUANTITY = 999_999


class Meter(Value):
    key: str
    name: str
    resets: Resets
    events: tuple[str, ...]
    decimals: int = 0
    byok_exempt: bool = False
    counts: Counts = "sum"
    # The units that one of an event draws, where that is not one.
    weights: dict[str, Decimal] = {}
    # Only changes how it is shown.
    unit: Literal["units", "money"] = "units"
    # Guards against an absurd quantity.
    most_per_event: Decimal | None = None
    # From customers, on the billing page.
    hidden: bool = False

    @property
    def smallest_unit(self) -> Decimal:
        return Decimal(1).scaleb(-self.decimals)

    def units_of(self, event: str, quantity: Decimal) -> Decimal:
        """What an event draws. A weighted one is rounded up to the meter's decimals."""
        if weight := self.weights.get(event):
            return EXACT.multiply(quantity, weight).quantize(self.smallest_unit, ROUND_CEILING, EXACT)
        if not self.can_count(quantity):
            fault = f"must have at most {self.decimals} decimals" if self.decimals else "must be a whole number"
            raise InvalidRequest.at("quantity", f"{fault} for {self.key}")
        return quantity

    def can_count(self, quantity: Decimal) -> bool:
        scaled = quantity.scaleb(self.decimals) if self.decimals else quantity
        return scaled == scaled.to_integral_value()


class AddOn(Value):
    """A recurring item with a quantity, such as a seat. Its prices and grants are for one."""

    prices: dict[Interval, int]
    grants: dict[str, Decimal] = {}
    least: int = 0
    most: int | None = None
    # The meter whose units in use decide the quantity.
    follows: str | None = None
    decrease: Literal["renewal", "credit"] = "renewal"

    def bounded(self, quantity: int) -> int:
        return max(self.least, min(quantity, self.most or MOST_QUANTITY))


class Deal(Value):
    """The part of a plan that a subscriber buys and keeps, in one currency."""

    prices: dict[Interval, int]
    included: Allowances
    # By meter or by event.
    rates: dict[str, Rate]
    usage_credit: UsageCredit | None = None
    addons: dict[str, AddOn] = {}
    limits: tuple[Limit, ...] = ()
    # The most unused allowance that is carried into a window, by meter.
    rollover: dict[str, Decimal] = {}

    def rate_key(self, event: str, meter: Meter) -> str | None:
        """An event's own rate comes before its meter's."""
        return event if event in self.rates else meter.key if meter.key in self.rates else None

    def addon_following(self, meter: str) -> AddOn | None:
        return next((addon for addon in self.addons.values() if addon.follows == meter), None)

    def quantity_covering(self, addon: AddOn, held: Decimal) -> int:
        """Of an add-on that follows a meter, when the account holds so many of that meter's units."""
        assert addon.follows
        included = self.included[addon.follows]
        beyond = Decimal(0) if included is None else held - included
        return addon.bounded(int(EXACT.divide(beyond, addon.grants[addon.follows]).to_integral_value(ROUND_CEILING)))


class AddOnListing(Value):
    """The part of an add-on that follows the catalogue file, whichever version a subscriber has."""

    name: str
    features: dict[str, Any] = {}
    stripe_prices: tuple[str, ...] = ()


class Plan(Value):
    key: str
    name: str
    # In the catalogue's main currency, and in each further one.
    deal: Deal
    further_deals: dict[str, Deal] = {}
    description: str = ""
    aliases: tuple[str, ...] = ()
    popular: bool = False
    listed: bool = True
    trial_days: int = 0
    trial_card: bool = True
    features: dict[str, Any] = {}
    resources: dict[str, Any] = {}
    stripe_prices: tuple[str, ...] = ()
    addons: dict[str, AddOnListing] = {}

    def deal_in(self, currency: str) -> Deal:
        return self.further_deals.get(currency, self.deal)

    def addon_name(self, key: str) -> str:
        return self.addons[key].name if key in self.addons else key

    @property
    def adopted_prices(self) -> dict[str, str | None]:
        """Prices made outside Tempobill, each with its add-on, or None for the plan itself."""
        of_addons = {price_id: key for key, addon in self.addons.items() for price_id in addon.stripe_prices}
        return {**dict.fromkeys(self.stripe_prices), **of_addons}


class Pack(Value):
    key: str
    name: str
    # In the catalogue's main currency, and in each further one.
    price_cents: int
    further_prices: dict[str, int] = {}
    grants: dict[str, Decimal]
    expires_after_months: int | None = None
    expires_after_days: int | None = None
    # How many one purchase may be for.
    least: int = 1
    most: int = 1
    given: Literal["signup"] | None = None

    def cents_in(self, currency: str) -> int:
        return self.further_prices.get(currency, self.price_cents)

    def checked_quantity(self, asked: int | None) -> int:
        if asked is not None and not self.least <= asked <= self.most:
            bounds = f"from {self.least} to {self.most}" if self.least < self.most else self.least
            raise InvalidRequest.at("quantity", f"must be {bounds} for the {self.key} pack")
        return asked or self.least

    def as_sold(self, quantity: int, currency: str) -> "Pack":
        """So many as one pack, at what they cost together."""
        grants = {meter: units * quantity for meter, units in self.grants.items()}
        return self.model_copy(
            update={"grants": grants, "price_cents": self.cents_in(currency) * quantity, "further_prices": {}}
        )


class Compute(Value):
    tokens: str
    cost: str
    warn_at_percent: int
    throttle_at_percent: int


class Catalog(Value):
    currency: str
    # Those beside the main one.
    currencies: tuple[str, ...] = ()
    default_plan: str
    meters: dict[str, Meter]
    # In rank order, lowest first.
    plans: dict[str, Plan]
    packs: dict[str, Pack] = {}
    free_events: tuple[str, ...] = ()
    overage_billing: Literal["invoice", "meter"] = "invoice"
    downgrades: Literal["period_end", "refuse"] = "period_end"
    upgrade_allowance: Literal["full", "prorated"] = "full"
    grace_days: int | None = None
    # Cents, by currency. A window's overage above this waits for a person.
    review_above: dict[str, int] = {}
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

    @property
    def all_currencies(self) -> tuple[str, ...]:
        return self.currency, *self.currencies

    @property
    def packs_on_sale(self) -> list[Pack]:
        return [pack for pack in self.packs.values() if not pack.given]

    @cached_property
    def signup_packs(self) -> list[Pack]:
        return [pack for pack in self.packs.values() if pack.given == "signup"]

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
        raise no_such_plan(f"There is no plan {name!r}.", [plan.key for plan in self.plans.values() if plan.listed])

    def pack_named(self, name: str) -> Pack:
        """One that can be bought."""
        for pack in self.packs_on_sale:
            if fold(pack.key) == fold(name):
                return pack
        keys = [pack.key for pack in self.packs_on_sale]
        raise InvalidPack(f"There is no pack {name!r}. Valid packs: {', '.join(keys) or 'none'}.", valid_packs=keys)


def no_such_plan(reason: str, valid_plans: list[str]) -> InvalidPlan:
    return InvalidPlan(f"{reason} Valid plans: {', '.join(valid_plans) or 'none'}.", valid_plans=valid_plans)
