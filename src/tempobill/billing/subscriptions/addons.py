"""The quantities that a purchase comes to, and the subscription items that stand for them."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import Deal
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.money import ZERO, plain
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.subscriptions.seats import covering
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.text import fold

Quantities = Mapping[str, int]
# The units in use, by meter.
InUse = Mapping[str, Decimal]


class ItemChange(NamedTuple):
    # None adds an item.
    item_id: str | None
    price_id: str
    # None removes it.
    quantity: int | None


def checked(named: Quantities, deal: Deal, plan: str, held: InUse) -> dict[str, int]:
    """Under their keys, which may be typed in any letter case."""
    quantities, keys = {}, {fold(key): key for key in deal.addons}
    for name, quantity in named.items():
        field = f"addons.{name}"
        if (key := name if name in deal.addons else keys.get(fold(name))) is None:
            raise InvalidRequest.at(field, f"is not an add-on of {plan}, which has: {', '.join(deal.addons) or 'none'}")
        addon = deal.addons[key]
        if quantity != addon.bounded(quantity):
            bounds = f"from {addon.least} to {addon.most}" if addon.most else f"at least {addon.least}"
            raise InvalidRequest.at(field, f"must be {bounds}")
        in_use = held.get(addon.follows or "", ZERO)
        if addon.follows and quantity < (needed := deal.quantity_covering(addon, in_use)):
            raise InvalidRequest.at(field, f"must be at least {needed}, for the {plain(in_use)} {addon.follows} in use")
        quantities[key] = quantity
    return quantities


def carried_to(target: Offer, source: Offer | None, named: Quantities, held: InUse, book: PriceBook) -> Offer:
    """Add-ons that are not named keep their quantity, as far as the target sells them."""
    deal, kept = book.version_of(target).deal, dict(source.addons if source else {})
    for key, addon in (was := book.version_of(source or target).deal).addons.items():
        # Plans may include different numbers of seats, so a quantity that only covers them is worked out afresh.
        if addon.follows and kept.get(key) == was.quantity_covering(addon, held.get(addon.follows, ZERO)):
            kept[key] = 0 if key in deal.addons and deal.addons[key].follows else kept[key]
    quantities = {key: addon.bounded(kept.get(key, 0)) for key, addon in deal.addons.items()}
    bare = target.model_copy(update={"addons": {}})
    return covering(bare.with_addons(quantities | checked(named, deal, target.plan, held)), deal, held)


def item_changes(subscription: Subscription, current: Offer, target: Offer, book: PriceBook) -> list[ItemChange]:
    """An add-on that is given up goes to 0, since a pending update may not remove an item. A chore removes it."""
    licensed = (item for item in subscription.items if not item.metered)
    items = {role.addon: item for item in licensed if (role := book.role_of(item.price_id, subscription.currency))}
    # An imported subscriber who only changes a quantity keeps their prices.
    keeps_prices = current.with_addons(dict.fromkeys(current.addons, 0)) == target.model_copy(update={"addons": {}})
    wanted: dict[str | None, int] = {} if keeps_prices else {None: 1}
    changes = []
    for key, quantity in (wanted | dict[str | None, int](target.addons.items())).items():
        item = items.get(key)
        price_id = item.price_id if item and item.quantity and keeps_prices else book.price_id(target, key)
        if item is None or (item.price_id, item.quantity) != (price_id, quantity):
            changes.append(ItemChange(item.id if item else None, price_id, quantity))
    for key, item in items.items():
        if key and key not in target.addons and item.quantity:
            # Items of one subscription must share an interval. One that has no price for the new one has to go.
            sold = book.version_of(current).addon_price_ids | book.version_of(target).addon_price_ids
            kept = item.price_id if item.interval == target.interval else sold.get(key, {}).get(target.interval)
            changes.append(ItemChange(item.id, kept or item.price_id, 0 if kept else None))
    return changes
