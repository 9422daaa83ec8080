"""Reading refunds and disputes."""

from collections.abc import Sequence

import stripe

from tempobill.billing.invoices.refunds_and_disputes import Dispute, Payment
from tempobill.payments.client import PAGE, Resource
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import id_of

_BEING_DECIDED = ("needs_response", "under_review")
# An appeal follows a loss.
_LOST = ("lost", "appeal_needs_response", "appeal_under_review")
_KEPT = ("won", "warning_closed", "prevented")


class Reversals(Resource):
    @calls_stripe
    async def of_payment(self, payment_id: str) -> Payment:
        listed = await self._v1.charges.list_async({"payment_intent": payment_id, "limit": PAGE})
        return await self._payment(payment_id, [charge for charge in listed.data if charge.paid])

    @calls_stripe
    async def of_customer(self, customer_id: str) -> list[Payment]:
        """Each payment that has been refunded or disputed, with the invoice that it paid."""
        page = await self._v1.charges.list_async({"customer": customer_id, "limit": PAGE})
        payments = []
        async for charge in page.auto_paging_iter():
            if charge.payment_intent and (charge.amount_refunded or charge.disputed):
                payment = await self._payment(id_of(charge.payment_intent), [charge])
                paid = await self._v1.invoice_payments.list_async(
                    {"payment": {"type": "payment_intent", "payment_intent": payment.id}}
                )
                payments.append(
                    payment.model_copy(update={"invoice_id": id_of(paid.data[0].invoice) if paid.data else None})
                )
        return payments

    async def _payment(self, payment_id: str, charges: Sequence[stripe.Charge]) -> Payment:
        disputes: list[stripe.Dispute] = []
        if any(charge.disputed for charge in charges):
            disputes = (await self._v1.disputes.list_async({"payment_intent": payment_id, "limit": PAGE})).data
        return Payment(
            id=payment_id,
            currency=charges[0].currency if charges else "",
            paid_cents=sum(charge.amount for charge in charges),
            refunded_cents=sum(charge.amount_refunded for charge in charges),
            disputes=tuple(map(_read_dispute, disputes)),
        )


def _read_dispute(dispute: stripe.Dispute) -> Dispute:
    card = getattr(getattr(dispute, "payment_method_details", None), "card", None)
    # A dispute is prevented either by blocking it or by repaying the cardholder.
    is_lost = dispute.status in _LOST or (
        dispute.status == "prevented" and getattr(card, "case_type", "") == "resolution"
    )
    if dispute.status.startswith("appeal_") and dispute.balance_transactions:
        is_lost = sum(moved.amount for moved in dispute.balance_transactions) < 0
    return Dispute(
        id=dispute.id,
        status=dispute.status,
        amount_cents=dispute.amount,
        holds_funds=is_lost or dispute.status in _BEING_DECIDED,
        outcome="lost" if is_lost else "kept" if dispute.status in _KEPT else None,
    )
