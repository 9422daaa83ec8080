"""What Tempobill has made in Stripe, found by its metadata, for a database that has forgotten it."""

from typing import NamedTuple

from tempobill.billing.subscriptions.checkouts import Checkout
from tempobill.payments.client import ACCOUNT, OPERATION, PACK, PAGE, QUANTITY, Resource
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import id_of, moment, optional_id, tag
from tempobill.payments.reading import read_checkout


class Sale(NamedTuple):
    checkout: Checkout
    is_of_pack: bool
    # 0.1.0 named a pack only by its price.
    pack_key: str | None
    price_id: str | None
    quantity: int
    invoice_id: str | None
    # If it is an auto top-up, which has an invoice in place of a session.
    top_up_id: str | None = None


class Sales(Resource):
    @calls_stripe
    async def customers(self) -> dict[str, str]:
        """By account, the newest of each."""
        found: dict[str, str] = {}
        async for customer in (await self._v1.customers.list_async({"limit": PAGE})).auto_paging_iter():
            if account_id := tag(customer, ACCOUNT):
                found.setdefault(account_id, customer.id)
        return found

    @calls_stripe
    async def of_customer(self, customer_id: str, but_for: set[str]) -> list[Sale]:
        """Its Checkout sessions that are open or complete, oldest first."""
        sales = []
        page = await self._v1.checkout.sessions.list_async({"customer": customer_id, "limit": PAGE})
        async for session in page.auto_paging_iter():
            if not tag(session, ACCOUNT) or session.status == "expired" or session.id in but_for:
                continue
            is_of_pack, pack_key, price_id = session.mode == "payment", tag(session, PACK), None
            if is_of_pack and not pack_key:
                items = await self._v1.checkout.sessions.line_items.list_async(session.id)
                price_id = next((id_of(item.price) for item in items.data if item.price), None)
            quantity, invoice_id = int(tag(session, QUANTITY) or 1), optional_id(session.invoice)
            sales.append(Sale(read_checkout(session), is_of_pack, pack_key, price_id, quantity, invoice_id))
        return sales[::-1]

    @calls_stripe
    async def top_ups(self, customer_id: str, but_for: set[str]) -> list[Sale]:
        """Those that are paid, or can still be. Oldest first."""
        sales = []
        page = await self._v1.invoices.list_async({"customer": customer_id, "limit": PAGE})
        async for invoice in page.auto_paging_iter():
            top_up_id, pack_key = tag(invoice, OPERATION), tag(invoice, PACK)
            if not (top_up_id and pack_key) or invoice.status not in ("open", "paid") or invoice.id in but_for:
                continue
            paid = await self._v1.invoice_payments.list_async({"invoice": invoice.id, "status": "paid"})
            intents = (optional_id(getattr(each.payment, "payment_intent", None)) for each in paid.data)
            checkout = Checkout(
                id=invoice.id,
                state="paid" if invoice.status == "paid" else "open",
                expires_at=moment(invoice.created),
                payment_id=next(intents, None),
                currency=invoice.currency,
            )
            sales.append(Sale(checkout, True, pack_key, None, int(tag(invoice, QUANTITY) or 1), invoice.id, top_up_id))
        return sales[::-1]
