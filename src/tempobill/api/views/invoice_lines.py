"""One invoice, with each line traced to its units and rate."""

from collections.abc import Sequence
from decimal import Decimal

from tempobill.api import answers
from tempobill.api.views.reading import Reading
from tempobill.billing.money import to_major
from tempobill.billing.problems import NotFound
from tempobill.billing.usage import invoice_lines
from tempobill.billing.usage.invoice_lines import TracedLine
from tempobill.store.usage.unbilled import load_position


async def invoice(reading: Reading, invoice_id: str) -> answers.InvoiceInFull:
    position = await load_position(reading.connection, reading.account, reading.book, reading.now)
    found = next((each for each in position.invoices if each.id == invoice_id and not each.is_draft), None)
    if found is None:
        raise NotFound("The account has no such invoice.")
    return answers.InvoiceInFull(
        id=found.id,
        status=found.status,
        currency=found.currency,
        created_at=found.created_at,
        subtotal_cents=sum(line.amount_cents for line in found.lines),
        amount_cents=found.total_cents,
        remaining_cents=found.owed_cents if found.status == "open" else 0,
        lines=_lines([invoice_lines.trace(line, found, position) for line in found.lines], found.currency),
        credit_notes=[answers.InvoiceCredit.model_validate(note, from_attributes=True) for note in found.credit_notes],
    )


async def upcoming(reading: Reading) -> answers.InvoiceInFull | None:
    position = await load_position(reading.connection, reading.account, reading.book, reading.now)
    if (coming := invoice_lines.upcoming(position)) is None:
        return None
    total = sum(line.amount_cents for line in coming.lines)
    return answers.InvoiceInFull(
        id=None,
        status="upcoming",
        currency=position.currency,
        created_at=coming.at,
        subtotal_cents=total,
        amount_cents=total,
        remaining_cents=0,
        lines=_lines(coming.lines, position.currency),
        credit_notes=[],
    )


async def require_upcoming(reading: Reading) -> answers.InvoiceInFull:
    if coming := await upcoming(reading):
        return coming
    raise NotFound("No invoice is coming: nothing renews, and no overage is unbilled.")


def _lines(lines: Sequence[TracedLine], currency: str) -> list[answers.InvoiceLine]:
    return [_line(line, currency) for line in lines]


def _line(line: TracedLine, currency: str) -> answers.InvoiceLine:
    owed = line.overage if line.kind == "overage" else None
    return answers.InvoiceLine(
        kind=line.kind,
        description=line.description,
        amount_cents=line.amount_cents,
        period_start=line.period_start,
        period_end=line.period_end,
        plan=line.plan,
        addon=line.addon,
        meter=owed and owed.meter,
        rate=owed and owed.key.rate,
        tier=owed and owed.key.tier,
        units=line.units,
        price=None if line.price_cents is None else to_major(line.price_cents, currency),
        per=owed.per if owed else Decimal(1),
        round="up" if owed and owed.rounds_up else None,
        proration=line.is_proration,
        ledger=owed and answers.LineInLedger(line=owed.label, units=owed.units, amount_cents=owed.owed_cents),
    )
