"""Stripe's events, from their arrival until the account's workflow has re-read Stripe."""

from collections.abc import Sequence
from datetime import datetime

from tempobill.billing.subscriptions.stripe_events import Notice
from tempobill.runtime.ids import new_id
from tempobill.store.database import Connection, column, rows, value


async def add(connection: Connection, notice: Notice) -> str | None:
    """Returns the account concerned, unless the event is a repeat or concerns none of ours."""
    query = """
        INSERT INTO inbox (id, type, object_id, payment_id, account_id, handled)
        SELECT %(id)s, %(type)s, %(object_id)s, %(payment_id)s, account_id, account_id IS NULL
        FROM coalesce((SELECT account_id FROM checkouts WHERE payment_id = %(payment_id)s),
                      (SELECT id FROM accounts WHERE customer_id = %(customer_id)s)) AS account_id
        ON CONFLICT DO NOTHING RETURNING account_id
    """
    account_id: str | None = await value(connection, query, notice._asdict())
    return account_id


async def add_own(connection: Connection, account_id: str, kind: str) -> None:
    """Wakes the account's workflow for something that happened here, if and when the transaction commits."""
    query = "INSERT INTO inbox (id, type, account_id, handled) VALUES (%s, %s, %s, false)"
    await connection.execute(query, [new_id("own"), kind, account_id])


async def unhandled(connection: Connection, account_id: str) -> list[Notice]:
    query = "SELECT id, type, object_id, NULL, payment_id FROM inbox WHERE account_id = %s AND NOT handled"
    return [Notice(*found) for found in await rows(connection, query, [account_id])]


async def mark_handled(connection: Connection, notices: Sequence[Notice]) -> None:
    if notices:
        await connection.execute("UPDATE inbox SET handled = true WHERE id = ANY (%s)", [[n.id for n in notices]])


async def claim_accounts_to_wake(connection: Connection, at_once: int) -> set[str]:
    """The next in line, up to `at_once` with those that are reading Stripe or doing the chores that follow.

    One that is stuck soon gives up its place, and one that has not reacted in a minute is woken again.
    Somebody who has just been through Checkout is waiting, and goes first.
    """
    query = """
        WITH busy AS (
            SELECT account_id FROM inbox WHERE NOT handled AND woken_at > now() - interval '3 seconds'
            UNION SELECT id FROM accounts WHERE busy_since > now() - interval '3 seconds'
        ), next AS (
            SELECT account_id FROM inbox
            WHERE NOT handled AND coalesce(woken_at, '-infinity') < now() - interval '1 minute'
                AND account_id NOT IN (SELECT account_id FROM busy)
            GROUP BY account_id ORDER BY bool_or(starts_with(type, 'checkout.')) DESC, min(received_at)
            LIMIT greatest(0, %s - (SELECT count(*) FROM busy))
        )
        UPDATE inbox SET woken_at = now() WHERE id = ANY (ARRAY(
            SELECT id FROM inbox WHERE NOT handled AND account_id = ANY (ARRAY(SELECT account_id FROM next))
            FOR UPDATE SKIP LOCKED))
        RETURNING account_id
    """
    return set(await column(connection, query, [at_once]))


async def put_back_in_line(connection: Connection, account_id: str) -> None:
    query = """
        UPDATE inbox SET woken_at = NULL
        WHERE id IN (SELECT id FROM inbox WHERE NOT handled AND account_id = %s FOR UPDATE SKIP LOCKED)
    """
    await connection.execute(query, [account_id])


async def read_up_to(connection: Connection) -> datetime | None:
    moment: datetime | None = await value(connection, "SELECT read_up_to FROM event_cursor")
    return moment


async def set_read_up_to(connection: Connection, moment: datetime) -> None:
    query = """
        INSERT INTO event_cursor (read_up_to) VALUES (%s)
        ON CONFLICT (single) DO UPDATE SET read_up_to = excluded.read_up_to
    """
    await connection.execute(query, [moment])
