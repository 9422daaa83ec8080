"""Reads how the subscription's own invoice for a window is, or would be, discounted, taxed and collected."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

import stripe

from tempobill.billing.invoices.discounts import Discount, InvoiceTerms, LineTerms
from tempobill.payments.client import Resource
from tempobill.payments.errors import calls_stripe, is_missing
from tempobill.payments.fields import id_of, optional_id
from tempobill.payments.reading import base_item, read_discount

_SCOPE = "source.coupon.applies_to"


class _Scoped(NamedTuple):
    discount: Discount
    # None if it applies to everything.
    products: Sequence[str] | None


class WindowTerms(NamedTuple):
    invoice: InvoiceTerms
    tax_rate_ids: Sequence[str]
    line_discounts: Sequence[_Scoped]

    def of_line(self, product_id: str) -> LineTerms:
        """Overage is an item with no product, so a coupon that lists its product has to be put on the line."""
        applying = (each for each, products in self.line_discounts if products is None or product_id in products)
        return LineTerms([each.percent_off for each in applying if each.percent_off], self.tax_rate_ids)


class OverageTerms(Resource):
    @calls_stripe
    async def at(
        self, subscription_id: str, window_end: datetime, renewal_id: str | None, remembered: Sequence[Discount] = ()
    ) -> WindowTerms:
        """The renewal that ended the window says it best. Without one, the subscription as it was then does."""
        subscription = await self._v1.subscriptions.retrieve_async(
            subscription_id, {"expand": [f"discounts.{_SCOPE}", "items.data.discounts"]}
        )
        base, source, spent = base_item(subscription), None, {}
        on_item = [
            scoped for scoped in await self._scoped(base.discounts) if scoped.discount.is_in_force_at(window_end)
        ]
        if renewal_id:
            source = await self._v1.invoices.retrieve_async(renewal_id, {"expand": [f"discounts.{_SCOPE}"]})
            spent = {id_of(given.discount): given.amount for given in source.total_discount_amounts or ()}
            item_ids = {id_of(discount) for discount in base.discounts}
            general = [scoped for scoped in await self._scoped(source.discounts) if scoped.discount.id not in item_ids]
        else:
            general = await self._in_force(subscription, window_end, remembered)
        # A fixed amount is given once a period, so overage gets only what the renewal has left of it.
        amounts = (
            discount.percent_off or (discount.id in spent and (discount.cents_off or 0) - spent[discount.id])
            for discount, products in general
            if products is None
        )
        taxed, is_sent = source or subscription, subscription.collection_method == "send_invoice"
        invoice = InvoiceTerms(
            discounts=[amount for amount in amounts if amount and amount > Decimal(0)],
            tax_rate_ids=[rate.id for rate in taxed.default_tax_rates or ()],
            automatic_tax=taxed.automatic_tax.enabled,
            payment_method_id=optional_id(subscription.default_payment_method),
            days_until_due=(subscription.days_until_due or 0) if is_sent else None,
        )
        restricted = [scoped for scoped in general if scoped.products is not None]
        return WindowTerms(invoice, [rate.id for rate in base.tax_rates or ()], on_item + restricted)

    async def _in_force(
        self, subscription: stripe.Subscription, moment: datetime, remembered: Sequence[Discount]
    ) -> list[_Scoped]:
        listed = await self._scoped(subscription.discounts)
        known = {scoped.discount.id for scoped in listed}
        ended = [each for each in remembered if each.id not in known and each.ends_at and each.is_in_force_at(moment)]
        own = [_Scoped(each, _products(await self._coupon(each.coupon_id))) for each in ended]
        own += [scoped for scoped in listed if scoped.discount.is_in_force_at(moment)]
        if own:
            return own
        # The customer's discount counts only for a subscription that has none.
        customer = await self._v1.customers.retrieve_async(
            id_of(subscription.customer), {"expand": [f"discount.{_SCOPE}"]}
        )
        inherited = await self._scoped(filter(None, [getattr(customer, "discount", None)]))
        return [scoped for scoped in inherited if scoped.discount.is_in_force_at(moment)]

    async def _scoped(self, discounts: Iterable[Any]) -> list[_Scoped]:
        scoped = []
        for discount in discounts:
            coupon = discount.source.coupon
            # An item's discount is too deep for its coupon to be expanded.
            if coupon := coupon if isinstance(coupon, stripe.Coupon) else await self._coupon(coupon):
                scoped.append(_Scoped(read_discount(discount, coupon), _products(coupon)))
        return scoped

    async def _coupon(self, coupon_id: str) -> stripe.Coupon | None:
        try:
            return await self._v1.coupons.retrieve_async(coupon_id, {"expand": ["applies_to"]})
        except stripe.InvalidRequestError as error:
            if not is_missing(error):
                raise
            return None


def _products(coupon: stripe.Coupon | None) -> Sequence[str] | None:
    scope = getattr(coupon, "applies_to", None)
    return scope.products if scope else None
