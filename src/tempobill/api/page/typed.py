"""The numbers that a customer types. Each is checked here, so that a refusal is in the page's own words."""

import re
from collections.abc import Mapping
from decimal import Decimal

from tempobill.api.page import formats
from tempobill.billing.catalog.plans import MOST_QUANTITY, MOST_UNITS
from tempobill.billing.money import DECIMALS, to_minor
from tempobill.billing.problems import InvalidRequest

ADDON_FIELD = "addon."

# As browsers send a number field, whatever their language.
_NUMBER = re.compile(r"[0-9]{1,15}(\.[0-9]{0,12})?|\.[0-9]{1,12}")

Fields = Mapping[str, str]


def mistyped(what: str, fault: str) -> InvalidRequest:
    return InvalidRequest(f"{what} {fault}.", is_for_customers=True)


def number(text: str, what: str, decimals: int) -> Decimal:
    if not _NUMBER.fullmatch(text := text.strip()):
        raise mistyped(what, "must be a number that is not negative, in digits")
    if Decimal(text).scaleb(decimals) % 1:
        raise mistyped(what, f"can have {decimals} decimals at most" if decimals else "must be a whole number")
    return Decimal(text)


def count(text: str, what: str, least: int = 0, most: int = MOST_QUANTITY) -> int:
    if not least <= (typed := int(number(text, what, 0))) <= most:
        raise mistyped(what, f"must be from {formats.number(least)} to {formats.number(most)}")
    return typed


def cents(text: str, what: str, currency: str) -> int:
    if (typed := int(to_minor(number(text, what, DECIMALS[currency]), currency))) > MOST_UNITS:
        raise mistyped(what, "is too large")
    return typed


def addons(fields: Fields) -> dict[str, int]:
    named = ((name, text) for name, text in fields.items() if name.startswith(ADDON_FIELD))
    return {name.removeprefix(ADDON_FIELD): count(text, "A quantity") for name, text in named}
