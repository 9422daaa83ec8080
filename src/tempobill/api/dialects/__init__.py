"""Other billing APIs' routes, translated to and from the native ones, so that their clients run unchanged."""

from tempobill.api.dialects import agents, credits, identities, traces
from tempobill.billing.problems import SetupError
from tempobill.runtime.logs import log
from tempobill.services import Services
from tempobill.store.catalog import price_books

DIALECTS = {module.DIALECT.name: module.DIALECT for module in (agents, credits, identities, traces)}


async def check_dialect(services: Services) -> None:
    """At start-up: says what the dialect needs, and refuses a catalogue that lacks it."""
    if (name := services.settings.dialect) is None:
        return
    dialect = DIALECTS[name]
    log.info("dialect_on", dialect=name, needs=list(dialect.needs))
    async with services.database.connection() as connection:
        book = await price_books.newest(connection)
    if book and (fault := dialect.fault_in(book.catalog)):
        raise SetupError(fault)
