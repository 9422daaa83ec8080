"""Rounding, minimum charges and how amounts are written."""

from decimal import ROUND_HALF_UP, Decimal

from babel.numbers import format_currency

from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj

ZERO_DECIMAL = {
    *("bif", "clp", "djf", "gnf", "jpy", "kmf", "krw", "mga"),
    *("pyg", "rwf", "vnd", "vuv", "xaf", "xof", "xpf"),
}
# These have no minor unit, and are still sent with two decimals.
WHOLE_HUNDREDS = {"isk", "ugx"}
LARGEST_CHARGE = 99_999_999


def round_half_up(amount: Decimal) -> int:
    return int(amount.to_integral_value(ROUND_HALF_UP))


def share(amount: int, part: int, whole: int) -> int:
    """To the nearest unit, with halves away from zero."""
    return round_half_up(Decimal(amount * part) / whole)


def unit_amount(params: Obj) -> Decimal:
    return Decimal(params["unit_amount" if "unit_amount" in params else "unit_amount_decimal"])


def price_amounts(params: Obj) -> Obj:
    """A price shows its amount both ways, whichever was given."""
    amount = unit_amount(params)
    if amount < 0:
        raise ApiError("A price cannot be negative.", param="unit_amount_decimal")
    return {
        "unit_amount": int(amount) if amount == int(amount) else None,
        "unit_amount_decimal": f"{amount.normalize():f}",
    }


def minimum_charge(currency: str) -> int:
    return 30 if currency == "gbp" else 50


def check_chargeable(amount: int, currency: str) -> None:
    if amount < minimum_charge(currency):
        least = written(minimum_charge(currency), currency)
        raise ApiError(f"The amount must be at least {least}.", code="amount_too_small", param="amount")
    if amount > LARGEST_CHARGE:
        most = written(LARGEST_CHARGE, currency)
        raise ApiError(f"The amount must be no more than {most}.", code="amount_too_large", param="amount")
    if currency in WHOLE_HUNDREDS and amount % 100:
        raise ApiError(f"An amount in {currency} must be a multiple of 100.", param="amount")


def written(amount: int, currency: str) -> str:
    major = Decimal(amount) / (1 if currency in ZERO_DECIMAL else 100)
    return format_currency(major, currency.upper(), "#,##0.00 ¤¤", locale="en")
