"""The products, prices and meters that stand for the catalogue. Each is found if it exists, else made."""

import hashlib
import re
from decimal import Decimal
from functools import partial

import stripe
from stripe.params import PriceCreateParams, ProductCreateParams, ProductUpdateParams
from stripe.params.billing import MeterCreateParams

from tempobill.billing.catalog.plans import Interval
from tempobill.billing.catalog.price_book import MeteredPrice
from tempobill.billing.money import plain
from tempobill.payments.client import ADDON, PAGE, Resource, write
from tempobill.payments.errors import calls_stripe, is_missing
from tempobill.runtime.ids import new_id


def stable_name(*parts: object) -> str:
    """A readable id that Stripe accepts, and that differs whenever any part does."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", "_".join(map(str, parts)))[:70]
    return f"tempobill_{readable}_{hashlib.sha256(repr(parts).encode()).hexdigest()[:8]}"


class Prices(Resource):
    @calls_stripe
    async def product(self, product_id: str, name: str) -> str:
        try:
            product = await self._v1.products.retrieve_async(product_id)
        except stripe.InvalidRequestError as error:
            if not is_missing(error):
                raise
            params: ProductCreateParams = {"id": product_id, "name": name}
            return (await write(product_id, self._v1.products.create_async, params)).id
        if product.name != name:
            renaming: ProductUpdateParams = {"name": name}
            await write(new_id("rename"), partial(self._v1.products.update_async, product_id), renaming)
        return product_id

    @calls_stripe
    async def fixed(
        self, name: str, product_id: str, currency: str, cents: int, interval: Interval | None, addon: str | None = None
    ) -> str:
        params: PriceCreateParams = {"product": product_id, "currency": currency, "unit_amount": cents}
        if addon:
            params["metadata"] = {ADDON: addon}
        if interval:
            params["recurring"] = {"interval": "month" if interval == "monthly" else "year"}
        return await self._price(stable_name(name, currency, cents, interval), params)

    @calls_stripe
    async def metered(
        self,
        name: str,
        display_name: str,
        product_id: str,
        currency: str,
        cents_per_unit: Decimal,
        *,
        meter_ids: dict[str, str] | None = None,
    ) -> MeteredPrice:
        """A caller that makes many passes `meter_ids`, so that Stripe's meters are not listed for each."""
        event_name = stable_name(name, currency, plain(cents_per_unit))
        known = await self.meter_ids() if meter_ids is None else meter_ids
        meter_id = known.get(event_name) or await self._new_meter(event_name, display_name)
        params: PriceCreateParams = {
            "product": product_id,
            "currency": currency,
            "unit_amount_decimal": Decimal(plain(cents_per_unit)),
            "recurring": {"interval": "month", "usage_type": "metered", "meter": meter_id},
        }
        return MeteredPrice(price_id=await self._price(event_name, params), event_name=event_name)

    @calls_stripe
    async def meter_ids(self) -> dict[str, str]:
        """Of the active meters, by event name."""
        page = await self._v1.billing.meters.list_async({"limit": PAGE})
        return {meter.event_name: meter.id async for meter in page.auto_paging_iter() if meter.status == "active"}

    @calls_stripe
    async def exists(self, price_id: str) -> bool:
        try:
            await self._v1.prices.retrieve_async(price_id)
        except stripe.InvalidRequestError as error:
            if not is_missing(error):
                raise
            return False
        return True

    async def _price(self, lookup_key: str, params: PriceCreateParams) -> str:
        if found := (await self._v1.prices.list_async({"lookup_keys": [lookup_key]})).data:
            return found[0].id
        params["lookup_key"] = lookup_key
        return (await write(f"price/{lookup_key}", self._v1.prices.create_async, params)).id

    async def _new_meter(self, event_name: str, display_name: str) -> str:
        params: MeterCreateParams = {
            "display_name": display_name,
            "event_name": event_name,
            "default_aggregation": {"formula": "sum"},
        }
        return (await write(f"meter/{event_name}", self._v1.billing.meters.create_async, params)).id
