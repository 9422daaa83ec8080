"""Coupons, once they are applied to a customer, a subscription, an item, an invoice or a Checkout."""

from decimal import Decimal

from tempobill.sandbox.core.account import Account, new_id, set_timer
from tempobill.sandbox.core.errors import ApiError, exactly_one, no_such
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import periods
from tempobill.sandbox.model.money import round_half_up


def live_coupon(account: Account, coupon_id: str, param: str | None = None) -> Obj:
    """A deleted coupon stays on record, whole, for the discounts that were made from it."""
    coupon = account.get("coupon", coupon_id, param)
    if coupon.get("_deleted"):
        raise no_such("coupon", coupon_id, param)
    return coupon


def check(account: Account, entry: Obj, currency: str | None) -> Obj:
    """The coupon behind one entry of a `discounts` parameter."""
    exactly_one(entry, "coupon", "discount", "promotion_code")
    if "discount" in entry:
        return coupon_of(account, account.get("discount", entry["discount"], "discounts")["id"])
    coupon_id = entry.get("coupon")
    if coupon_id is None:
        coupon_id = account.get("promotion_code", entry["promotion_code"], "discounts")["promotion"]["coupon"]
    # A schedule's phase keeps a coupon that was deleted after it was accepted.
    coupon = (
        account.get("coupon", coupon_id) if entry.get("_accepted") else live_coupon(account, coupon_id, "discounts")
    )
    if currency and coupon.get("currency", currency) != currency:
        raise ApiError(f"Coupon {coupon_id} is not in {currency}.", param="discounts")
    return coupon


def redeem(
    account: Account, requested: list[Obj] | None, customer: str | None, currency: str | None, **holder: str
) -> list[str]:
    """The discount ids for a `discounts` parameter. `holder` names what the new ones belong to."""
    return [_redeem(account, entry, customer, currency, holder) for entry in requested or []]


def _redeem(account: Account, entry: Obj, customer: str | None, currency: str | None, holder: Obj) -> str:
    coupon = check(account, entry, currency)
    if "discount" in entry:
        return str(entry["discount"])
    if "promotion_code" in entry:
        account.get("promotion_code", entry["promotion_code"])["times_redeemed"] += 1
    coupon["times_redeemed"] += 1
    months = coupon.get("duration_in_months")
    discount = account.create(
        "discount",
        id=new_id("di"),
        customer=customer,
        promotion_code=entry.get("promotion_code"),
        source={"type": "coupon", "coupon": coupon["id"]},
        start=account.now,
        end=periods.after(account.now, {"interval": "month"}, months) if months else None,
        _at=account.now,
        **holder,
    )
    return str(account.emit("customer.discount.created", discount)["id"])


def give_to_customer(account: Account, customer: Obj, coupon_id: str) -> None:
    take_from_customer(account, customer)
    [discount] = redeem(account, [{"coupon": coupon_id}], customer["id"], customer.get("currency"))
    customer["discount"] = discount
    set_timer(customer, "end_discount", account.get("discount", discount)["end"])


def take_from_customer(account: Account, customer: Obj) -> None:
    if discount := customer.pop("discount", None):
        set_timer(customer, "end_discount", None)
        account.emit("customer.discount.deleted", account.get("discount", discount))


def inherited(account: Account, customer_id: str | None, currency: str) -> list[str]:
    """The customer's own discount, for an invoice or a subscription that has none."""
    discount = customer_id and account.get_even_deleted("customer", customer_id).get("discount")
    if not discount or coupon_of(account, discount).get("currency", currency) != currency:
        return []
    return in_force(account, [discount])


def for_subscription(account: Account, subscription: Obj) -> list[str]:
    own = in_force(account, subscription["discounts"])
    return own or inherited(account, subscription["customer"], subscription["currency"])


def coupon_of(account: Account, discount: str) -> Obj:
    return account.get("coupon", account.get("discount", discount)["source"]["coupon"])


def in_force(account: Account, discount_ids: list[str]) -> list[str]:
    found = (account.get("discount", each) for each in discount_ids)
    return [each["id"] for each in found if not each.get("_spent") and (each["end"] or account.now + 1) > account.now]


def spend(account: Account, invoice: Obj) -> None:
    """A coupon that lasts once is used up by the first invoice that it takes something off."""
    customer = account.get_even_deleted("customer", invoice["customer"])
    for each in invoice["total_discount_amounts"]:
        if each["amount"] and coupon_of(account, each["discount"])["duration"] == "once":
            account.get("discount", each["discount"])["_spent"] = True
            if customer.get("discount") == each["discount"]:
                take_from_customer(account, customer)


def give_back(account: Account, invoice: Obj) -> None:
    for each in invoice["total_discount_amounts"]:
        account.get("discount", each["discount"]).pop("_spent", None)


def take_off(account: Account, lines: list[Obj], discount_ids: list[str]) -> None:
    """Writes `discount_amounts` on each line: its own discounts, then the shared ones, each on what is left."""
    for line in lines:
        line["discount_amounts"] = []
        for discount in line.get("discounts", []):
            _spread(account, [line], discount)
    for discount in discount_ids:
        _spread(account, [line for line in lines if line["discountable"]], discount)


def net(line: Obj) -> int:
    return int(line["amount"] - sum(each["amount"] for each in line["discount_amounts"]))


def _spread(account: Account, lines: list[Obj], discount: str) -> None:
    coupon = coupon_of(account, discount)
    eligible = [line for line in lines if _covers(coupon, line)]
    for line, share in zip(eligible, _shares(coupon, [net(line) for line in eligible]), strict=True):
        line["discount_amounts"].append({"amount": share, "discount": discount})


def _covers(coupon: Obj, line: Obj) -> bool:
    if line["amount"] == 0 or (line["amount"] < 0 and "amount_off" in coupon):
        return False
    product = line["pricing"] and line["pricing"]["price_details"]["product"]
    return "_applies_to" not in coupon or product in coupon["_applies_to"]["products"]


def _shares(coupon: Obj, amounts: list[int]) -> list[int]:
    """What the coupon takes off each amount. A fixed sum is spread in proportion, and loses no unit."""
    if "percent_off" in coupon:
        return [round_half_up(amount * Decimal(str(coupon["percent_off"])) / 100) for amount in amounts]
    remaining = sum(amounts)
    to_spread = min(coupon["amount_off"], remaining)
    taken = []
    for amount in amounts:
        taken.append(to_spread * amount // remaining if remaining else 0)
        to_spread -= taken[-1]
        remaining -= amount
    return taken
