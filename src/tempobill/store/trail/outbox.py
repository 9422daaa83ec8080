"""How far each outbound event has got on its way to the product."""

from datetime import datetime, timedelta
from typing import Literal

from tempobill.runtime.vault import digest
from tempobill.store.database import Connection, column, value

Delivery = Literal["waiting", "sending", "delivered", "failed", "skipped"]

KEEP_TRYING_FOR = timedelta(days=3)


async def waiting(connection: Connection, url: str) -> list[str]:
    query = """
        SELECT id FROM account_events
        WHERE delivery = 'waiting' AND NOT EXISTS (SELECT FROM gone_endpoints WHERE digest = %s)
        ORDER BY position LIMIT 200
    """
    return await column(connection, query, [digest(url)])


async def mark_sending(connection: Connection, event_id: str) -> None:
    query = """
        UPDATE account_events SET delivery = 'sending', handed_over_at = now() WHERE id = %s AND delivery = 'waiting'
    """
    await connection.execute(query, [event_id])


async def set_delivery(connection: Connection, event_id: str, delivery: Delivery) -> None:
    await connection.execute("UPDATE account_events SET delivery = %s WHERE id = %s", [delivery, event_id])


async def send_again(connection: Connection, account_id: str, event_id: str) -> bool:
    query = "UPDATE account_events SET delivery = 'waiting' WHERE (account_id, id) = (%s, %s) AND sequence IS NOT NULL"
    return bool((await connection.execute(query, [account_id, event_id])).rowcount)


async def skip_unwanted(connection: Connection) -> None:
    """For an installation with no endpoint. Until then they wait, in case only this worker lacks it."""
    query = "UPDATE account_events SET delivery = 'skipped' WHERE delivery = 'waiting' AND recorded_at < now() - %s"
    await connection.execute(query, [KEEP_TRYING_FOR])


async def requeue_unfinished(connection: Connection) -> None:
    """For when Temporal may have lost their workflows. One that is still running is not started twice."""
    await connection.execute("UPDATE account_events SET delivery = 'waiting' WHERE delivery = 'sending'")


async def requeue_neglected(connection: Connection) -> None:
    """In case somebody has ended their workflows. The older an event is, the less often it is looked at."""
    query = """
        UPDATE account_events SET delivery = 'waiting'
        WHERE delivery = 'sending' AND now() - coalesce(handed_over_at, recorded_at)
                                       > greatest(interval '1 minute', (now() - recorded_at) / 4)
    """
    await connection.execute(query)


async def gone_since(connection: Connection, url: str) -> datetime | None:
    since: datetime | None = await value(
        connection, "SELECT since FROM gone_endpoints WHERE digest = %s", [digest(url)]
    )
    return since


async def mark_gone(connection: Connection, url: str) -> None:
    await connection.execute("INSERT INTO gone_endpoints (digest) VALUES (%s) ON CONFLICT DO NOTHING", [digest(url)])


async def resume(connection: Connection) -> bool:
    """Returns whether any endpoint was gone."""
    return bool((await connection.execute("DELETE FROM gone_endpoints")).rowcount)
