"""What the PostgreSQL server is like, as far as the engine's guarantees depend on it."""

from typing import NamedTuple

from tempobill.store.database import Database, column, value


class Server(NamedTuple):
    durability_switched_off: list[str]
    is_behind_pooler: bool
    has_standby: bool
    waits_for_standby: bool


async def describe(database: Database) -> Server:
    switched_off = "SELECT name FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'off'"
    waits = (
        "SELECT current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') <> 'local'"
    )
    async with database.connection() as connection:
        return Server(
            durability_switched_off=await column(connection, switched_off),
            is_behind_pooler=connection.pooler_settings is not None,
            has_standby=await value(connection, "SELECT EXISTS (SELECT FROM pg_stat_replication)"),
            waits_for_standby=await value(connection, waits),
        )


async def replay_lag_seconds(replica: Database) -> float:
    """0 when it has applied all that it has received, or is a primary."""
    query = """
        SELECT CASE WHEN pg_last_wal_receive_lsn() > pg_last_wal_replay_lsn()
                    THEN extract(epoch FROM now() - pg_last_xact_replay_timestamp()) END
    """
    async with replica.connection() as connection:
        return float(await value(connection, query) or 0)
