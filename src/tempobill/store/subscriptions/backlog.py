"""Work that is waiting, across all accounts."""

from datetime import datetime, timedelta
from typing import NamedTuple

from tempobill.store.database import Connection, column, rows, value

_DUE = """
    SELECT id AS account_id, due_at FROM accounts WHERE due_at IS NOT NULL
    UNION ALL
    SELECT account_id, bill_at FROM overage
    WHERE bill_at IS NOT NULL AND account_id NOT IN (SELECT id FROM accounts WHERE parked_reason IS NOT NULL)
"""
# Longer than the 30 days for which Stripe lists and resends events.
_KEPT_FOR = timedelta(days=35)


class Backlog(NamedTuple):
    inbox_age_seconds: float
    outbox_age_seconds: float
    overdue_accounts: int
    parked_accounts: int


async def due_accounts(connection: Connection, by: datetime) -> list[str]:
    return await column(connection, f"SELECT DISTINCT account_id FROM ({_DUE}) due WHERE due_at <= %s", [by])


async def is_due(connection: Connection, account_id: str, by: datetime) -> bool:
    query = f"SELECT true FROM ({_DUE}) due WHERE account_id = %s AND due_at <= %s LIMIT 1"
    return bool(await value(connection, query, [account_id, by]))


async def accounts_with_news(connection: Connection) -> list[str]:
    return await column(connection, "SELECT DISTINCT account_id FROM inbox WHERE NOT handled")


async def next_due(connection: Connection, after: datetime) -> datetime | None:
    query = f"SELECT min(due_at) FROM ({_DUE}) due WHERE due_at > %s"
    moment: datetime | None = await value(connection, query, [after])
    return moment


async def measure(connection: Connection, now: datetime) -> Backlog:
    query = f"""
        SELECT (SELECT coalesce(extract(epoch FROM now() - min(received_at)), 0)::float
                FROM inbox WHERE NOT handled),
               (SELECT coalesce(extract(epoch FROM now() - min(recorded_at)), 0)::float
                FROM account_events WHERE delivery IN ('waiting', 'sending')),
               (SELECT count(DISTINCT account_id) FROM ({_DUE}) due WHERE due_at <= %s),
               (SELECT count(*) FROM accounts WHERE parked_reason IS NOT NULL)
    """
    [found] = await rows(connection, query, [now - timedelta(minutes=10)])
    return Backlog(*found)


async def prune(connection: Connection, now: datetime) -> None:
    """Deletes records that can no longer be asked for."""
    await connection.execute("DELETE FROM inbox WHERE handled AND received_at < now() - %s", [_KEPT_FOR])
    await connection.execute("DELETE FROM operations WHERE created_at < now() - %s", [_KEPT_FOR])
    await connection.execute("DELETE FROM tokens WHERE expires_at < %s", [now - _KEPT_FOR])
    await connection.execute("DELETE FROM holds WHERE expires_at < %s", [now - _KEPT_FOR])
    # One that a late event needs is summed again.
    await connection.execute("DELETE FROM tallies WHERE ends_at < %s", [now - timedelta(days=1)])
    await connection.execute("DELETE FROM spent_service_jwts WHERE spent_at < now() - interval '1 hour'")
