"""The connection pool. A database that is away, or takes no writes, surfaces as `DependencyTimeout`."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import cached_property
from typing import Any

import orjson
import psycopg
from psycopg import abc, adapt, errors
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import TupleRow
from psycopg_pool import AsyncConnectionPool

from tempobill.billing.problems import DependencyTimeout
from tempobill.runtime.logs import log
from tempobill.store.rations import Rations

Parameters = Sequence[Any] | Mapping[str, Any]
# Each parameter is a `%s`, whose type PostgreSQL must be able to tell.
Statement = tuple[str, Sequence[Any]]

BEGIN: Statement = ("BEGIN", ())
BEGIN_SNAPSHOT: Statement = ("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY", ())
COMMIT: Statement = ("COMMIT", ())
# PostgreSQL's idle timer does not run while a statement is half sent. So a query that takes locks selects this, which
# gives the whole transaction as long. It does nothing before PostgreSQL 17.
START_TIME_LIMIT = """(
    SELECT set_config('transaction_timeout', current_setting('idle_in_transaction_session_timeout'), true)
    WHERE current_setting('transaction_timeout', true) IS NOT NULL)"""

_WAIT_SECONDS = 3
_SETTINGS = {
    # A process that freezes or vanishes while it holds an account's lock must not hold up the others for long.
    "idle_in_transaction_session_timeout": "30s",
    "tcp_keepalives_idle": "15",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
    # Each query is planned once, and for the tables that they will grow into. Planning costs more than running.
    "plan_cache_mode": "force_generic_plan",
    "enable_seqscan": "off",
    "jit": "off",
}
_UNAVAILABLE = (
    *(psycopg.OperationalError, errors.ReadOnlySqlTransaction),
    *(errors.IdleInTransactionSessionTimeout, errors.TransactionTimeout),
)


class Connection(psycopg.AsyncConnection[TupleRow]):
    # Behind a pooler such as PgBouncer nothing outlasts a transaction, so each one starts with these settings.
    pooler_settings: str | None = None

    @cached_property
    def statement_names(self) -> dict[str, bytes]:
        """What `in_one_trip` has prepared, by its text."""
        return {}

    @cached_property
    def transformer(self) -> abc.Transformer:
        return adapt.Transformer(self)

    def _deallocate(self, name: bytes | None) -> abc.PQGen[None]:
        """After a rollback the driver drops every prepared statement, ours too."""
        if name is None:
            self.statement_names.clear()
        return super()._deallocate(name)


class LockedOut(Exception):
    """Marks the cause of a `DependencyTimeout` in which PostgreSQL was well, and another transaction in the way."""


class Database:
    def __init__(self, url: str, pool_size: int, *, lock_timeout: str = "8s", is_replica: bool = False) -> None:
        self._settings = _SETTINGS | {"lock_timeout": lock_timeout}
        self._rations = Rations(each=max(2, pool_size // 3))
        self._pool: AsyncConnectionPool[Connection] = AsyncConnectionPool(
            url,
            connection_class=Connection,
            min_size=0,
            max_size=pool_size,
            open=False,
            timeout=_WAIT_SECONDS,
            # Giving up early resets the backoff, so the first request after an outage reconnects at once.
            reconnect_timeout=_WAIT_SECONDS,
            configure=self._configure,
            kwargs={
                **({} if is_replica else primary_only(url)),
                "autocommit": True,
                "connect_timeout": _WAIT_SECONDS,
                "tcp_user_timeout": 10_000,
            },
        )

    async def __aenter__(self) -> "Database":
        await self._pool.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._pool.close()

    @asynccontextmanager
    async def connection(self) -> AsyncIterator[Connection]:
        """Each statement commits on its own. After a `BEGIN`, what is left uncommitted is rolled back."""
        connection = None
        async with self._rations.turn():
            try:
                cancellations = _cancellations()
                connection = await self._pool.getconn()
                if _cancellations() > cancellations:
                    # Python 3.11's `wait_for` loses a cancellation that comes together with the connection.
                    raise asyncio.CancelledError
                yield connection
            except errors.LockNotAvailable:
                message = "Another change is holding the account. Retry with the same idempotency key."
                raise DependencyTimeout(message) from LockedOut()
            except _UNAVAILABLE as error:
                log.warning("database_unavailable", error=type(error).__name__)
                if connection and (connection.broken or isinstance(error, errors.ReadOnlySqlTransaction)):
                    # A restart or a failover spoils every pooled connection, and one request is enough to learn it.
                    await self._pool.drain()
                message = "PostgreSQL is not answering, or is read-only. Retry with the same idempotency key."
                raise DependencyTimeout(message) from error
            finally:
                if connection:
                    await self._pool.putconn(connection)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[Connection]:
        async with self.connection() as connection, connection.transaction():
            if connection.pooler_settings:
                await connection.execute(connection.pooler_settings)
            yield connection

    @asynccontextmanager
    async def snapshot(self) -> AsyncIterator[Connection]:
        """Several reads that all see one moment."""
        async with self.transaction() as connection:
            await connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield connection

    async def _configure(self, connection: Connection) -> None:
        # PgBouncer carries the time zone from one server connection to the next, and no other setting of ours.
        await connection.execute("SET timezone = 'UTC'")
        # A pooler greets its clients with a process id of its own making.
        if await value(connection, "SELECT pg_backend_pid()") == connection.info.backend_pid:
            await connection.execute(self._set("SESSION"))
        else:
            connection.pooler_settings, connection.prepare_threshold = self._set("LOCAL"), None

    def _set(self, scope: str) -> str:
        return "; ".join(f"SET {scope} {name} = '{setting}'" for name, setting in self._settings.items())


def _cancellations() -> int:
    task = asyncio.current_task()
    return task.cancelling() if task else 0


def primary_only(url: str) -> dict[str, Any]:
    """Has the driver go through the URL's hosts until one takes writes, unless the URL itself says otherwise."""
    try:
        return {} if "target_session_attrs" in conninfo_to_dict(url) else {"target_session_attrs": "read-write"}
    except psycopg.ProgrammingError:
        return {}


