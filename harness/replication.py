"""A primary and a synchronous standby, which can change places."""

import asyncio
import shutil
import subprocess
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import psycopg

from tempobill.cli.local.folder import DataFolder
from tempobill.cli.local.postgres import Postgres
from tempobill.cli.local.programs import postgres_program
from tempobill.cli.local.servers import free_port
from tempobill.runtime.http import LOOPBACK

_PASSWORD = "test-password"


class Member(Postgres):
    def __init__(self, path):
        folder = DataFolder(path)
        folder.logs.mkdir(parents=True)
        self.port = free_port()
        super().__init__(
            folder, self.port, _PASSWORD, {"max_connections": "300", "wal_retrieve_retry_interval": "200ms"}
        )

    async def sql(self, statement):
        async with await psycopg.AsyncConnection.connect(self.url(), autocommit=True) as connection:
            cursor = await connection.execute(statement)
            return cursor.description and await cursor.fetchall()

    async def wait_for_standby(self, waits):
        await self.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{'*' if waits else ''}'")
        await self.sql("SELECT pg_reload_conf()")
        while waits and not await self.sql("SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'"):
            await asyncio.sleep(0.05)

    async def follow(self, primary):
        """Starts afresh, from a copy of the primary."""
        self._home.mkdir(exist_ok=True)
        shutil.rmtree(self._data, ignore_errors=True)
        options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest"]
        command = [postgres_program("pg_basebackup"), "-d", primary.url(), "-D", self._data, *options]
        await asyncio.to_thread(subprocess.run, command, check=True, **self._unprivileged())
        await self.start()

    async def _is_ready(self):
        pid_file = self._data / "postmaster.pid"
        return pid_file.exists() and pid_file.read_text().split()[-1:] in (["ready"], ["standby"])


class Pair:
    """It can stand in for one `Postgres`: `start` and `stop` act on the primary."""

    name = Postgres.name

    def __init__(self, folder):
        self.primary, self.standby = Member(folder / "first"), Member(folder / "second")
        self._hosts = ",".join(f"{LOOPBACK}:{member.port}" for member in (self.primary, self.standby))

    def url(self, database="postgres"):
        return self.primary.url(database).replace(f"{LOOPBACK}:{self.primary.port}", self._hosts)

    async def start(self):
        await self.primary.start()

    async def stop(self, **options):
        await self.primary.stop(**options)

    async def attach_standby(self):
        await self.standby.follow(self.primary)
        await self.primary.wait_for_standby(True)

    async def fail_over(self):
        """The primary is killed and the standby promoted. The old primary returns as the standby, read-only."""
        await self.primary.stop(abruptly=True)
        self.primary, self.standby = self.standby, self.primary
        await self.primary.wait_for_standby(False)
        await self.primary.sql("SELECT pg_promote()")
        await self.attach_standby()


@asynccontextmanager
async def running_pair():
    async with AsyncExitStack() as stack:
        pair = Pair(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tempobill-"))))
        for member in (pair.primary, pair.standby):
            stack.push_async_callback(member.stop, abruptly=True)
        await pair.primary.start()
        await pair.attach_standby()
        yield pair
