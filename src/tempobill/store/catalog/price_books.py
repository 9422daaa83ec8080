from datetime import datetime

from tempobill.billing.catalog.price_book import PlanVersion, PriceBook
from tempobill.billing.problems import DependencyTimeout
from tempobill.store.database import Connection, allow_pauses, column, rows, value

# That of the catalogue, and the number of the last contract.
Revision = list[int | None]
NEWEST_REVISION = "ARRAY[(SELECT max(revision) FROM price_books), (SELECT max(version) FROM contracts)]"
_APPLY_LOCK = 0x7E_B1_12


class PriceBooks:
    """Keeps the newest price book in memory, and notices a newer one at each use."""

    def __init__(self) -> None:
        self._cached: tuple[Revision, PriceBook] | None = None

    @property
    def last_seen(self) -> PriceBook | None:
        """It may be out of date, so it is good only for guessing."""
        return self._cached[1] if self._cached else None

    async def current(self, connection: Connection) -> PriceBook:
        return await self.at_revision(connection, await value(connection, f"SELECT {NEWEST_REVISION}"))

    async def at_revision(self, connection: Connection, revision: Revision | None) -> PriceBook:
        if revision is None or revision[0] is None:
            raise DependencyTimeout("No catalogue has been applied. Run `tempobill catalog apply`.")
        known, book = self._cached or ([None, None], None)
        if book and known == revision:
            return book
        contracts = tuple(each for each in book.contracts if each.version <= (revision[1] or 0)) if book else ()
        if book is None or known[0] != revision[0]:
            text = await value(connection, "SELECT book::text FROM price_books WHERE revision = %s", revision[:1])
            book = PriceBook.model_validate_json(text)
        query = "SELECT terms::text FROM contracts WHERE version > %s AND version <= %s ORDER BY version"
        newer = await column(connection, query, [contracts[-1].version if contracts else 0, revision[1] or 0])
        book = book.changed(contracts=(*contracts, *map(PlanVersion.model_validate_json, newer)))
        self._cached = revision, book
        return book


async def newest(connection: Connection) -> PriceBook | None:
    text = await value(connection, "SELECT book::text FROM price_books ORDER BY revision DESC LIMIT 1")
    return PriceBook.model_validate_json(text) if text else None


async def try_lock_for_apply(connection: Connection) -> bool:
    """Held until the transaction ends."""
    await allow_pauses(connection)
    return bool(await value(connection, "SELECT pg_try_advisory_xact_lock(%s)", [_APPLY_LOCK]))


async def save(connection: Connection, book: PriceBook) -> None:
    await connection.execute("INSERT INTO price_books (book) VALUES (%s)", [book.model_dump_json()])


async def plans_in_use(connection: Connection, now: datetime) -> dict[str, int]:
    """Accounts per plan that are on it, are due to move to it, or will return to it once they pay."""
    query = """
        SELECT term ->> 'plan', count(DISTINCT id)
        FROM accounts, jsonb_array_elements(terms) WITH ORDINALITY AS t (term, number)
        WHERE term ->> 'plan' IS NOT NULL AND (
            coalesce((terms -> number::int ->> 'starts_at')::timestamptz, 'infinity') > %s
            OR term ->> 'subscription_id' = subscription ->> 'id' AND subscription ->> 'ended_at' IS NULL
               AND terms -> number::int ->> 'plan' IS NULL)
        GROUP BY 1
    """
    return dict(await rows(connection, query, [now]))


async def meters_in_use(connection: Connection) -> set[str]:
    query = "SELECT meter::text FROM counters UNION SELECT meter FROM pack_grants WHERE used + revoked < added"
    return set(await column(connection, query))


async def has_customers(connection: Connection) -> bool:
    return bool(await value(connection, "SELECT true FROM accounts WHERE customer_id IS NOT NULL LIMIT 1"))


async def currencies_in_use(connection: Connection) -> list[str]:
    return await column(connection, "SELECT DISTINCT currency FROM accounts WHERE currency IS NOT NULL")
