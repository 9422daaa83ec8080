"""Checkout sessions, for plans and for packs."""

from typing import NamedTuple

import stripe
from stripe.params.checkout import SessionCreateParams, SessionCreateParamsSubscriptionData

from tempobill.billing.catalog.plans import Catalog, Pack
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.checkouts import Checkout, ReturnLinks
from tempobill.billing.subscriptions.plan_changes import NewCheckout
from tempobill.payments.client import ACCOUNT, OPERATION, PACK, PURPOSE, QUANTITY, Resource, write
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import id_of, tag
from tempobill.payments.reading import read_checkout

_FAILED_PAYMENT = ("requires_payment_method", "canceled")


class Buyer(NamedTuple):
    operation_id: str
    account_id: str
    customer_id: str
    links: ReturnLinks


class OpenedCheckout(NamedTuple):
    checkout: Checkout
    url: str


class Checkouts(Resource):
    @calls_stripe
    async def open_for_plan(self, buyer: Buyer, change: NewCheckout, book: PriceBook) -> OpenedCheckout:
        subscription: SessionCreateParamsSubscriptionData = {
            "billing_mode": {"type": "flexible"},
            "metadata": {ACCOUNT: buyer.account_id, OPERATION: buyer.operation_id},
        }
        if change.trial_days:
            subscription["trial_period_days"] = change.trial_days
        params: SessionCreateParams = {
            "mode": "subscription",
            "line_items": [{"price": book.price_id(change.offer), "quantity": 1}],
            "subscription_data": subscription,
        }
        for price_id, quantity in book.addon_quantities(change.offer).items():
            params["line_items"].append({"price": price_id, "quantity": quantity})
        for price_id in book.metered_price_ids(change.offer):
            params["line_items"].append({"price": price_id})
        return await self._open(buyer, params, book.catalog)

    @calls_stripe
    async def open_for_pack(
        self,
        buyer: Buyer,
        pack: Pack,
        book: PriceBook,
        quantity: int = 1,
        currency: str | None = None,
        *,
        save_card: bool = False,
    ) -> OpenedCheckout:
        currency = currency or book.catalog.currency
        metadata = {ACCOUNT: buyer.account_id, PURPOSE: "pack", PACK: pack.key, QUANTITY: str(quantity)}
        params: SessionCreateParams = {
            "mode": "payment",
            "line_items": [{"price": book.pack_price_id(pack.key, currency), "quantity": quantity}],
            "payment_intent_data": {"metadata": metadata},
            "invoice_creation": {"enabled": True, "invoice_data": {"metadata": metadata}},
        }
        if save_card:
            params["payment_intent_data"]["setup_future_usage"] = "off_session"
        checkout, url = await self._open(buyer, params, book.catalog, metadata)
        return OpenedCheckout(checkout.model_copy(update={"pack": pack.as_sold(quantity, currency)}), url)

    async def _open(
        self, buyer: Buyer, params: SessionCreateParams, catalog: Catalog, sold: dict[str, str] | None = None
    ) -> OpenedCheckout:
        # An account's changes run one at a time, so an earlier attempt's session is among the newest.
        recent = await self._v1.checkout.sessions.list_async({"customer": buyer.customer_id})
        ours = (s for s in recent.data if tag(s, OPERATION) == buyer.operation_id and s.status != "expired")
        session = next(ours, None)
        if session is None:
            params["customer"] = buyer.customer_id
            params["client_reference_id"] = buyer.account_id
            params["success_url"] = buyer.links.success_url
            params["cancel_url"] = buyer.links.cancel_url
            params["metadata"] = {
                **(sold or {}),
                ACCOUNT: buyer.account_id,
                OPERATION: buyer.operation_id,
            }
            # Some accounts would otherwise make Stripe the merchant, and it refuses products with no tax code.
            params["managed_payments"] = {"enabled": False}
            if catalog.promotion_codes:
                params["allow_promotion_codes"] = True
            if catalog.automatic_tax:
                params["automatic_tax"] = {"enabled": True}
                params["customer_update"] = {"address": "auto"}
            session = await write(f"{buyer.operation_id}/session", self._v1.checkout.sessions.create_async, params)
        return OpenedCheckout(read_checkout(session), session.url or buyer.links.success_url)

    @calls_stripe
    async def read(self, known: Checkout) -> Checkout:
        session = await self._v1.checkout.sessions.retrieve_async(known.id)
        checkout = read_checkout(session)
        if checkout.state == "processing" and session.payment_intent:
            payment = await self._v1.payment_intents.retrieve_async(id_of(session.payment_intent))
            checkout = read_checkout(session, payment_failed=payment.status in _FAILED_PAYMENT)
        return checkout.model_copy(update={"pack": known.pack})

    @calls_stripe
    async def expire(self, intent: str, known: Checkout) -> Checkout:
        """Returns it as it now stands, which is paid if the customer got there first."""
        try:
            session = await write(
                f"{intent}/expire/{known.id}",
                lambda _, options: self._v1.checkout.sessions.expire_async(known.id, None, options),
                None,
            )
        except stripe.InvalidRequestError:
            return await self.read(known)
        return read_checkout(session)
