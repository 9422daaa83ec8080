"""Takes overage that was voided off the invoices that billed it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice, InvoiceLine
from tempobill.billing.usage.overage import Charge, Overage, label_of


class LineCredit(NamedTuple):
    line: InvoiceLine
    label: str
    # With the line's sign: it is negative for included spend that is taken back.
    cents: int


class NoteOrder(NamedTuple):
    invoice: Invoice
    credits: list[LineCredit]


def plan_credit_notes(
    intent: str, charges: Sequence[Charge], invoices: Sequence[Invoice], overage: Sequence[Overage], book: PriceBook
) -> tuple[list[NoteOrder], list[Charge]]:
    """The notes still to be made, and the charges that are left over. A retry comes to the same."""
    left = {charge.overage_key: -charge.amount_cents for charge in charges if charge.follows_void}
    orders = []
    for invoice in reversed(invoices):
        if invoice.status not in ("open", "paid"):
            continue
        credits = list(_credits_on(invoice, intent, dict(left), overage, book))
        if sum(credit.cents for credit in credits) > 0:
            for credit in credits:
                left[credit.label] -= credit.cents
            if all(note.intent != intent for note in invoice.credit_notes):
                orders.append(NoteOrder(invoice, credits))
    rest = (c.model_copy(update={"amount_cents": -left[c.overage_key]}) if c.follows_void else c for c in charges)
    return orders, [charge for charge in rest if charge.amount_cents]


def _credits_on(
    invoice: Invoice, intent: str, wanted: dict[str, int], overage: Sequence[Overage], book: PriceBook
) -> Iterator[LineCredit]:
    earlier = [note.overage for note in invoice.credit_notes if note.intent != intent]
    taken = {label: sum(cents.get(label, 0) for cents in earlier) for label in wanted}
    for line in invoice.lines:
        label = label_of(line, overage, book)
        if label in wanted and wanted[label] * line.amount_cents > 0:
            sign = 1 if line.amount_cents > 0 else -1
            before = sign * min(abs(taken[label]), abs(line.amount_cents))
            taken[label] -= before
            if cents := sign * min(abs(wanted[label]), abs(line.amount_cents - before)):
                wanted[label] -= cents
                yield LineCredit(line, label, cents)
