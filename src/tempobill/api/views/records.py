"""The account's invoices and audit trail, newest first."""

from tempobill.api import answers
from tempobill.api.views.reading import Reading
from tempobill.store import invoices as stored_invoices
from tempobill.store.trail import events as stored_events


async def invoices(reading: Reading, limit: int, offset: int = 0) -> answers.Invoices:
    page, total = await stored_invoices.finalized_page(reading.connection, reading.account.id, limit, offset)
    items = [
        answers.Invoice(
            id=invoice.id,
            amount_cents=invoice.total_cents,
            currency=invoice.currency,
            status=invoice.status,
            period_start=invoice.period[0],
            period_end=invoice.period[1],
            created_at=invoice.created_at,
        )
        for invoice in page
    ]
    return answers.Invoices(items=items, total=total, limit=limit, offset=offset)


async def events(reading: Reading, limit: int, offset: int = 0) -> answers.Events:
    page, total = await stored_events.page(reading.connection, reading.account.id, limit, offset)
    items = [answers.Event.model_validate(event, from_attributes=True) for event in page]
    return answers.Events(items=items, total=total, limit=limit, offset=offset)
