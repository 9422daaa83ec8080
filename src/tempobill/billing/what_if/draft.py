"""What a draft catalogue would have made of an account's terms, packs and events."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from tempobill.billing.catalog.plans import Catalog, Deal, Meter
from tempobill.billing.catalog.price_book import PlanVersion, PriceBook
from tempobill.billing.catalog.revisions import revise
from tempobill.billing.money import EXACT, ZERO, cost_in_cents
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.packs import SIGNUP, Grant, expiry_of
from tempobill.billing.what_if.history import History, Recorded
from tempobill.billing.windows import EPOCH


@dataclass(frozen=True)
class Draft:
    """Whatever it leaves as the catalogue in force has it stays as it was recorded, older versions included."""

    in_force: PriceBook
    catalog: Catalog
    # Otherwise a changed plan's subscribers all move, as after `catalog migrate`.
    keeps_older_versions: bool = False

    @cached_property
    def book(self) -> PriceBook:
        meters = {key: self._for_recorded_events(meter) for key, meter in self.catalog.meters.items()}
        catalog = Catalog(**{name: getattr(self.catalog, name) for name in Catalog.model_fields} | {"meters": meters})
        return revise(self.in_force, catalog).changed(contracts=self.in_force.contracts)

    def _for_recorded_events(self, meter: Meter) -> Meter:
        """`quantity_of` applies a sum's weights. A bound that is not new has already passed every recorded event."""
        was = self.in_force.catalog.meters.get(meter.key)
        most = None if was and was.most_per_event == meter.most_per_event else meter.most_per_event
        return meter.model_copy(
            update={"weights": {} if meter.counts == "sum" else meter.weights, "most_per_event": most}
        )

    @cached_property
    def meters_free_events(self) -> bool:
        return any(self.catalog.meters_by_event.get(event) for event in self.in_force.catalog.free_events)

    @cached_property
    def _reweighed(self) -> dict[str, Meter]:
        """The events whose recorded units no longer say what they would draw."""
        before = self.in_force.catalog.meters_by_event
        return {
            event: meter
            for event, meter in self.catalog.meters_by_event.items()
            if meter and (meter.counts != "sum" or _scale(event, meter) != _scale(event, before.get(event)))
        }

    def quantity_of(self, event: Recorded) -> Decimal:
        if (meter := self._reweighed.get(event.event)) is None:
            return event.units
        if event.quantity < ZERO and meter.resets != "never":
            raise InvalidRequest.at("quantity", f"must not be negative, because {meter.key} resets")
        return meter.units_of(event.event, event.quantity) if meter.counts == "sum" else event.quantity

    def term(self, term: Term, most_held: Mapping[str, Decimal]) -> Term:
        if (version := self._version_for(term)) is None:
            return term
        was, deal, quantities = self.in_force.deal_of(term), version.deal, {}
        for key, addon in deal.addons.items():
            if addon.follows and _coverage(deal, key) != _coverage(was, key):
                quantities[key] = deal.quantity_covering(addon, most_held.get(addon.follows, ZERO))
            else:
                quantities[key] = addon.bounded(term.addons.get(key, 0))
        return replace(term, version=version.version, addons={key: count for key, count in quantities.items() if count})

    def _version_for(self, term: Term) -> PlanVersion | None:
        """None if the term stays as it is."""
        if (offer := term.offer) is None or offer.is_contract:
            return None
        own = self.in_force.version_of(offer)
        on_sale, drafted = (book.newest_version(own.plan, own.currency) for book in (self.in_force, self.book))
        if drafted is None or on_sale is None or drafted.version == on_sale.version:
            return None
        if self.keeps_older_versions and own.version != on_sale.version:
            return None
        return drafted if offer.interval in drafted.deal.prices or offer.interval not in own.deal.prices else None

    def purchase(self, grants: list[Grant], history: History) -> tuple[int, list[Grant]]:
        """What one pack of the month would have cost and granted, given the grants that it did make."""
        first, currency = grants[0], history.account.currency or self.catalog.currency
        was, pack = self.in_force.catalog.packs.get(first.pack_type), self.catalog.packs.get(first.pack_type)
        is_given = first.pack_id.startswith(SIGNUP)
        each = was.grants.get(first.meter) if was and was.most > 1 else None
        quantity = EXACT.divide(first.added, each) if each else Decimal(1)
        listed = cost_in_cents(quantity, Decimal(was.cents_in(currency))) if was and not is_given else 0
        cents = history.paid_cents.get(first.pack_id, listed)
        if was is None:
            return cents, grants
        if pack is None:
            return 0, []
        if pack.cents_in(currency) != was.cents_in(currency) and not is_given:
            cents = cost_in_cents(quantity, Decimal(pack.cents_in(currency)))
        if (pack.grants, expiry_of(pack, EPOCH)) != (was.grants, expiry_of(was, EPOCH)):
            expires_at, refunded = expiry_of(pack, first.purchased_at), EXACT.divide(first.revoked, first.added)
            added = {meter: units * quantity for meter, units in pack.grants.items()}
            grants = [
                replace(first, meter=meter, added=units, revoked=units * refunded, expires_at=expires_at)
                for meter, units in added.items()
            ]
        return cents, grants


def _scale(event: str, meter: Meter | None) -> object:
    return meter and (meter.counts, meter.decimals, meter.weights.get(event))


def _coverage(deal: Deal, key: str) -> object:
    """All that decides the quantity of an add-on that follows a meter."""
    if (addon := deal.addons.get(key)) is None or addon.follows is None:
        return None
    return addon.follows, addon.grants[addon.follows], deal.included[addon.follows]
