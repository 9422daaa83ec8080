"""Notices that Stripe has billed usage which the ledger has never held, as it has after a restore."""

from collections import Counter
from datetime import UTC, datetime

from tempobill.billing.invoices.invoice import InvoiceLine
from tempobill.billing.usage.closing import Position
from tempobill.billing.usage.overage import owner_of

STRIPE_IS_AHEAD = (
    "Stripe has billed overage that the ledger does not hold, and nothing has been credited. After a restore, run "
    "`tempobill recover`. Otherwise check the invoices; releasing the account lets them stand."
)


def is_stripe_ahead(position: Position) -> bool:
    """An excess that we can explain is not: a copy of one of our items, or units since repaired or voided."""
    if position.account.customer_id is None:
        return False
    kept = (i for i in position.invoices if not (i.is_stranded or i.status in ("void", "uncollectible")))
    lines = [(line, invoice.is_draft) for invoice in kept for line in invoice.lines if line.amount_cents]
    copies, labels = _copies([line for line, _ in lines]), {owed.label for owed in position.overage}
    for owed in position.overage:
        billed, most_units = position.billed[owed.label] - copies[owed.label], max(owed.units, owed.settled_units)
        if owed.falls_short_of(billed, most_units) and not (owed.has_void or position.stands(owed.key.window_start)):
            return True
    for line, is_draft in lines:
        if line.overage_key:
            is_unknown, began = line.overage_key not in labels, _window_start(line.overage_key)
        else:
            is_metered = not is_draft and position.book.is_metered_price(line.price_id or "")
            is_unknown, began = is_metered and not owner_of(line, position.overage, position.book), line.period_start
        if is_unknown and not position.stands(began):
            return True
    return False


def _copies(lines: list[InvoiceLine]) -> Counter[str]:
    """Cents by label, of the lines that repeat an earlier one's charge."""
    seen, cents = set(), Counter[str]()
    for line in lines:
        if line.overage_key and line.charge_id in seen:
            cents[line.overage_key] += line.amount_cents
        seen.add(line.charge_id or "")
    return cents


def _window_start(label: str) -> datetime:
    """Metadata can be edited in Stripe, so a label may be anything."""
    seconds = [*label.split("/"), "", ""][2]
    return datetime.fromtimestamp(int(seconds) if seconds.isdecimal() and len(seconds) <= 11 else 0, UTC)
