"""Records a file's events as what has already happened."""

from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import Literal, NamedTuple

from tempobill.admin.usage_csv import BadRow, GoodRow
from tempobill.billing.problems import IdempotencyConflict, Problem
from tempobill.billing.usage.events import Accepted
from tempobill.billing.usage.orders import Result
from tempobill.recording import Ledger
from tempobill.services import Services
from tempobill.store.usage import voids

# Few enough that no account's lock is held for long.
_AT_ONCE = 500


class Imported(NamedTuple):
    line: int
    verdict: Literal["new", "already there", "bad"]
    fault: str = ""


async def backfill(services: Services, rows: Iterable[GoodRow | BadRow], *, dry_run: bool) -> AsyncIterator[Imported]:
    ledger, remaining = Ledger(services.database, services.price_books, services.clock, services.settings), iter(rows)
    while batch := list(islice(remaining, _AT_ONCE)):
        events = [row.event for row in batch if isinstance(row, GoodRow)]
        results = iter(await (ledger.rehearse if dry_run else ledger.record)(events) if events else ())
        for row in batch:
            yield (
                Imported(row.line, "bad", row.fault)
                if isinstance(row, BadRow)
                else await _judge(services, row, next(results))
            )


async def _judge(services: Services, row: GoodRow, result: Result) -> Imported:
    if isinstance(result, IdempotencyConflict):
        # An event that was exported came with no timestamp, perhaps, and was enforced. It is still the same event.
        event = row.event
        async with services.database.connection() as connection:
            first = await voids.event_with_key(connection, event.account_id, event.idempotency_key or "")
        if first and (first.event.event, first.event.quantity) == (event.event, event.quantity):
            return Imported(row.line, "already there")
    if isinstance(result, Problem):
        return Imported(row.line, "bad", result.message.removesuffix("."))
    return Imported(row.line, "already there" if isinstance(result, Accepted) and result.replayed else "new")
