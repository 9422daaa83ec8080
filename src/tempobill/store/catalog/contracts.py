"""Private versions of plans."""

from tempobill.billing.catalog.price_book import FIRST_CONTRACT, PlanVersion
from tempobill.store.database import Connection, value


async def made_by(connection: Connection, operation_id: str) -> PlanVersion | None:
    text = await value(connection, "SELECT terms::text FROM contracts WHERE operation_id = %s", [operation_id])
    return PlanVersion.model_validate_json(text) if text else None


async def add(connection: Connection, account_id: str, operation_id: str, terms: PlanVersion) -> PlanVersion:
    """Gives it the next number. The caller is in a transaction."""
    # They must commit in the order of their numbers, since a process reads only those beyond the last that it has.
    await connection.execute("LOCK contracts IN EXCLUSIVE MODE")
    if earlier := await made_by(connection, operation_id):
        return earlier
    number = await value(connection, "SELECT coalesce(max(version) + 1, %s) FROM contracts", [FIRST_CONTRACT])
    numbered = terms.model_copy(update={"version": number})
    row = [number, account_id, operation_id, numbered.model_dump_json()]
    await connection.execute("INSERT INTO contracts VALUES (%s, %s, %s, %s)", row)
    return numbered
