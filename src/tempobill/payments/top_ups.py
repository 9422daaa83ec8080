"""Charging a saved card for a pack. It goes by an invoice, which brings tax, a receipt and a page to pay on."""

from contextlib import suppress
from datetime import timedelta
from functools import partial

import stripe
from stripe.params import (
    InvoiceCreateParams,
    InvoiceFinalizeInvoiceParams,
    InvoiceItemCreateParams,
    InvoicePayParams,
    InvoiceVoidInvoiceParams,
)

from tempobill.billing.subscriptions.top_ups import TopUp, TopUpPayment
from tempobill.payments.client import ACCOUNT, OPERATION, PACK, PAGE, PURPOSE, QUANTITY, Resource, write
from tempobill.payments.errors import calls_stripe, is_missing
from tempobill.payments.fields import optional_id, seconds, tag

_CLOCK_SKEW = timedelta(minutes=10)


class TopUps(Resource):
    @calls_stripe
    async def saved_card(self, customer_id: str) -> str | None:
        """The customer's default, or else the newest: Checkout saves a card without making it the default."""
        customer = await self._v1.customers.retrieve_async(customer_id)
        if getattr(customer, "deleted", False):
            return None
        if default := customer.invoice_settings and optional_id(customer.invoice_settings.default_payment_method):
            return default
        saved = await self._v1.customers.payment_methods.list_async(customer_id, {"limit": 1})
        return saved.data[0].id if saved.data else None

    @calls_stripe
    async def write_invoice(self, top_up: TopUp, *, automatic_tax: bool) -> str:
        """Goes on from wherever an earlier attempt stopped. Stripe never collects this invoice by itself."""
        params: InvoiceCreateParams = {
            "customer": top_up.customer_id,
            "currency": top_up.currency,
            "auto_advance": False,
            "pending_invoice_items_behavior": "exclude",
            "discounts": "",
            "automatic_tax": {"enabled": automatic_tax},
            "metadata": {
                ACCOUNT: top_up.account_id,
                OPERATION: top_up.id,
                PURPOSE: "pack",
                PACK: top_up.pack.key,
                QUANTITY: str(top_up.quantity),
            },
        }
        invoices = self._v1.invoices
        invoice = await self._find(top_up) or await write(f"{top_up.id}/invoice", invoices.create_async, params)
        if invoice.status != "draft":
            return invoice.id
        if not invoice.lines.data:
            item: InvoiceItemCreateParams = {
                "customer": top_up.customer_id,
                "invoice": invoice.id,
                "currency": top_up.currency,
                "pricing": {"price": top_up.price_id},
                "quantity": top_up.quantity,
            }
            await write(f"{top_up.id}/item", self._v1.invoice_items.create_async, item)
        by_hand: InvoiceFinalizeInvoiceParams = {"auto_advance": False}
        await write(f"{top_up.id}/finalize", partial(invoices.finalize_invoice_async, invoice.id), by_hand)
        return invoice.id

    @calls_stripe
    async def charge(self, top_up: TopUp, card_id: str) -> TopUpPayment:
        """Tries the card once, however often it is called."""
        payment = await self.read(top_up)
        if payment.state != "unattempted" or payment.invoice_id is None:
            return payment
        params: InvoicePayParams = {"payment_method": card_id, "off_session": True}
        with suppress(stripe.CardError):
            await write(f"{top_up.id}/pay", partial(self._v1.invoices.pay_async, payment.invoice_id), params)
        return await self.read(top_up)

    @calls_stripe
    async def withdraw(self, top_up: TopUp) -> TopUpPayment:
        """Returns it as it then stands, which is not void if the customer got there first."""
        invoice = await self._find(top_up)
        payment = await self._payment_of(invoice)
        if invoice is None or payment.state in ("paid", "processing", "void"):
            return payment
        if invoice.status == "draft":
            await self._v1.invoices.delete_async(invoice.id)
            return TopUpPayment(state="void")
        params: InvoiceVoidInvoiceParams = {}
        await write(f"{top_up.id}/void", partial(self._v1.invoices.void_invoice_async, invoice.id), params)
        return payment.model_copy(update={"state": "void"})

    @calls_stripe
    async def read(self, top_up: TopUp) -> TopUpPayment:
        return await self._payment_of(await self._find(top_up))

    async def _find(self, top_up: TopUp) -> stripe.Invoice | None:
        try:
            if top_up.invoice_id:
                return await self._v1.invoices.retrieve_async(top_up.invoice_id)
            since = seconds(top_up.started_at - _CLOCK_SKEW)
            page = await self._v1.invoices.list_async(
                {"customer": top_up.customer_id, "created": {"gte": since}, "limit": PAGE}
            )
        except stripe.InvalidRequestError as error:
            if not is_missing(error):
                raise
            return None
        return await anext((each async for each in page.auto_paging_iter() if tag(each, OPERATION) == top_up.id), None)

    async def _payment_of(self, invoice: stripe.Invoice | None) -> TopUpPayment:
        if invoice is None:
            return TopUpPayment(state="void")
        found = partial(TopUpPayment, invoice_id=invoice.id)
        if invoice.status == "void":
            return found(state="void")
        if invoice.status != "paid" and not invoice.attempt_count:
            return found(state="unattempted")
        payments = await self._v1.invoice_payments.list_async(
            {
                "invoice": invoice.id,
                "status": "paid" if invoice.status == "paid" else "open",
                "expand": ["data.payment.payment_intent"],
            }
        )
        intents = (getattr(each.payment, "payment_intent", None) for each in payments.data)
        intent = next((each for each in intents if isinstance(each, stripe.PaymentIntent)), None)
        if invoice.status == "paid":
            # One that the customer's credit balance paid has no payment.
            return found(state="paid", payment_id=intent.id if intent else None)
        # With no open payment left, it has been paid since the invoice was read.
        if intent is None or intent.status in ("processing", "succeeded"):
            return found(state="processing")
        reason = intent.last_payment_error.code if intent.last_payment_error else None
        if intent.status == "requires_action" or reason == "authentication_required":
            return found(state="needs_authentication", reason="authentication_required")
        return found(state="declined", reason=reason or "card_declined")
