"""What the ledger says is owed, and what Stripe's invoices say is billed."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple

from tempobill.billing.catalog.price_book import MeteredPrice, PriceBook
from tempobill.billing.catalog.wording import describe_block
from tempobill.billing.invoices.invoice import Invoice, InvoiceLine
from tempobill.billing.money import EXACT, ZERO, cost_in_cents, plain, show_money, to_major
from tempobill.billing.value import Value
from tempobill.billing.windows import Window, show_dates

# The line that takes the included spend off a window's overage. Its units are cents, at -1 each.
CREDIT = "#credit"


class OverageKey(NamedTuple):
    """One rate, or one tier of it, in one monthly window: the unit of rounding and of billing."""

    series: int
    window_start: datetime
    plan: str
    version: int
    # A tier's is its rate's, a "#" and its number.
    rate_key: str

    @property
    def rate(self) -> str:
        return self.rate_key.partition("#")[0]

    @property
    def tier(self) -> int | None:
        """From 1."""
        rate, _, number = self.rate_key.partition("#")
        return int(number) if rate and number else None

    @property
    def window(self) -> tuple[int, datetime]:
        return self.series, self.window_start


@dataclass(slots=True)
class Overage:
    key: OverageKey
    meter: str
    subscription_id: str
    # For `per` units.
    cents_per_unit: Decimal
    # Whether its units are reported to a Stripe meter.
    metered: bool
    last_used_at: datetime
    per: Decimal = Decimal(1)
    rounds_up: bool = False
    units: Decimal = ZERO
    # The units that the last close covered.
    settled_units: Decimal = ZERO
    # When the units beyond those are to be billed, if their window is over by then.
    bill_at: datetime | None = None
    # Closes that had to bill or credit although there was no new usage.
    corrections: int = 0
    has_void: bool = False

    @property
    def owed_cents(self) -> int:
        return self.cost_of(self.units)

    def falls_short_of(self, billed_cents: int, units: Decimal | None = None) -> bool:
        """Whether more units have been billed than these. Those of included spend cost less than nothing."""
        excess = billed_cents - self.cost_of(self.units if units is None else units)
        return excess < 0 if self.key.rate_key == CREDIT else excess > 0

    def cost_of(self, units: Decimal) -> int:
        if self.rounds_up:
            return cost_in_cents(EXACT.divide(units, self.per).to_integral_value(ROUND_CEILING), self.cents_per_unit)
        return cost_in_cents(units, self.cents_per_unit, self.per)

    @property
    def label(self) -> str:
        """Marks this overage's invoice items in Stripe."""
        series, start, plan, version, rate_key = self.key
        return f"{self.subscription_id}/{series}/{int(start.timestamp())}/{plan}/v{version}/{rate_key}"

    def add(self, units: Decimal, moment: datetime) -> None:
        self.units += units
        self.last_used_at = max(self.last_used_at, moment)

    def currency(self, book: PriceBook) -> str:
        return book.version(self.key.plan, self.key.version).currency

    def metered_price(self, book: PriceBook) -> MeteredPrice | None:
        return book.version(self.key.plan, self.key.version).metered.get(self.key.rate_key)


class Label(NamedTuple):
    """The parts of `Overage.label`."""

    subscription_id: str
    window: str
    plan: str
    version: int
    rate_key: str

    @classmethod
    def parse(cls, label: str) -> "Label":
        subscription_id, series, start, plan, version, rate_key = label.split("/")
        return cls(subscription_id, f"{series}/{start}", plan, int(version.removeprefix("v")), rate_key)


class Charge(Value):
    """An invoice item to be made. Once decided it never changes, so retries repeat it exactly."""

    id: str
    overage_key: str
    amount_cents: int
    description: str
    # It gives back what a void has undone, and so belongs on a credit note.
    follows_void: bool = False

    @property
    def subscription_id(self) -> str:
        return Label.parse(self.overage_key).subscription_id

    @property
    def rate(self) -> tuple[str, str]:
        """The plan, and the rate's key."""
        label = Label.parse(self.overage_key)
        return label.plan, label.rate_key


