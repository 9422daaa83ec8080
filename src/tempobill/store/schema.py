"""Migrates the database, and checks that a process and its database agree."""

import time
from pathlib import Path

import psycopg

from tempobill.billing.problems import SetupError
from tempobill.store.database import primary_only
from tempobill.store.indexes import INDEXES

_MIGRATIONS = Path(__file__).with_name("migrations")
_MIGRATION_LOCK = 0x7E_B1_11
_INDEX_LOCK = 0x7E_B1_13
# Usage queues behind a migration that waits for a table, so it waits only this long, lets go, and tries again.
# Shorter than PostgreSQL's deadlock_timeout, so that in a deadlock it is the migration that gives way.
_LOCK_TIMEOUT = "400ms"
_BETWEEN_TRIES_SECONDS = 1
_IN_THE_WAY = (psycopg.errors.LockNotAvailable, psycopg.errors.DeadlockDetected)


def newest_revision() -> str:
    """Read from the file names, because importing Alembic would add a second to every start."""
    return max(file.name.partition("_")[0] for file in (_MIGRATIONS / "versions").glob("[0-9]*.py"))


def stored_revision(url: str) -> str | None:
    with _connect(url) as connection:
        try:
            found = connection.execute("SELECT version_num FROM tempobill_schema").fetchone()
        except psycopg.errors.UndefinedTable:
            return None
        except psycopg.OperationalError as error:
            if "statement pooling" not in str(error):
                raise SetupError(f"Cannot use DATABASE_URL: {_first_line(error)}") from None
            remedy = "Set its pool_mode to transaction or session."
            raise SetupError(
                f"DATABASE_URL is a PgBouncer in statement mode, which has no transactions. {remedy}"
            ) from None
    return str(found[0]) if found else None


def require_current_schema(url: str) -> None:
    if _known_revision(url) != newest_revision():
        raise SetupError("The database's schema is missing or out of date. Run `tempobill migrate`.")


def migrate(url: str, patience_seconds: float = 60) -> bool:
    """Returns whether anything changed. Two at once take turns."""
    is_behind = _known_revision(url) != newest_revision()
    if is_behind:
        _upgrade(url, patience_seconds)
    _build_indexes(url)
    return is_behind


def _upgrade(url: str, patience_seconds: float) -> None:
    from alembic import command
    from alembic.config import Config
    from sqlalchemy import NullPool, create_engine
    from sqlalchemy.exc import DBAPIError

    engine = create_engine("postgresql+psycopg://", creator=lambda: _connect(url), poolclass=NullPool)
    deadline = time.monotonic() + patience_seconds
    while True:
        try:
            with engine.begin() as connection:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_TIMEOUT}'")
                config = Config(attributes={"connection": connection})
                config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
                command.upgrade(config, "head")
            return
        except DBAPIError as error:
            if not isinstance(error.orig, _IN_THE_WAY):
                raise SetupError(f"Migrating failed and changed nothing: {_first_line(error.orig)}") from None
            if time.monotonic() > deadline:
                cause = "a long transaction, such as a backup or an export, is using a table. Try again after it."
                raise SetupError(f"Migrating changed nothing: {cause}") from None
        time.sleep(_BETWEEN_TRIES_SECONDS)


def _build_indexes(url: str) -> None:
    """One that an interrupted build has left invalid is made again."""
    with _connect(url) as turn, _connect(url) as builder:
        # With no parameter, which would keep a snapshot open for the build to wait on.
        if turn.execute(f"SELECT pg_try_advisory_xact_lock({_INDEX_LOCK})").fetchone() != (True,):
            return
        builder.autocommit = True
        for name, definition in INDEXES.items():
            is_valid = "SELECT FROM pg_index WHERE indexrelid = to_regclass(%s) AND indisvalid"
            try:
                if not builder.execute(is_valid, [name]).rowcount:
                    builder.execute(f"DROP INDEX CONCURRENTLY IF EXISTS {name}")
                    builder.execute(f"CREATE INDEX CONCURRENTLY {name} ON {definition}")
            except psycopg.Error as error:
                raise SetupError(f"Building the index {name} failed: {_first_line(error)}. Migrate again.") from None


def _known_revision(url: str) -> str | None:
    revision = stored_revision(url)
    if revision and revision > newest_revision():
        raise SetupError(f"The database's schema ({revision}) is from a newer Tempobill. Upgrade this one.")
    return revision


def _connect(url: str) -> psycopg.Connection:
    try:
        connection = psycopg.connect(url, connect_timeout=5, prepare_threshold=None, **primary_only(url))
    except psycopg.ProgrammingError:
        # The driver's message quotes the URL, password and all.
        raise SetupError("DATABASE_URL is malformed. Write postgresql://user:password@host/name.") from None
    except psycopg.OperationalError as error:
        if "read-only" in str(error):
            remedy = "Promote the standby, or add the primary to the URL's hosts."
            raise SetupError(f"Every server that answers at DATABASE_URL is read-only. {remedy}") from None
        raise SetupError(f"Cannot connect to DATABASE_URL: {_first_line(error)}") from None
    if connection.info.parameter_status("server_encoding") != "UTF8":
        connection.close()
        raise SetupError("The database at DATABASE_URL must be created with ENCODING 'UTF8'.")
    return connection


def _first_line(error: BaseException | None) -> str:
    return str(error).partition("\n")[0]
