"""What `tempobill stripe check` asks of Stripe and the gateway never does: a customer's part, and clearing away."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from decimal import Decimal

import stripe
from stripe.params import SubscriptionCreateParams

from tempobill.payments.client import PAGE, Client
from tempobill.payments.errors import calls_stripe, is_missing
from tempobill.payments.fields import moment
from tempobill.runtime.settings import Settings

CARD_THAT_PAYS = "pm_card_visa"
CARD_THAT_FAILS = "pm_card_chargeCustomerFail"
CARD_THAT_NEEDS_AUTHENTICATION = "pm_card_authenticationRequired"


class Rehearsal:
    """Clearing looks before it writes, because a call that failed may or may not have made its object."""

    def __init__(self, settings: Settings) -> None:
        self._client = Client(settings, 0)
        self._v1 = self._client.v1

    async def close(self) -> None:
        await self._client.close()

    @calls_stripe
    async def present_key(self) -> None:
        # A key that lacks a permission is still a key that Stripe knows.
        with suppress(stripe.PermissionError):
            await self._v1.customers.list_async({"limit": 1})

    @calls_stripe
    async def list_disputes(self) -> None:
        await self._v1.disputes.list_async({"limit": 1})

    @calls_stripe
    async def creation_time(self, customer_id: str) -> datetime:
        return moment((await self._v1.customers.retrieve_async(customer_id)).created)

    @calls_stripe
    async def contact_of(self, customer_id: str) -> tuple[str | None, str | None]:
        customer = await self._v1.customers.retrieve_async(customer_id)
        return customer.name or None, customer.email or None

    @calls_stripe
    async def attach_card(self, customer_id: str, token: str) -> str:
        return (await self._v1.payment_methods.attach_async(token, {"customer": customer_id})).id

    @calls_stripe
    async def use_card(self, subscription_id: str, card_id: str) -> None:
        await self._v1.subscriptions.update_async(subscription_id, {"default_payment_method": card_id})

    @calls_stripe
    async def create_coupon(self, coupon_id: str, percent_off: Decimal) -> None:
        await self._v1.coupons.create_async({"id": coupon_id, "percent_off": float(percent_off), "duration": "forever"})

    @calls_stripe
    async def has_coupon(self, coupon_id: str) -> bool:
        with _unless_missing():
            await self._v1.coupons.retrieve_async(coupon_id)
            return True
        return False

    @calls_stripe
    async def subscribe(
        self, customer_id: str, card_id: str, items: Mapping[str, int | None], coupon_id: str | None, trial_days: int
    ) -> str:
        """As Checkout leaves it: with the card on the subscription, not on the customer."""
        params: SubscriptionCreateParams = {
            "customer": customer_id,
            "items": [
                {"price": price, "quantity": count} if count else {"price": price} for price, count in items.items()
            ],
            "default_payment_method": card_id,
            "billing_mode": {"type": "flexible"},
            "payment_behavior": "error_if_incomplete",
        }
        if coupon_id:
            params["discounts"] = [{"coupon": coupon_id}]
        if trial_days:
            params["trial_period_days"] = trial_days
        return (await self._v1.subscriptions.create_async(params)).id

    @calls_stripe
    async def expire_checkouts(self, customer_id: str) -> None:
        for session in (await self._v1.checkout.sessions.list_async({"customer": customer_id, "limit": PAGE})).data:
            if session.status == "open":
                await self._v1.checkout.sessions.expire_async(session.id)

    @calls_stripe
    async def drop_unpaid_invoices(self, customer_id: str) -> None:
        for invoice in (await self._v1.invoices.list_async({"customer": customer_id, "limit": PAGE})).data:
            if invoice.status == "open":
                await self._v1.invoices.void_invoice_async(invoice.id)
            elif invoice.status == "draft" and invoice.billing_reason == "manual":
                await self._v1.invoices.delete_async(invoice.id)
            # A subscription's own draft cannot be deleted.
            elif invoice.status == "draft":
                finalized = await self._v1.invoices.finalize_invoice_async(invoice.id, {"auto_advance": False})
                if finalized.status == "open":
                    await self._v1.invoices.void_invoice_async(invoice.id)

    @calls_stripe
    async def delete_customer(self, customer_id: str) -> None:
        """Its subscriptions end with it."""
        if not getattr(await self._v1.customers.retrieve_async(customer_id), "deleted", False):
            await self._v1.customers.delete_async(customer_id)

    @calls_stripe
    async def delete_coupon(self, coupon_id: str) -> None:
        if await self.has_coupon(coupon_id):
            await self._v1.coupons.delete_async(coupon_id)

    @calls_stripe
    async def archive_prices(self, product_id: str) -> None:
        for price in (await self._v1.prices.list_async({"product": product_id, "active": True, "limit": PAGE})).data:
            await self._v1.prices.update_async(price.id, {"active": False})

    @calls_stripe
    async def archive_product(self, product_id: str) -> None:
        """Stripe deletes no product that has ever had a price."""
        with _unless_missing():
            await self._v1.products.retrieve_async(product_id)
            await self._v1.products.update_async(product_id, {"active": False})

    @calls_stripe
    async def deactivate_meters(self, display_name: str) -> None:
        page = await self._v1.billing.meters.list_async({"status": "active", "limit": PAGE})
        for meter in [meter async for meter in page.auto_paging_iter() if meter.display_name == display_name]:
            await self._v1.billing.meters.deactivate_async(meter.id)


@contextmanager
def _unless_missing() -> Iterator[None]:
    try:
        yield
    except stripe.InvalidRequestError as error:
        if not is_missing(error):
            raise
