"""Reads how the lines of a finalized invoice were in fact discounted, taxed and collected."""

from decimal import Decimal
from typing import NamedTuple

import stripe

from tempobill.payments.client import Resource
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import id_of

AUTOMATIC_TAX = frozenset({"automatic tax"})


class Treatment(NamedTuple):
    # Ascending.
    percents_off: list[Decimal]
    # The face value of the fixed amounts that the line shares in.
    cents_off: int
    # Tax rates' ids, or `AUTOMATIC_TAX`.
    taxes: frozenset[str]
    is_sent: bool


class BilledTerms(Resource):
    @calls_stripe
    async def of_lines(self, invoice_id: str) -> list[Treatment]:
        """In the order of the invoice's lines."""
        invoice = await self._v1.invoices.retrieve_async(
            invoice_id, {"expand": ["total_discount_amounts.discount.source.coupon"]}
        )
        discounts = (given.discount for given in invoice.total_discount_amounts or ())
        coupons = {
            discount.id: discount.source.coupon
            for discount in discounts
            if isinstance(discount, stripe.Discount) and isinstance(discount.source.coupon, stripe.Coupon)
        }
        return [_treatment(invoice, line, coupons) async for line in invoice.lines.auto_paging_iter()]


def _treatment(invoice: stripe.Invoice, line: stripe.InvoiceLineItem, coupons: dict[str, stripe.Coupon]) -> Treatment:
    given = [coupon for each in line.discount_amounts or () if (coupon := coupons.get(id_of(each.discount)))]
    rates = frozenset(id_of(tax.tax_rate_details.tax_rate) for tax in line.taxes or () if tax.tax_rate_details)
    return Treatment(
        percents_off=sorted(Decimal(str(coupon.percent_off)) for coupon in given if coupon.percent_off),
        cents_off=sum(coupon.amount_off or 0 for coupon in given),
        taxes=AUTOMATIC_TAX if invoice.automatic_tax.enabled else rates,
        is_sent=invoice.collection_method == "send_invoice",
    )
