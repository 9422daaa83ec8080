"""The catalogue as applied: today's file, every version ever sold, and their ids in Stripe."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from pydantic import Field, ValidationInfo, field_validator

from tempobill.billing.catalog.plans import Allowances, Catalog, Deal, Interval, Plan
from tempobill.billing.value import Value

# Contracts are numbered from here, so that they never meet the catalogue's versions.
FIRST_CONTRACT = 1_000_001


class Term(Protocol):
    """What the price book needs to know of an account's term."""

    @property
    def plan(self) -> str | None: ...
    @property
    def version(self) -> int | None: ...
    @property
    def included(self) -> Allowances: ...
    @property
    def addons(self) -> Mapping[str, int]: ...


class MeteredPrice(Value):
    """The Stripe meter and price that stand for one rate of one plan version."""

    price_id: str
    event_name: str


class PlanVersion(Value):
    """A plan as it was sold at one time, in one currency."""

    plan: str
    version: int
    deal: Deal
    # 0.1.0 stored none, and the price book fills it in.
    currency: str = ""
    price_ids: dict[Interval, str] = {}
    addon_price_ids: dict[str, dict[Interval, str]] = {}
    metered: dict[str, MeteredPrice] = {}
    # Prices made outside Tempobill whose subscribers get this version, and those that stand for its add-ons.
    adopted_price_ids: tuple[str, ...] = ()
    adopted_addons: dict[str, str] = {}


class Offer(Value):
    """A plan version at an interval, with its add-ons: what a subscription is to."""

    plan: str
    version: int
    interval: Interval
    # Quantities, of which none is 0.
    addons: dict[str, int] = {}

    @property
    def is_contract(self) -> bool:
        return self.version >= FIRST_CONTRACT

    def with_addons(self, quantities: Mapping[str, int]) -> "Offer":
        addons = {key: quantity for key, quantity in {**self.addons, **quantities}.items() if quantity}
        return self.model_copy(update={"addons": addons})

    def __str__(self) -> str:
        return ", ".join([self.plan, self.interval, *(f"{quantity} x {key}" for key, quantity in self.addons.items())])


class PackPrice(Value):
    price_id: str
    cents: int


class Role(NamedTuple):
    """What a price in Stripe stands for."""

    version: PlanVersion
    # None is the plan itself.
    addon: str | None
    # Known only of a price that Tempobill made.
    interval: Interval | None


