"""Seats that have been taken or released, until Stripe has been told."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from tempobill.billing.subscriptions.seats import SeatChange
from tempobill.billing.windows import FOREVER
from tempobill.store.database import Connection, Statement, as_arrays, rows

# The first change wakes the account's workflow, through the inbox. While any wait, it has an appointment for them.
_ADD = """
    WITH waking AS (
        INSERT INTO inbox (id, type, account_id, handled)
        SELECT 'seats/' || gen_random_uuid(), 'seats.changed', %s, false
        WHERE NOT EXISTS (SELECT FROM seat_changes WHERE account_id = %s)
    )
    INSERT INTO seat_changes (account_id, meter, at, held, is_release)
    SELECT %s, * FROM unnest(%s::text[], %s::timestamptz[], %s::numeric[], %s::bool[])
"""


def adding(account_id: str, changes: Sequence[SeatChange]) -> Iterator[Statement]:
    if changes:
        table = ((change.meter, change.at, change.held, change.is_release) for change in changes)
        yield _ADD, [account_id, account_id, account_id, *as_arrays(table, columns=4)]


async def untold(connection: Connection, account_id: str) -> list[SeatChange]:
    query = "SELECT id, meter, at, held, is_release FROM seat_changes WHERE account_id = %s ORDER BY id"
    return [
        SeatChange(id=id, meter=meter, at=at, held=held, is_release=is_release)
        for id, meter, at, held, is_release in await rows(connection, query, [account_id])
    ]


async def held(connection: Connection, account_id: str) -> dict[str, Decimal]:
    """The units in use of each meter that never resets."""
    query = "SELECT meter, used FROM counters WHERE account_id = %s AND (series, window_start) = (%s, %s)"
    return dict(await rows(connection, query, [account_id, FOREVER.series, FOREVER.start]))


async def forget(connection: Connection, account_id: str, last_id: int) -> None:
    await connection.execute("DELETE FROM seat_changes WHERE account_id = %s AND id <= %s", [account_id, last_id])
