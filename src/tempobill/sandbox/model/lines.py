"""Invoice lines: a period's fee, a share of one, or metered usage."""

from decimal import Decimal

from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import discounts, periods, usage
from tempobill.sandbox.model.money import round_half_up, share


def plain(amount: int, currency: str, description: str | None, start: int, end: int) -> Obj:
    return {
        "id": new_id("il"),
        "object": "line_item",
        "amount": amount,
        "currency": currency,
        "description": description,
        "discountable": amount >= 0,
        "metadata": {},
        "parent": None,
        "period": {"start": start, "end": end},
        "pricing": None,
        "quantity": 1,
        "quantity_decimal": "1",
    }


def full_price(item: Obj) -> int:
    return round_half_up(Decimal(item["price"]["unit_amount_decimal"]) * item["quantity"])


def priced(account: Account, item: Obj, amount: int, start: int, end: int, wording: str = "{}") -> Obj:
    price = item["price"]
    name = account.get("product", price["product"])["name"]
    quantity = item["quantity"] or 0
    return plain(amount, price["currency"], wording.format(name), start, end) | {
        "pricing": {
            "type": "price_details",
            "price_details": {"price": price["id"], "product": price["product"]},
            "unit_amount_decimal": price["unit_amount_decimal"],
        },
        "quantity": quantity,
        "quantity_decimal": str(quantity),
        "discounts": discounts.in_force(account, item.get("discounts", [])),
        "_tax_inclusive": price["tax_behavior"] == "inclusive",
        "_tax_rates": item.get("tax_rates") or [],
    }


def licensed(subscription: Obj) -> list[Obj]:
    return [item for item in subscription["items"] if not usage.is_metered(item)]


def metered(subscription: Obj) -> list[Obj]:
    return [item for item in subscription["items"] if usage.is_metered(item)]


def period_fees(account: Account, subscription: Obj) -> list[Obj]:
    """A period that is known to be cut short by a cancellation is billed only that far."""
    free = periods.is_trial(subscription)
    start, end = subscription["_period"]
    until = subscription.get("_cut_at") or end
    fees = []
    for item in licensed(subscription):
        _note_debit(account, subscription, item)
        amount = 0 if free else share(full_price(item), until - start, end - start)
        line = priced(account, item, amount, start, until, "Trial period for {}" if free else "{}")
        item["_fee_line"] = line["id"] if until == end else None
        fees.append(_of_subscription(line, subscription, item, proration=False))
    return fees


def note_billed_discounts(subscription: Obj, invoice: Obj) -> None:
    """Other lines on the invoice can change a fee's share of a fixed discount."""
    by_id = {line["id"]: line for line in invoice["lines"]}
    for item in subscription["items"]:
        if line := by_id.get(item.get("_fee_line")):
            item.update(_debit_of(line))


def unused_time(account: Account, subscription: Obj, item: Obj, since: int) -> list[Obj]:
    return _proration(account, subscription, item, -1, since, "Unused time on {}")


def remaining_time(account: Account, subscription: Obj, item: Obj, since: int) -> list[Obj]:
    _note_debit(account, subscription, item)
    return _proration(account, subscription, item, 1, since, "Remaining time on {}")


def _note_debit(account: Account, subscription: Obj, item: Obj) -> None:
    """An item remembers a whole period's debit and discount, since flexible billing credits that and not the price."""
    free = periods.is_trial(subscription)
    fees = {each["id"]: priced(account, each, 0 if free else full_price(each), 0, 0) for each in licensed(subscription)}
    discounts.take_off(account, list(fees.values()), discounts.for_subscription(account, subscription))
    item.update(_debit_of(fees[item["id"]]), _fee_line=None)


def _debit_of(fee: Obj) -> Obj:
    net = discounts.net(fee)
    return {"_debited": net, "_debit_discount": fee["amount"] - net}


def _proration(account: Account, subscription: Obj, item: Obj, sign: int, since: int, wording: str) -> list[Obj]:
    start, end = subscription["_period"]
    until = subscription.get("_cut_at") or end
    if item["_debited"] == 0 or since >= until:
        return []
    discount = item.get("_debit_discount", 0)
    gross, off = (share(whole, until - since, end - start) for whole in (item["_debited"] + discount, discount))
    line = priced(account, item, sign * (gross - off), since, until, wording) | {"discountable": False, "discounts": []}
    return [_of_subscription(line, subscription, item, proration=True)]


def period_usage(account: Account, subscription: Obj) -> list[Obj]:
    """The lines that close a period, even those for nothing: late events may yet fill them."""
    if periods.is_unbilled(subscription):
        return []
    return [_usage(account, subscription, item, until=account.now) for item in metered(subscription)]


def usage_so_far(account: Account, subscription: Obj, items: list[Obj]) -> list[Obj]:
    """The lines for usage up to and including this second. They take no late events."""
    if periods.is_unbilled(subscription):
        return []
    found = [_usage(account, subscription, item, until=account.now + 1) for item in items]
    return [line | {"_stretch": None} for line in found if has_usage(line)]


def has_usage(line: Obj) -> bool:
    return Decimal(line["quantity_decimal"]) > 0


def recount(account: Account, customer: str, line: Obj) -> None:
    used = usage.quantity(account, customer, line["_stretch"])
    amount = round_half_up(used * Decimal(line["pricing"]["unit_amount_decimal"]))
    line.update(amount=amount, quantity=int(used), quantity_decimal=f"{used:f}")


def _usage(account: Account, subscription: Obj, item: Obj, until: int) -> Obj:
    line = priced(account, item, 0, item["_unbilled"]["since"], account.now)
    line["_stretch"] = item["_unbilled"] | {"until": until}
    recount(account, subscription["customer"], line)
    return _of_subscription(line, subscription, item, proration=False)


def _of_subscription(line: Obj, subscription: Obj, item: Obj, *, proration: bool) -> Obj:
    details = {"subscription": subscription["id"], "subscription_item": item["id"], "proration": proration}
    return line | {
        "metadata": {} if proration else dict(subscription["metadata"]),
        "parent": {"type": "subscription_item_details", "subscription_item_details": details},
    }
