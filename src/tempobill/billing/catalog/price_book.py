"""The catalogue as applied: today's file, every version ever sold, and their ids in Stripe."""

from decimal import Decimal
from functools import cached_property
from typing import Protocol

from tempobill.billing.catalog.plans import Allowances, Catalog, Deal, Interval, Plan
from tempobill.billing.value import Value


class Term(Protocol):
    """What the price book needs to know of an account's term."""

    @property
    def plan(self) -> str | None: ...
    @property
    def version(self) -> int | None: ...
    @property
    def included(self) -> Allowances: ...


class MeteredPrice(Value):
    """The Stripe meter and price that stand for one rate of one plan version."""

    price_id: str
    event_name: str


class PlanVersion(Value):
    plan: str
    version: int
    deal: Deal
    price_ids: dict[Interval, str] = {}
    metered: dict[str, MeteredPrice] = {}
    # Prices made outside Tempobill whose subscribers get this version.
    adopted_price_ids: tuple[str, ...] = ()


class Offer(Value):
    """A plan version at an interval: what a subscription is to."""

    plan: str
    version: int
    interval: Interval


class PackPrice(Value):
    price_id: str
    cents: int


class PriceBook(Value):
    catalog: Catalog
    # Oldest first.
    versions: tuple[PlanVersion, ...] = ()
    pack_prices: dict[str, PackPrice] = {}

    @cached_property
    def _versions_by_number(self) -> dict[tuple[str, int], PlanVersion]:
        return {(version.plan, version.version): version for version in self.versions}

    def version(self, plan: str, number: int) -> PlanVersion:
        return self._versions_by_number[plan, number]

    def newest_version(self, plan: str) -> PlanVersion | None:
        return next((version for version in reversed(self.versions) if version.plan == plan), None)

    def offer_for(self, price_id: str, interval: Interval) -> Offer | None:
        for version in self.versions:
            sold = price_id in version.price_ids.values() or price_id in version.adopted_price_ids
            if sold and version.plan in self.catalog.plans:
                return Offer(plan=version.plan, version=version.version, interval=interval)
        return None

    def own_offer(self, price_id: str) -> Offer | None:
        """Of a price that Tempobill made, whose interval it therefore knows."""
        for version in self.versions:
            for interval, own in version.price_ids.items():
                if own == price_id and version.plan in self.catalog.plans:
                    return Offer(plan=version.plan, version=version.version, interval=interval)
        return None

    def price_id(self, offer: Offer) -> str:
        return self.version(offer.plan, offer.version).price_ids[offer.interval]

    def metered_prices(self, offer: Offer) -> dict[str, MeteredPrice]:
        """By rate. Checkout cannot mix intervals, so a yearly subscription has none."""
        if self.catalog.overage_billing == "meter" and offer.interval == "monthly":
            return self.version(offer.plan, offer.version).metered
        return {}

    def metered_price_ids(self, offer: Offer) -> list[str]:
        return [price.price_id for price in self.metered_prices(offer).values()]

    def is_metered_price(self, price_id: str) -> bool:
        return any(price.price_id == price_id for sold in self.versions for price in sold.metered.values())

    def plan_of(self, term: Term) -> Plan:
        """A past term may name a plan that has since been removed."""
        plans = self.catalog.plans
        return plans.get(term.plan or "") or plans[self.catalog.default_plan]

    def deal_of(self, term: Term) -> Deal:
        if term.plan is None or term.version is None:
            return self.plan_of(term).deal
        return self.version(term.plan, term.version).deal

    def limit(self, term: Term, meter: str) -> Decimal | None:
        if meter in term.included:
            return term.included[meter]
        included = self.deal_of(term).included
        # A meter added after the version was sold has the allowance that the plan gives today.
        return included[meter] if meter in included else self.plan_of(term).deal.included[meter]

    def limits(self, term: Term) -> Allowances:
        return {meter: self.limit(term, meter) for meter in self.catalog.meters}