def billed_cents(overage: Sequence[Overage], invoices: Iterable[Invoice], book: PriceBook) -> Counter[str]:
    """By label. A voided invoice forgives what is on it, unless it is an upgrade that was never paid.

    What was forgiven was never paid or has all gone back, so any excess in it is not credited.
    """
    billed: Counter[str] = Counter()
    forgiven: Counter[str] = Counter()
    for invoice in invoices:
        if invoice.is_stranded or (invoice.status == "void" and invoice.reason == "subscription_update"):
            continue
        is_given_back = invoice.credit_notes and not invoice.creditable_cents
        sums = forgiven if invoice.status in ("void", "uncollectible") or is_given_back else billed
        for line in invoice.lines:
            if (line.overage_key or not invoice.is_draft) and (label := label_of(line, overage, book)):
                sums[label] += line.amount_cents
        for note in invoice.credit_notes:
            sums.subtract(note.overage)
    for owed in overage:
        least, most = sorted((0, forgiven[owed.label]))
        billed[owed.label] += max(least, min(most, owed.owed_cents - billed[owed.label]))
    return billed


def label_of(line: InvoiceLine, overage: Sequence[Overage], book: PriceBook) -> str | None:
    if line.overage_key or not line.amount_cents:
        return line.overage_key
    owner = owner_of(line, overage, book)
    return owner.label if owner else None


def owner_of(line: InvoiceLine, overage: Sequence[Overage], book: PriceBook) -> Overage | None:
    """A metered line bills the latest overage at its price that had begun by the end of the line."""
    candidates = [
        owed
        for owed in overage
        if (price := owed.metered_price(book))
        and price.price_id == line.price_id
        and (owed.key.window_start < line.period_end or owed.key.window_start == line.period_start)
    ]
    return max(candidates, key=lambda owed: (owed.key.window_start, owed.key.series), default=None)


def awaits_metered_invoice(owed: Overage, window: Window, invoices: Iterable[Invoice], book: PriceBook) -> bool:
    """Stripe counts metered usage until it finalizes the draft, so the gap cannot be known before."""
    price = owed.metered_price(book)
    return price is not None and any(
        line.price_id == price.price_id and line.period_start < window.end and window.start < line.period_end
        for invoice in invoices
        if invoice.is_renewal_draft
        for line in invoice.lines
    )


def describe(owed: Overage, billed: int, window: Window, book: PriceBook) -> str:
    """The wording of an invoice's line, from which its amount can be worked out."""
    plan, currency = book.catalog.plans.get(owed.key.plan), owed.currency(book)
    text = f"{plan.name if plan else owed.key.plan} {describe_line(owed, book)}, {show_dates(window.start, window.end)}"
    if owed.key.rate_key == CREDIT:
        return text + (f", less {to_major(-billed, currency)} already given" if billed else "")
    return text + (f", less {to_major(billed, currency)} already billed" if billed else "")


def describe_line(owed: Overage, book: PriceBook) -> str:
    currency, meter = owed.currency(book), book.catalog.meters.get(owed.meter)
    if owed.key.rate_key == CREDIT:
        return f"included usage: {show_money(int(owed.units), currency)}"
    details = [owed.key.rate] if owed.key.rate != owed.meter else []
    if tier := owed.key.tier:
        tiers = book.version(owed.key.plan, owed.key.version).deal.rates[owed.key.rate].tiers
        up_to = tiers[tier - 1].up_to
        details.append(f"up to {plain(up_to)}" if up_to else f"above {plain(tiers[-2].up_to or ZERO)}")
    what = (meter.name if meter else owed.meter) + (f" ({', '.join(details)})" if details else "")
    price = f"{plain(to_major(owed.cents_per_unit, currency))} {currency.upper()}"
    return f"overage, {what}: {plain(owed.units)} at {price}{describe_block(owed.per, rounds_up=owed.rounds_up)}"
