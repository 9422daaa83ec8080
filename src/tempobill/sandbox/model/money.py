"""Rounding, minimum charges and how amounts are written."""

from decimal import ROUND_HALF_UP, Decimal

from babel.numbers import format_currency

from tempobill.sandbox.core.store import Obj

ZERO_DECIMAL = {
    *("bif", "clp", "djf", "gnf", "jpy", "kmf", "krw", "mga"),
    *("pyg", "rwf", "vnd", "vuv", "xaf", "xof", "xpf"),
}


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
    return {
        "unit_amount": int(amount) if amount == int(amount) else None,
        "unit_amount_decimal": f"{amount.normalize():f}",
    }


def minimum_charge(currency: str) -> int:
    return 30 if currency == "gbp" else 50


def written(amount: int, currency: str) -> str:
    major = Decimal(amount) / (1 if currency in ZERO_DECIMAL else 100)
    return format_currency(major, currency.upper(), "#,##0.00 ¤¤", locale="en")
