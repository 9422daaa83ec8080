"""Applies a catalogue to Stripe and PostgreSQL, in that order, so that nothing is on sale without its price."""

from tempobill.billing.catalog.plans import Catalog, Plan
from tempobill.billing.catalog.price_book import PackPrice, PlanVersion, PriceBook
from tempobill.billing.catalog.revisions import InUse, describe_revision, objections, revise
from tempobill.billing.problems import SetupError
from tempobill.payments.prices import Prices, stable_name
from tempobill.services import Services
from tempobill.store.catalog import price_books
from tempobill.store.database import Connection


async def apply_catalog(services: Services, catalog: Catalog, source: str, *, dry_run: bool = False) -> list[str]:
    """Returns the changes, of which there are none the second time."""
    async with services.database.transaction() as connection:
        if not await price_books.try_lock_for_apply(connection):
            raise SetupError("Another `tempobill catalog apply` is running. Try again when it has finished.")
        old = await price_books.newest(connection)
        if old:
            await _refuse_if_unsafe(services, connection, old, catalog, source)
        book = revise(old, catalog)
        changes = describe_revision(old, book)
        if not services.settings.self_hosted:
            await _require_adopted_prices(services.stripe.prices, catalog, source)
            if not dry_run:
                book = await with_stripe_ids(services.stripe.prices, book, old)
        # As JSON, because dictionaries are equal in any order, and the plans' order is their rank.
        if dry_run or (old and old.model_dump_json() == book.model_dump_json()):
            return changes
        await price_books.save(connection, book)
        return changes or ["Bring the stored catalogue and Stripe's prices up to date"]


async def _refuse_if_unsafe(
    services: Services, connection: Connection, old: PriceBook, catalog: Catalog, source: str
) -> None:
    in_use = InUse(
        accounts_by_plan=await price_books.plans_in_use(connection, services.clock()),
        meters=await price_books.meters_in_use(connection) if old.catalog.meters != catalog.meters else (),
        has_customers=await price_books.has_customers(connection),
    )
    if reasons := list(objections(old, catalog, in_use)):
        raise SetupError("\n".join(f"{source}: {reason}" for reason in reasons))


async def _require_adopted_prices(prices: Prices, catalog: Catalog, source: str) -> None:
    for plan in catalog.plans.values():
        for price_id in plan.stripe_prices:
            if not await prices.exists(price_id):
                raise SetupError(f"{source}: plans.{plan.key}.stripe_prices: Stripe has no price {price_id}.")


async def with_stripe_ids(prices: Prices, book: PriceBook, old: PriceBook | None) -> PriceBook:
    catalog, versions, pack_prices = book.catalog, list(book.versions), dict(book.pack_prices)
    for plan in catalog.plans.values():
        if plan.deal.prices and (newest := book.newest_version(plan.key)):
            was = old.catalog.plans.get(plan.key) if old else None
            renamed = was is None or was.name != plan.name
            versions[versions.index(newest)] = await _priced(prices, newest, plan, catalog, renamed=renamed)
    for pack in catalog.packs.values():
        if pack.key not in pack_prices or (old and old.catalog.packs[pack.key].name != pack.name):
            product_id = await prices.product(stable_name("pack", pack.key), pack.name)
            price_id = await prices.fixed(f"pack {pack.key}", product_id, catalog.currency, pack.price_cents, None)
            pack_prices[pack.key] = PackPrice(price_id=price_id, cents=pack.price_cents)
    return PriceBook(catalog=catalog, versions=tuple(versions), pack_prices=pack_prices)


async def _priced(prices: Prices, version: PlanVersion, plan: Plan, catalog: Catalog, *, renamed: bool) -> PlanVersion:
    """Each version has prices of its own, even at the same amount: the price is how a subscription names it."""
    name, currency = f"{plan.key} v{version.version}", catalog.currency
    price_ids, metered = dict(version.price_ids), dict(version.metered)
    if renamed or not price_ids:
        product_id = await prices.product(stable_name("plan", plan.key), plan.name)
        for interval, cents in version.deal.prices.items():
            if interval not in price_ids:
                price_ids[interval] = await prices.fixed(name, product_id, currency, cents, interval)
    is_metered = catalog.overage_billing == "meter" and "monthly" in price_ids
    for rate_key, cents_per_unit in version.deal.rates.items() if is_metered else ():
        if renamed or rate_key not in metered:
            what = catalog.meters[rate_key].name if rate_key in catalog.meters else rate_key
            label = f"{plan.name} overage: {what}"
            product_id = await prices.product(stable_name("overage", plan.key, rate_key), label)
            if rate_key not in metered:
                metered[rate_key] = await prices.metered(
                    f"{name} {rate_key}", label, product_id, currency, cents_per_unit
                )
    return version.model_copy(update={"price_ids": price_ids, "metered": metered})
