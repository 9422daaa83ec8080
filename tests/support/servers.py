"""The servers that all of a worker's tests share, set up so that a new world costs little."""

import shutil
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from unittest.mock import patch

import psycopg
from psycopg.conninfo import conninfo_to_dict

from harness.servers import running_servers

# A database is 300 files, which on a disk can take longer to write and delete than its test takes to run.
MEMORY = Path("/dev/shm")
MEMORY_NEEDED = 4 * 2**30
POSTGRES_SETTINGS = {
    "autovacuum": "off",
    "max_wal_size": "128MB",
    # The password is hashed this many times at both ends of every new connection.
    "scram_iterations": "1",
}


@asynccontextmanager
async def servers_for_tests():
    has_room = MEMORY.is_dir() and shutil.disk_usage(MEMORY).free > MEMORY_NEEDED
    async with AsyncExitStack() as stack:
        with patch.object(tempfile, "tempdir", str(MEMORY) if has_room else tempfile.tempdir):
            servers = await stack.enter_async_context(running_servers(POSTGRES_SETTINGS))
        password = conninfo_to_dict(servers.postgres.url())["password"]
        await _administer(servers, f"ALTER ROLE CURRENT_USER PASSWORD '{password}'")
        yield servers


async def give_back_memory(servers, database_url):
    """A database on disk stays until the run ends, because dropping it there waits for a checkpoint."""
    if servers.postgres.log.is_relative_to(MEMORY):
        await _administer(servers, f"DROP DATABASE IF EXISTS {conninfo_to_dict(database_url)['dbname']} (FORCE)")


async def _administer(servers, statement):
    async with await psycopg.AsyncConnection.connect(servers.postgres.url(), autocommit=True) as connection:
        await connection.execute(statement)
