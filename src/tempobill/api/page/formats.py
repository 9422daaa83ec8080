"""Money, numbers, dates and feature names as the page writes them. The page is in English, and its days are UTC."""

from datetime import UTC, date, datetime
from decimal import ROUND_HALF_UP, Decimal, localcontext

from babel.dates import format_date
from babel.numbers import format_compact_decimal, format_currency, format_decimal

from tempobill.billing.catalog.limits import Limit
from tempobill.billing.catalog.plans import Catalog, Meter, Pack
from tempobill.billing.catalog.rates import Rate
from tempobill.billing.money import DECIMALS, EXACT, plain, to_major, to_minor

_LOCALE = "en"
_ACRONYMS = frozenset({"ai", "api", "saml", "scim", "sla", "sso"})


def money(cents: int | Decimal, currency: str) -> str:
    """With Stripe's decimals, which are not always Babel's, and with every further digit that a rate has."""
    return _currency(cents, currency, DECIMALS[currency])


def price(cents: int, currency: str) -> str:
    """As on a price tag, where a whole amount has no decimals."""
    return money(cents, currency) if to_major(cents, currency) % 1 else _currency(cents, currency, 0)


def _currency(cents: int | Decimal, currency: str, decimals: int) -> str:
    amount, pattern = to_major(cents, currency), f"#,##0.{'0' * decimals}".rstrip(".")
    # A symbol that ends in a letter, such as CHF, needs a space before the digits.
    is_lettered = format_currency(0, currency.upper(), "¤0", _LOCALE, currency_digits=False)[-2].isalpha()
    pattern = f"¤\N{NO-BREAK SPACE}{pattern}" if is_lettered else f"¤{pattern}"
    with localcontext(EXACT):
        text = format_currency(
            amount, currency.upper(), pattern, _LOCALE, currency_digits=False, decimal_quantization=False
        )
    return text.replace("-", "\N{MINUS SIGN}")


def number(units: Decimal | int) -> str:
    with localcontext(EXACT):
        return format_decimal(units, locale=_LOCALE, decimal_quantization=False)


def rough_number(units: Decimal) -> str:
    """To two decimals at most, unless that would show something as nothing."""
    return number(units.quantize(Decimal("0.01"), context=EXACT) or units)


def units(amount: Decimal, meter: Meter, currency: str, rough: bool = False) -> str:
    """Of a meter, which may be a wallet of money."""
    if meter.unit != "money":
        return rough_number(amount) if rough else number(amount)
    cents = to_minor(Decimal(amount), currency)
    return money((cents.to_integral_value(ROUND_HALF_UP) or cents) if rough else cents, currency)


def major(cents: int | None, currency: str) -> Decimal | None:
    return None if cents is None else to_major(cents, currency)


def typed(amount: Decimal | int | None) -> str:
    """As the value of a number field."""
    return "" if amount is None else plain(Decimal(amount))


def rate_name(key: str, catalog: Catalog) -> str:
    return catalog.meters[key].name if key in catalog.meters else label(key)


def tier_range(rate: Rate, index: int) -> str:
    up_to = rate.tiers[index].up_to
    return f"up to {number(up_to)}" if up_to else f"above {number(rate.tiers[-2].up_to or 0)}"


def block(rate: Rate) -> str:
    if rate.rounds_up:
        return f"per started {number(rate.per)}"
    return "each" if rate.per == 1 else f"per {number(rate.per)}"


def limit_period(limit: Limit) -> str:
    period = f"per {limit.per[:-1]} hours" if limit.per[0].isdigit() else f"per {limit.per}"
    return period + {"account": "", "subject": " for each user", "project": " for each project"}[limit.each]


def is_face_value(pack: Pack, catalog: Catalog, currency: str) -> bool:
    """Whether its quantity is simply an amount of money, put in a wallet."""
    grants = [(catalog.meters[key].unit, amount) for key, amount in pack.grants.items()]
    return pack.most > 1 and grants == [("money", Decimal(1))] and to_major(pack.cents_in(currency), currency) == 1


def sold_by(pack: Pack, catalog: Catalog, currency: str) -> str:
    """What follows the label of a pack's quantity."""
    if is_face_value(pack, catalog, currency):
        return f"in {currency.upper()}"
    return f"at {money(pack.cents_in(currency), currency)} each"


def short_number(amount: Decimal) -> str:
    return number(amount) if amount < 1000 else format_compact_decimal(amount, locale=_LOCALE, fraction_digits=1)


def day(moment: date, pattern: str = "MMM d, y") -> str:
    return format_date(moment.astimezone(UTC) if isinstance(moment, datetime) else moment, pattern, _LOCALE)


def short_day(moment: date) -> str:
    return day(moment, "MMM d")


def day_and_time(moment: datetime) -> str:
    return f"{short_day(moment)}, {moment.astimezone(UTC):%H:%M} UTC"


def label(key: str) -> str:
    """`has_api_access` reads as `API access`."""
    words = key.removeprefix("has_").replace("_", " ").split()
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in words)
    return text[:1].upper() + text[1:]


def features(given: dict[str, object]) -> list[str]:
    """A feature that is off, or is a whole table, is left out."""
    lines = []
    for key, value in given.items():
        match value:
            case True:
                lines.append(label(key))
            case False | [] | dict():
                pass
            case list():
                lines.append(f"{label(key)}: {', '.join(map(str, value))}")
            case _:
                lines.append(f"{label(key)}: {value}")
    return lines
