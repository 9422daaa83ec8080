"""Reading invoices, and putting overage on them."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import stripe
from stripe.params import (
    CouponCreateParams,
    InvoiceCreateParams,
    InvoiceFinalizeInvoiceParams,
    InvoiceItemCreateParams,
    InvoiceListParams,
)

from tempobill.billing.invoices.discounts import InvoiceTerms, LineTerms
from tempobill.billing.invoices.invoice import Invoice, InvoiceLine
from tempobill.billing.money import plain
from tempobill.billing.usage.overage import Charge
from tempobill.billing.windows import Window
from tempobill.payments.client import OPERATION, OVERAGE, PAGE, PURPOSE, Resource, write
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import moment, seconds
from tempobill.payments.reading import read_credit_note, read_invoice
from tempobill.runtime.ids import new_id


class PendingItem(NamedTuple):
    subscription_id: str | None
    currency: str


class Invoices(Resource):
    @calls_stripe
    async def of_customer(self, customer_id: str, since: datetime | None = None) -> list[Invoice]:
        """Oldest first."""
        params: InvoiceListParams = {"customer": customer_id, "limit": PAGE}
        if since:
            params["created"] = {"gte": seconds(since)}
        page = await self._v1.invoices.list_async(params)
        return [await self._in_full(found) async for found in page.auto_paging_iter()][::-1]

    @calls_stripe
    async def read(self, invoice_id: str) -> Invoice:
        return await self._in_full(await self._v1.invoices.retrieve_async(invoice_id))

    @calls_stripe
    async def pdf_url(self, invoice_id: str) -> str | None:
        return (await self._v1.invoices.retrieve_async(invoice_id)).invoice_pdf

    @calls_stripe
    async def payment_url(self, invoice_id: str) -> str | None:
        return (await self._v1.invoices.retrieve_async(invoice_id)).hosted_invoice_url

    @calls_stripe
    async def open_overage_draft(self, intent: str, customer_id: str, currency: str, terms: InvoiceTerms) -> Invoice:
        """An invoice of its own inherits nothing from the subscription, so it is given the subscription's terms."""
        params: InvoiceCreateParams = {
            "customer": customer_id,
            "auto_advance": False,
            "pending_invoice_items_behavior": "exclude",
            "metadata": {PURPOSE: "overage", OPERATION: intent},
        }
        return await self._create(intent, params, currency, terms)

    @calls_stripe
    async def pending_items(self, customer_id: str) -> list[PendingItem]:
        page = await self._v1.invoice_items.list_async({"customer": customer_id, "pending": True, "limit": PAGE})
        return [
            PendingItem(
                owner.subscription if (owner := item.parent and item.parent.subscription_details) else None,
                item.currency,
            )
            async for item in page.auto_paging_iter()
        ]

    @calls_stripe
    async def sweep_pending(self, intent: str, customer_id: str, currency: str, terms: InvoiceTerms) -> Invoice:
        """Puts all the customer's pending items on one invoice. Prorations already have their discounts in them."""
        params: InvoiceCreateParams = {
            "customer": customer_id,
            "auto_advance": True,
            "pending_invoice_items_behavior": "include",
            "metadata": {PURPOSE: "seats", OPERATION: intent},
        }
        return await self._create(intent, params, currency, terms._replace(discounts=()))

    async def _create(self, intent: str, params: InvoiceCreateParams, currency: str, terms: InvoiceTerms) -> Invoice:
        params["currency"] = currency
        # Left out, they would be the customer's, whether or not the subscription gets those.
        params["discounts"] = ""
        if terms.discounts:
            params["discounts"] = [{"coupon": await self._coupon_for(off, currency)} for off in terms.discounts]
        if terms.automatic_tax:
            params["automatic_tax"] = {"enabled": True}
        if terms.tax_rate_ids:
            params["default_tax_rates"] = list(terms.tax_rate_ids)
        if terms.days_until_due is not None:
            params["collection_method"], params["days_until_due"] = "send_invoice", terms.days_until_due
        create = partial(write, f"{intent}/invoice", self._v1.invoices.create_async)
        if terms.payment_method_id:
            try:
                with_card: InvoiceCreateParams = {
                    **params,
                    "default_payment_method": terms.payment_method_id,
                }
                return await read_invoice(await create(with_card))
            except stripe.InvalidRequestError as error:
                # The card may have been removed since; the customer's default is then the only hope.
                if error.param != "default_payment_method":
                    raise
        return await read_invoice(await create(params))

    @calls_stripe
    async def add(
        self, customer_id: str, draft: Invoice, charges: Sequence[tuple[Charge, LineTerms]], window: Window
    ) -> Invoice:
        """Returns the draft with the new lines, which saves reading it again."""
        # An item's period includes its last second.
        start = seconds(window.start)
        end = max(start, seconds(window.end) - 1)
        lines = list(draft.lines)
        for charge, terms in charges:
            params: InvoiceItemCreateParams = {
                "customer": customer_id,
                "invoice": draft.id,
                "amount": charge.amount_cents,
                "currency": draft.currency,
                "description": charge.description,
                "period": {"start": start, "end": end},
                "metadata": {OVERAGE: charge.overage_key, OPERATION: charge.id},
                # A credit must lose what the charge lost, and a negative item is not discounted unless it says so.
                "discountable": True,
            }
            if terms.percents_off:
                params["discounts"] = [
                    {"coupon": await self._coupon_for(p, draft.currency)} for p in terms.percents_off
                ]
            if terms.tax_rate_ids:
                params["tax_rates"] = list(terms.tax_rate_ids)
            item = await write(charge.id, self._v1.invoice_items.create_async, params)
            lines.append(
                InvoiceLine(
                    amount_cents=item.amount,
                    description=charge.description,
                    period_start=moment(start),
                    period_end=moment(end),
                    item_id=item.id,
                    overage_key=charge.overage_key,
                    charge_id=charge.id,
                )
            )
        return draft.model_copy(update={"lines": tuple(lines)})

    @calls_stripe
    async def finalize(self, draft: Invoice) -> Invoice:
        params: InvoiceFinalizeInvoiceParams = {"auto_advance": True}
        send = partial(self._v1.invoices.finalize_invoice_async, draft.id)
        return await read_invoice(await write(f"finalize/{draft.id}", send, params))

    @calls_stripe
    async def withdraw_item(self, item_id: str) -> None:
        await self._v1.invoice_items.delete_async(item_id)

    async def _in_full(self, found: stripe.Invoice) -> Invoice:
        invoice = await self._with_payment(await read_invoice(found))
        if found.pre_payment_credit_notes_amount or found.post_payment_credit_notes_amount:
            # A key that may not read them has not made any either, and only ours bear on what is billed.
            with suppress(stripe.PermissionError):
                page = await self._v1.credit_notes.list_async({"invoice": found.id, "limit": PAGE})
                notes = tuple(read_credit_note(note) for note in reversed(page.data) if note.status != "void")
                return invoice.model_copy(update={"credit_notes": notes})
        return invoice

    async def _with_payment(self, invoice: Invoice) -> Invoice:
        """Only an attempt with no retry ahead can be one that is still under way."""
        if invoice.status != "open" or not invoice.attempt_count or invoice.next_attempt_at:
            return invoice
        payments = await self._v1.invoice_payments.list_async(
            {"invoice": invoice.id, "status": "open", "expand": ["data.payment.payment_intent"]}
        )
        intents = (getattr(open_payment.payment, "payment_intent", None) for open_payment in payments.data)
        is_processing = any(isinstance(i, stripe.PaymentIntent) and i.status == "processing" for i in intents)
        return invoice.model_copy(update={"payment_is_processing": is_processing})

    async def _coupon_for(self, off: Decimal | int, currency: str) -> str:
        """A percentage, or cents. The coupon is our own, since the customer's may have run out of redemptions."""
        params: CouponCreateParams = {"duration": "once"}
        if isinstance(off, Decimal):
            params |= {"id": f"tempobill_{plain(off).replace('.', '_')}_percent_off", "percent_off": float(off)}
        else:
            params |= {"id": f"tempobill_{off}_{currency}_off", "amount_off": off, "currency": currency}
        # Its id makes it unique. A lasting key would only replay the making of a coupon that has since been deleted.
        try:
            await write(new_id("coupon"), self._v1.coupons.create_async, params)
        except stripe.InvalidRequestError as error:
            if error.code != "resource_already_exists":
                raise
        return params["id"]
