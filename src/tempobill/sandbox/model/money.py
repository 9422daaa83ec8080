"""Rounding, minimum charges and how amounts are written."""

from decimal import ROUND_HALF_UP, Decimal

from babel.numbers import format_currency

ZERO_DECIMAL = {
    *("bif", "clp", "djf", "gnf", "jpy", "kmf", "krw", "mga"),
    *("pyg", "rwf", "vnd", "vuv", "xaf", "xof", "xpf"),
}


def round_half_up(amount: Decimal) -> int:
    return int(amount.to_integral_value(ROUND_HALF_UP))


def share(amount: int, part: int, whole: int) -> int:
    """To the nearest unit, with halves away from zero."""
    return round_half_up(Decimal(amount * part) / whole)


def minimum_charge(currency: str) -> int:
    return 30 if currency == "gbp" else 50


def written(amount: int, currency: str) -> str:
    major = Decimal(amount) / (1 if currency in ZERO_DECIMAL else 100)
    return format_currency(major, currency.upper(), "#,##0.00 ¤¤", locale="en")
