"""Credit notes. What one gives back of a payment goes to the card, and anything beyond to the customer's balance."""

from collections import Counter
from typing import Any, cast

import stripe
from stripe.params import CreditNoteCreateParams, CreditNotePreviewParams

from tempobill.billing.usage.credit_notes import NoteOrder
from tempobill.payments.client import OPERATION, OVERAGE, PAGE, Resource, write
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import id_of, tag


class CreditNotes(Resource):
    @calls_stripe
    async def for_overage(self, intent: str, order: NoteOrder) -> None:
        """By line, so that Stripe gives back the tax and withholds the discount that each had."""
        by_label = Counter[str]()
        for credit in order.credits:
            by_label[credit.label] += credit.cents
        labels = {f"{OVERAGE}_{number}": f"{cents} {label}" for number, (label, cents) in enumerate(by_label.items())}
        lines = {credit.line.id or "": credit.cents for credit in order.credits}
        content: dict[str, Any] = {"lines": _of_lines(lines)}
        if order.invoice.credit_notes:
            # An earlier note for an amount, and for no line, may have left less than these come to.
            content = await self._at_most(order.invoice.id, content, order.invoice.creditable_cents)
        await self._issue(intent, order.invoice.id, content, "Usage was voided.", labels)

    @calls_stripe
    async def refund(self, intent: str, invoice_id: str, cents: int | None) -> None:
        """None is the whole of an invoice that has no note yet."""
        earlier = await self._v1.credit_notes.list_async({"invoice": invoice_id, "limit": PAGE})
        if any(tag(note, OPERATION) == intent for note in earlier.data):
            return
        content: dict[str, Any] = {"amount": cents}
        if cents is None:
            listed = (await self._v1.invoices.retrieve_async(invoice_id)).lines.auto_paging_iter()
            content = {"lines": _of_lines({line.id: line.amount async for line in listed if line.amount})}
        await self._issue(intent, invoice_id, content, None, {})

    async def _at_most(self, invoice_id: str, content: dict[str, Any], cents: int) -> dict[str, Any]:
        try:
            await self._preview(invoice_id, content)
        except stripe.InvalidRequestError:
            return {"amount": min(cents, sum(line["amount"] for line in content["lines"]))}
        return content

    async def _preview(self, invoice_id: str, content: dict[str, Any]) -> stripe.CreditNote:
        return await self._v1.credit_notes.preview_async(
            cast(CreditNotePreviewParams, {"invoice": invoice_id, **content})
        )

    async def _issue(
        self, intent: str, invoice_id: str, content: dict[str, Any], memo: str | None, metadata: dict[str, str]
    ) -> None:
        already_paid = (await self._preview(invoice_id, content)).post_payment_amount
        to_card = min(already_paid, await self._refundable(invoice_id)) if already_paid else 0
        given = {"memo": memo, "refund_amount": to_card, "credit_amount": already_paid - to_card}
        params = {"invoice": invoice_id, "metadata": {OPERATION: intent, **metadata}, **content}
        params |= {name: value for name, value in given.items() if value}
        await write(f"{intent}/{invoice_id}", self._v1.credit_notes.create_async, cast(CreditNoteCreateParams, params))

    async def _refundable(self, invoice_id: str) -> int:
        cents = 0
        for paid in (await self._v1.invoice_payments.list_async({"invoice": invoice_id, "status": "paid"})).data:
            if payment := getattr(paid.payment, "payment_intent", None):
                charges = await self._v1.charges.list_async({"payment_intent": id_of(payment), "limit": PAGE})
                cents += sum(charge.amount - charge.amount_refunded for charge in charges.data if charge.paid)
        return cents


def _of_lines(cents_by_line: dict[str, int]) -> list[dict[str, Any]]:
    return [{"type": "invoice_line_item", "invoice_line_item": id, "amount": n} for id, n in cents_by_line.items()]
