"""Money is an integer in the currency's minor unit ("cents"). Rates and quantities are `Decimal`."""

from decimal import ROUND_HALF_UP, Context, Decimal

# Wide enough that quantity times rate is never rounded before we round it ourselves.
EXACT = Context(prec=60)
ZERO = Decimal(0)

_WITHOUT_DECIMALS = "bif clp djf gnf jpy kmf krw mga pyg rwf vnd vuv xaf xof xpf"
_WITH_TWO_DECIMALS = """
    aed afn all amd ang aoa ars aud awg azn bam bbd bdt bgn bmd bnd bob brl bsd bwp byn bzd cad cdf chf
    cny cop crc cve czk dkk dop dzd egp etb eur fjd fkp gbp gel gip gmd gtq gyd hkd hnl htg huf idr ils
    inr jmd kes kgs khr kyd kzt lak lbp lkr lrd lsl mad mdl mkd mmk mnt mop mur mvr mwk mxn myr mzn nad
    ngn nio nok npr nzd pab pen pgk php pkr pln qar ron rsd rub sar sbd scr sek sgd shp sle sos srd szl
    thb tjs top try ttd twd tzs uah usd uyu uzs wst xcd yer zar zmw
"""
DECIMALS = dict.fromkeys(_WITHOUT_DECIMALS.split(), 0) | dict.fromkeys(_WITH_TWO_DECIMALS.split(), 2)

UNCONFIRMED_CURRENCIES = {
    **dict.fromkeys(["isk", "ugx"], "Stripe takes it only in multiples of 100"),
    **dict.fromkeys(["bhd", "jod", "kwd", "omr", "tnd"], "it has three decimals"),
}


def to_minor(amount: Decimal, currency: str) -> Decimal:
    return amount.scaleb(DECIMALS[currency], EXACT)


def to_major(cents: int | Decimal, currency: str) -> Decimal:
    return Decimal(cents).scaleb(-DECIMALS[currency], EXACT)


def cost_in_cents(units: Decimal, cents: Decimal, per: Decimal | int = 1) -> int:
    """It divides last, so that a cost of exactly half a cent is seen as that."""
    return int(EXACT.divide(EXACT.multiply(units, cents), per).to_integral_value(ROUND_HALF_UP))


def plain(number: Decimal) -> str:
    """The number with no exponent and no trailing zeros."""
    text = str(number)
    return text if text.isdigit() else format(number.normalize(EXACT), "f")


def show_money(cents: int, currency: str) -> str:
    return f"{to_major(cents, currency):,} {currency.upper()}"


def percentage(part: Decimal, whole: Decimal | None) -> Decimal:
    """To one decimal. Nothing of an unlimited whole is used; all of an empty one is."""
    if whole is None:
        return ZERO
    if not whole:
        return Decimal(100)
    return (part * 100 / whole).quantize(Decimal("0.1"), ROUND_HALF_UP, EXACT)
