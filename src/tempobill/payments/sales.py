"""What Tempobill has made in Stripe, found by its metadata, for a database that has forgotten it."""

from typing import NamedTuple

from tempobill.billing.subscriptions.checkouts import Checkout
from tempobill.payments.client import ACCOUNT, PACK, PAGE, QUANTITY, Resource
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import id_of, optional_id, tag
from tempobill.payments.reading import read_checkout


class Sale(NamedTuple):
    checkout: Checkout
    is_of_pack: bool
    # 0.1.0 named a pack only by its price.
    pack_key: str | None
    price_id: str | None
    quantity: int
    invoice_id: str | None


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
