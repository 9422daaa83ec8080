"""What the ledger says is owed, and what Stripe's invoices say is billed."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.price_book import MeteredPrice, PriceBook
from tempobill.billing.invoices.invoice import Invoice, InvoiceLine
from tempobill.billing.money import ZERO, cost_in_cents, plain, to_major
from tempobill.billing.value import Value
from tempobill.billing.windows import Window, show_dates


class OverageKey(NamedTuple):
    """One rate in one monthly window: the unit of rounding and of billing."""

    series: int
    window_start: datetime
    plan: str
    version: int
    rate_key: str

    @property
    def window(self) -> tuple[int, datetime]:
        return self.series, self.window_start


@dataclass(slots=True)
class Overage:
    key: OverageKey
    meter: str
    subscription_id: str
    cents_per_unit: Decimal
    # Whether its units are reported to a Stripe meter.
    metered: bool
    last_used_at: datetime
    units: Decimal = ZERO
    # The units that the last close covered.
    settled_units: Decimal = ZERO
    # When the units beyond those are to be billed, if their window is over by then.
    bill_at: datetime | None = None
    # Closes that had to bill or credit although there was no new usage.
    corrections: int = 0

    @property
    def owed_cents(self) -> int:
        return cost_in_cents(self.units, self.cents_per_unit)

    @property
    def label(self) -> str:
        """Marks this overage's invoice items in Stripe."""
        series, start, plan, version, rate_key = self.key
        return f"{self.subscription_id}/{series}/{int(start.timestamp())}/{plan}/v{version}/{rate_key}"

    def add(self, units: Decimal, moment: datetime) -> None:
        self.units += units
        self.last_used_at = max(self.last_used_at, moment)

    def metered_price(self, book: PriceBook) -> MeteredPrice | None:
        return book.version(self.key.plan, self.key.version).metered.get(self.key.rate_key)


class Charge(Value):
    """An invoice item to be made. Once decided it never changes, so retries repeat it exactly."""

    id: str
    overage_key: str
    amount_cents: int
    description: str

    @property
    def subscription_id(self) -> str:
        return self.overage_key.split("/")[0]

    @property
    def rate(self) -> tuple[str, str]:
        """The plan, and the rate's key."""
        *_, plan, _, rate_key = self.overage_key.split("/")
        return plan, rate_key


def billed_cents(overage: Sequence[Overage], invoices: Iterable[Invoice], book: PriceBook) -> Counter[str]:
    """By label. A voided invoice forgives what is on it, unless it is an upgrade that was never paid.

    What was forgiven was never paid, so any excess in it is not credited.
    """
    billed: Counter[str] = Counter()
    forgiven: Counter[str] = Counter()
    for invoice in invoices:
        if invoice.is_stranded or (invoice.status == "void" and invoice.reason == "subscription_update"):
            continue
        sums = forgiven if invoice.status in ("void", "uncollectible") else billed
        for line in invoice.lines:
            if line.overage_key:
                sums[line.overage_key] += line.amount_cents
            elif line.amount_cents and not invoice.is_draft and (owner := _owner(line, overage, book)):
                sums[owner.label] += line.amount_cents
    for owed in overage:
        billed[owed.label] += min(forgiven[owed.label], max(0, owed.owed_cents - billed[owed.label]))
    return billed


def _owner(line: InvoiceLine, overage: Sequence[Overage], book: PriceBook) -> Overage | None:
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
    catalog = book.catalog
    plan, meter = catalog.plans.get(owed.key.plan), catalog.meters.get(owed.meter)
    what = meter.name if meter else owed.meter
    if owed.key.rate_key != owed.meter:
        what += f" ({owed.key.rate_key})"
    price = f"{plain(to_major(owed.cents_per_unit, catalog.currency))} {catalog.currency.upper()}"
    text = f"{plan.name if plan else owed.key.plan} overage, {what}: {plain(owed.units)} at {price}"
    text += f", {show_dates(window.start, window.end)}"
    return text + (f", less {to_major(billed, catalog.currency)} already billed" if billed else "")