class PriceBook(Value):
    catalog: Catalog
    # Oldest first.
    versions: tuple[PlanVersion, ...] = ()
    # Private versions, each of one account. They are stored apart.
    contracts: tuple[PlanVersion, ...] = Field(default=(), exclude=True)
    # By `pack_price_key`.
    pack_prices: dict[str, PackPrice] = {}
    # Counts the changes to any plan's limits. See `usage/tallies.py`.
    limits_edition: int = 0

    @field_validator("versions")
    @classmethod
    def _with_currencies(cls, versions: tuple[PlanVersion, ...], info: ValidationInfo) -> tuple[PlanVersion, ...]:
        main = {"currency": info.data["catalog"].currency}
        return tuple(version if version.currency else version.model_copy(update=main) for version in versions)

    def changed(self, **changes: Any) -> "PriceBook":
        """`model_copy` would keep the indexes."""
        return PriceBook(**{name: getattr(self, name) for name in PriceBook.model_fields} | changes)

    @cached_property
    def _versions_by_number(self) -> dict[tuple[str, int], PlanVersion]:
        return {(version.plan, version.version): version for version in (*self.versions, *self.contracts)}

    @cached_property
    def _roles(self) -> dict[str, list[Role]]:
        """An adopted price has a role in each currency, since we do not know its own."""
        roles = defaultdict(list)
        for version in self._versions_by_number.values():
            if version.plan in self.catalog.plans:
                for addon, price_ids in [(None, version.price_ids), *version.addon_price_ids.items()]:
                    for interval, price_id in price_ids.items():
                        roles[price_id].append(Role(version, addon, interval))
                for price_id in version.adopted_price_ids:
                    roles[price_id].append(Role(version, version.adopted_addons.get(price_id), None))
        return dict(roles)

    @cached_property
    def meters_that_roll_over(self) -> frozenset[str]:
        return frozenset(meter for deal in self._every_deal() for meter in deal.rollover)

    @cached_property
    def has_limits(self) -> bool:
        return any(deal.limits for deal in self._every_deal())

    def _every_deal(self) -> list[Deal]:
        sold: list[Plan | PlanVersion] = [*self.catalog.plans.values(), *self._versions_by_number.values()]
        return [each.deal for each in sold]

    def version(self, plan: str, number: int) -> PlanVersion:
        return self._versions_by_number[plan, number]

    def version_of(self, offer: Offer) -> PlanVersion:
        return self._versions_by_number[offer.plan, offer.version]

    def newest_version(self, plan: str, currency: str | None = None) -> PlanVersion | None:
        wanted = plan, currency or self.catalog.currency
        return next((each for each in reversed(self.versions) if (each.plan, each.currency) == wanted), None)

    def role_of(self, price_id: str, currency: str | None = None) -> Role | None:
        roles = self._roles.get(price_id, [])
        return min(roles, key=lambda role: role.version.currency != currency, default=None)

    def offer_in(
        self, quantities: Mapping[str, int], interval: Interval | None = None, currency: str | None = None
    ) -> Offer | None:
        """What these prices stand for, as far as they are known. Tempobill's own prices say their interval."""
        known = [(role, quantity) for id, quantity in quantities.items() if (role := self.role_of(id, currency))]
        # An imported subscription may be to seats alone.
        lead = min((role for role, _ in known), key=lambda role: role.addon is not None, default=None)
        if lead is None or not (interval := lead.interval or interval):
            return None
        plan, sold = lead.version.plan, lead.version.deal.addons
        addons = {role.addon: count for role, count in known if role.version.plan == plan and role.addon in sold}
        offer = Offer(plan=plan, version=lead.version.version, interval=interval)
        return offer.with_addons({key: count for key, count in addons.items() if key})

    def price_id(self, offer: Offer, addon: str | None = None) -> str:
        version = self.version_of(offer)
        return (version.addon_price_ids[addon] if addon else version.price_ids)[offer.interval]

    def addon_quantities(self, offer: Offer) -> dict[str, int]:
        """By price."""
        return {self.price_id(offer, addon): quantity for addon, quantity in offer.addons.items()}

    def pack_price_key(self, pack: str, currency: str) -> str:
        return pack if currency == self.catalog.currency else f"{pack}/{currency}"

    def pack_price_id(self, pack: str, currency: str) -> str:
        return self.pack_prices[self.pack_price_key(pack, currency)].price_id

    def metered_prices(self, offer: Offer) -> dict[str, MeteredPrice]:
        """By rate. Checkout cannot mix intervals, so a yearly subscription has none.

        Stripe's meters would bill whatever they were sent, so there are none either where overage may need a review.
        """
        if self.catalog.overage_billing == "meter" and offer.interval == "monthly" and not self.catalog.review_above:
            return self.version_of(offer).metered
        return {}

    def metered_price_ids(self, offer: Offer) -> list[str]:
        return [price.price_id for price in self.metered_prices(offer).values()]

    def is_metered_price(self, price_id: str) -> bool:
        sold = self._versions_by_number.values()
        return any(price.price_id == price_id for version in sold for price in version.metered.values())

    def plan_of(self, term: Term) -> Plan:
        """A past term may name a plan that has since been removed."""
        plans = self.catalog.plans
        return plans.get(term.plan or "") or plans[self.catalog.default_plan]

    def deal_of(self, term: Term) -> Deal:
        if term.plan is None or term.version is None:
            return self.plan_of(term).deal
        return self._versions_by_number[term.plan, term.version].deal

    def features(self, term: Term) -> dict[str, Any]:
        plan = self.plan_of(term)
        of_addons = (addon.features for key, addon in plan.addons.items() if key in term.addons)
        return {name: value for features in (plan.features, *of_addons) for name, value in features.items()}

    def limit(self, term: Term, meter: str) -> Decimal | None:
        """A whole window's allowance."""
        if meter in term.included:
            return term.included[meter]
        deal = self.deal_of(term)
        # A meter added after the version was sold has the allowance that the plan gives today.
        units = deal.included[meter] if meter in deal.included else self.plan_of(term).deal.included[meter]
        if units is None or not term.addons:
            return units
        return units + sum(deal.addons[key].grants.get(meter, 0) * count for key, count in term.addons.items())

    def limits(self, term: Term) -> Allowances:
        return {meter: self.limit(term, meter) for meter in self.catalog.meters}