async def require_writable(connection: Connection) -> None:
    if await value(connection, "SELECT current_setting('transaction_read_only')::bool"):
        raise errors.ReadOnlySqlTransaction


async def allow_pauses(connection: Connection) -> None:
    """For a transaction that holds no account's lock, and waits for something other than PostgreSQL."""
    await connection.execute("SET LOCAL idle_in_transaction_session_timeout = 0")


async def rows(connection: Connection, query: str, parameters: Parameters = ()) -> list[TupleRow]:
    return await (await connection.execute(query, parameters)).fetchall()


async def row(connection: Connection, query: str, parameters: Parameters = ()) -> TupleRow | None:
    return await (await connection.execute(query, parameters)).fetchone()


async def column(connection: Connection, query: str, parameters: Parameters = ()) -> list[Any]:
    return [found[0] for found in await rows(connection, query, parameters)]


async def value(connection: Connection, query: str, parameters: Parameters = ()) -> Any:
    found = await row(connection, query, parameters)
    return found[0] if found else None


def as_json(data: object) -> str:
    """Decimals go as strings, which PostgreSQL reads back exactly."""
    return orjson.dumps(data, default=str).decode()


def as_arrays(table: Iterable[Sequence[object]], *, columns: int) -> list[str]:
    """An array literal per column, for `unnest`: many times faster than the driver's own adaptation."""
    return [f"{{{_array_elements(values)}}}" for values in zip(*table, strict=True)] or ["{}"] * columns


def _array_elements(values: Sequence[object]) -> str:
    # JSON writes them just as PostgreSQL reads them, unless it has escaped more than a quote or a backslash.
    elements = as_json(values)[1:-1]
    if "\\" not in elements or "\\" not in elements.replace("\\\\", "").replace('\\"', ""):
        return elements
    texts = (None if text is None else str(text).replace("\\", "\\\\").replace('"', '\\"') for text in values)
    return ",".join("NULL" if text is None else f'"{text}"' for text in texts)
