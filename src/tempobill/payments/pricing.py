"""Gives plan versions and packs their products and prices in Stripe."""

from decimal import Decimal
from typing import Protocol

from tempobill.billing.catalog.plans import Catalog, Interval, Plan
from tempobill.billing.catalog.price_book import MeteredPrice, PackPrice, PlanVersion, PriceBook
from tempobill.payments.prices import stable_name


class PriceMaker(Protocol):
    async def product(self, product_id: str, name: str, /) -> str: ...

    async def fixed(
        self,
        name: str,
        product_id: str,
        currency: str,
        cents: int,
        interval: Interval | None,
        addon: str | None = None,
        /,
    ) -> str: ...

    async def metered(
        self, name: str, label: str, product_id: str, currency: str, cents: Decimal, /
    ) -> MeteredPrice: ...


async def with_stripe_ids(prices: PriceMaker, book: PriceBook, old: PriceBook | None) -> PriceBook:
    catalog, versions, pack_prices = book.catalog, list(book.versions), dict(book.pack_prices)
    for currency in catalog.all_currencies:
        for plan in catalog.plans.values():
            if plan.deal.prices and (newest := book.newest_version(plan.key, currency)):
                was = old.catalog.plans.get(plan.key) if old else None
                renamed = was is None or _names(was) != _names(plan)
                name = f"{plan.key} v{newest.version}"
                versions[versions.index(newest)] = await priced(prices, name, newest, catalog, renamed=renamed)
        for pack in catalog.packs_on_sale:
            key, cents = book.pack_price_key(pack.key, currency), pack.cents_in(currency)
            if key not in pack_prices or (old and old.catalog.packs[pack.key].name != pack.name):
                product_id = await prices.product(stable_name("pack", pack.key), pack.name)
                price_id = await prices.fixed(f"pack {pack.key}", product_id, currency, cents, None)
                pack_prices[key] = PackPrice(price_id=price_id, cents=cents)
    return book.changed(versions=tuple(versions), pack_prices=pack_prices)


async def priced(
    prices: PriceMaker, name: str, version: PlanVersion, catalog: Catalog, *, renamed: bool = False
) -> PlanVersion:
    """Each version has prices of its own, even at the same amount: the price is how a subscription names it."""
    plan, deal, currency = catalog.plans[version.plan], version.deal, version.currency

    async def recurring(known: dict[Interval, str], addon: str | None) -> dict[Interval, str]:
        if known and not renamed:
            return known
        if addon:
            product = stable_name("addon", plan.key, addon), f"{plan.name}: {plan.addon_name(addon)}"
        else:
            product = stable_name("plan", plan.key), plan.name
        product_id, own = await prices.product(*product), deal.addons[addon].prices if addon else deal.prices
        own_name = f"{name} + {addon}" if addon else name
        return {
            interval: known.get(interval)
            or await prices.fixed(own_name, product_id, currency, own[interval], interval, addon)
            for interval in deal.prices
        }

    price_ids, metered = await recurring(version.price_ids, None), dict(version.metered)
    addon_price_ids = {key: await recurring(version.addon_price_ids.get(key, {}), key) for key in deal.addons}
    is_metered = catalog.overage_billing == "meter" and "monthly" in price_ids
    for rate_key, rate in deal.rates.items() if is_metered else ():
        meter, cents = catalog.meters_by_event.get(rate_key), rate.cents_per_unit
        # Stripe's meters cannot carry tiers, blocks or included spend exactly, so those go as invoice items.
        if cents is None or meter is None or (deal.usage_credit and deal.usage_credit.covers(meter.key)):
            continue
        if renamed or rate_key not in metered:
            label = f"{plan.name} overage: {meter.name if rate_key == meter.key else rate_key}"
            product_id = await prices.product(stable_name("overage", plan.key, rate_key), label)
            if rate_key not in metered:
                metered[rate_key] = await prices.metered(f"{name} {rate_key}", label, product_id, currency, cents)
    return version.model_copy(update={"price_ids": price_ids, "addon_price_ids": addon_price_ids, "metered": metered})


def _names(plan: Plan) -> object:
    return plan.name, {key: addon.name for key, addon in plan.addons.items()}
