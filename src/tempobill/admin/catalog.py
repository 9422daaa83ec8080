"""Applies a catalogue to Stripe and PostgreSQL, in that order, so that nothing is on sale without its price."""

from tempobill.admin.catalog_prices import Progress, unwatched, with_prices_made
from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.catalog.revisions import InUse, describe_revision, objections, revise
from tempobill.billing.problems import SetupError
from tempobill.payments.prices import Prices
from tempobill.services import Services
from tempobill.store.catalog import price_books
from tempobill.store.database import Connection


async def apply_catalog(
    services: Services, catalog: Catalog, source: str, *, dry_run: bool = False, progress: Progress = unwatched
) -> list[str]:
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
                book = await with_prices_made(services.stripe.prices, book, old, progress)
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
        currencies=await price_books.currencies_in_use(connection) if old.catalog.currencies else (),
    )
    if reasons := list(objections(old, catalog, in_use)):
        raise SetupError("\n".join(f"{source}: {reason}" for reason in reasons))


async def _require_adopted_prices(prices: Prices, catalog: Catalog, source: str) -> None:
    for plan in catalog.plans.values():
        for price_id in plan.adopted_prices:
            if not await prices.exists(price_id):
                raise SetupError(f"{source}: plans.{plan.key}.stripe_prices: Stripe has no price {price_id}.")
