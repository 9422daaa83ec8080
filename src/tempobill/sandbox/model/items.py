"""A subscription's items: making them, editing them, and which may go together."""

from tempobill.sandbox.core.account import Account, edit, new_id
from tempobill.sandbox.core.errors import ApiError, missing, no_such, not_modelled
from tempobill.sandbox.core.store import Obj, copy_of
from tempobill.sandbox.model import currencies, discounts, usage

MOST_IN_A_CALL = 20
MOST_ON_A_SUBSCRIPTION = 100


def price_and_quantity(account: Account, entry: Obj, currency: str | None, param: str) -> Obj:
    """With no currency, the price's default."""
    if "price" not in entry:
        raise missing(f"{param}[price]")
    price = currencies.price_in(account.get("price", entry["price"], param), currency, param)
    item: Obj = {"price": price, "quantity": entry.get("quantity", 1)}
    if not usage.is_metered(item):
        return item
    if "quantity" in entry:
        raise ApiError("A metered price takes no quantity.", param=param)
    return item | {"quantity": None}


def create(account: Account, subscription: Obj, entry: Obj) -> Obj:
    item = {
        "id": new_id("si"),
        "object": "subscription_item",
        "created": account.now,
        "subscription": subscription["id"],
        "_debited": 0,
    }
    return _set_terms(account, subscription, _set_price(account, subscription, item, entry), entry)


def edited(account: Account, subscription: Obj, entries: list[Obj]) -> list[Obj]:
    """Copies of the items, after an update's `items`. An entry without an id adds one."""
    by_id = {item["id"]: copy_of(item) for item in subscription["items"]}
    for entry in entries:
        if "id" not in entry:
            if entry.get("deleted"):
                raise missing("items[id]")
            item = create(account, subscription, entry)
            by_id[item["id"]] = item
        elif entry["id"] not in by_id:
            raise no_such("subscription item", entry["id"], "items")
        elif entry.get("deleted"):
            del by_id[entry["id"]]
        else:
            item = by_id[entry["id"]]
            if entry.get("price", item["price"]["id"]) != item["price"]["id"] or "quantity" in entry:
                _set_price(account, subscription, item, {"price": item["price"]["id"]} | entry)
            _set_terms(account, subscription, item, entry)
    result = list(by_id.values())
    check_together(result, "items")
    return result


def check_count(entries: list[Obj], param: str, most: int = MOST_IN_A_CALL) -> None:
    if len(entries) > most:
        raise ApiError(f"{param} takes at most {most} entries.", param=param)


def check_together(items: list[Obj], param: str) -> None:
    prices = [item["price"] for item in items]
    if not prices:
        raise ApiError("A subscription needs at least one item.", param=param)
    if any(price["recurring"] is None for price in prices):
        raise not_modelled("one-time prices on a subscription", param)
    if len({price["id"] for price in prices}) < len(prices):
        raise ApiError("A subscription cannot have two items with the same price.", param=param)
    if len(prices) > MOST_ON_A_SUBSCRIPTION:
        raise ApiError(f"A subscription has at most {MOST_ON_A_SUBSCRIPTION} items.", param=param)
    currencies.check_shared_default(items, param)
    if any(interval_of([item]) != interval_of(items) for item in items):
        if param == "line_items":
            raise ApiError("Checkout does not support prices with different billing intervals.", param=param)
        raise not_modelled("mixed intervals on one subscription", param)


def check_on_sale(account: Account, entries: list[Obj], param: str, subscription: Obj | None = None) -> None:
    """An archived price or product goes on billing those who have it, and is sold to nobody else."""
    held = [item["price"]["id"] for item in subscription["items"]] if subscription else []
    for price in (account.get("price", entry["price"], param) for entry in entries if "price" in entry):
        if price["id"] not in held and not (price["active"] and account.get("product", price["product"])["active"]):
            raise ApiError(f"The price {price['id']} or its product is inactive.", param=param)


def interval_of(items: list[Obj]) -> Obj:
    recurring = items[0]["price"]["recurring"]
    return {"interval": recurring["interval"], "interval_count": recurring["interval_count"]}


def terms(item: Obj) -> tuple[str, str, int | None]:
    """What must stay the same for an item to go unprorated."""
    return item["id"], item["price"]["id"], item["quantity"]


def _set_price(account: Account, subscription: Obj, item: Obj, entry: Obj) -> Obj:
    item.update(price_and_quantity(account, entry, subscription["currency"], "items"))
    if usage.is_metered(item):
        usage.count_from_now(account, subscription["customer"], item)
    return item


def _set_terms(account: Account, subscription: Obj, item: Obj, entry: Obj) -> Obj:
    if "discounts" in entry:
        holder = {"subscription": subscription["id"], "subscription_item": item["id"]}
        customer, currency = subscription["customer"], item["price"]["currency"]
        redeemed = discounts.redeem(account, entry["discounts"], customer, currency, **holder)
        item["discounts"] = discounts.in_force(account, redeemed)
    return edit(item, entry, "tax_rates")
