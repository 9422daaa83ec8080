"""Prices in several currencies, and the one currency that a customer's subscriptions share."""

from collections.abc import Iterator

from babel.numbers import is_currency

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError, exactly_one, not_modelled
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import discounts
from tempobill.sandbox.model.money import price_amounts

OPTION_FIELDS = ("tax_behavior", "unit_amount", "unit_amount_decimal")


def code(given: str, param: str = "currency") -> str:
    if not is_currency(given.upper()):
        raise ApiError(f"Invalid currency: {given[:80]}.", param=param)
    return given.lower()


def named(params: Obj) -> str | None:
    return code(params["currency"]) if "currency" in params else None


def add_options(price: Obj, requested: Obj) -> None:
    options = price.setdefault("_options", {})
    for given, entry in requested.items():
        param = f"currency_options[{given}]"
        currency = code(given, param)
        if unknown := entry.keys() - OPTION_FIELDS:
            raise not_modelled(f"the parameter {param}[{min(unknown)}]", param)
        exactly_one(entry, "unit_amount", "unit_amount_decimal")
        option = {"tax_behavior": entry.get("tax_behavior", "unspecified"), **price_amounts(entry)}
        if currency == price["currency"]:
            raise ApiError(f"{currency} is the price's default currency, so it cannot be an option.", param=param)
        if options.setdefault(currency, option) != option:
            raise ApiError(f"The price's amount in {currency} cannot be changed.", param=param)


def options_of(price: Obj) -> Obj:
    """As `currency_options` shows them, the default currency included."""
    options = {price["currency"]: {name: price[name] for name in OPTION_FIELDS}, **price.get("_options", {})}
    return {currency: option | {"custom_unit_amount": None} for currency, option in options.items()}


def price_in(price: Obj, currency: str | None, param: str) -> Obj:
    """The price to bill by. What the API shows of it stays in its default currency."""
    if currency is None or currency == price["currency"]:
        return price
    if currency not in price.get("_options", {}):
        raise ApiError(
            f"The price {price['id']} only supports {', '.join(options_of(price))}, and not {currency}.", param=param
        )
    option: Obj = price["_options"][currency]
    return price | option | {"currency": currency, "_default_currency": price["currency"]}


def default_of(price: Obj) -> str:
    return str(price.get("_default_currency", price["currency"]))


def check_shared_default(items: list[Obj], param: str) -> None:
    if len({default_of(item["price"]) for item in items}) > 1:
        raise ApiError("Prices that are used together must have the same default currency.", param=param)


def check_can_subscribe(account: Account, customer: str, currency: str) -> None:
    for what, held in _in_use(account, customer):
        if held != currency:
            raise ApiError(
                f"You cannot combine currencies on a single customer. This customer has {what} with currency {held}.",
                param="currency",
            )


def _in_use(account: Account, customer: str) -> Iterator[tuple[str, str]]:
    """A schedule is not listed, because here it always has a live subscription."""
    for subscription in account.owned("subscription", customer):
        if not subscription["ended_at"]:
            yield "an active subscription", subscription["currency"]
    for item in account.owned("invoiceitem", customer):
        if item["invoice"] is None:
            yield "a pending invoice item", item["currency"]
    for session in account.owned("checkout.session", customer):
        if (session["status"], session["mode"]) == ("open", "subscription"):
            yield "an open Checkout Session in subscription mode", session["currency"]
    discount = account.get("customer", customer, "customer").get("discount")
    if discount and (currency := discounts.coupon_of(account, discount).get("currency")):
        yield "a discount", currency
