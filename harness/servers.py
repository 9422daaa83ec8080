"""One PostgreSQL and one Temporal server, shared by all the installations of a run."""

import asyncio
import itertools
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

import psycopg

from harness.replication import Pair
from tempobill.cli.local.folder import DataFolder
from tempobill.cli.local.postgres import Postgres
from tempobill.cli.local.servers import free_port
from tempobill.cli.local.temporal import Temporal
from tempobill.store import schema


class LeanTemporal(Temporal):
    """Spends memory to save processor time, which is what a run is short of."""

    dynamic_config = Temporal.dynamic_config | {
        "matching.numTaskqueueReadPartitions": "1",
        "matching.numTaskqueueWritePartitions": "1",
        "system.forceSearchAttributesCacheRefreshOnRead": "false",
    }

    async def _spawn(self, command, env):
        await super()._spawn(command, env={"GOGC": "400", "GOMAXPROCS": "1"} | env)


class Servers:
    def __init__(self, folder, postgres):
        self.postgres = postgres
        self.temporal = LeanTemporal(folder, free_port(), ui_port=None)
        self._numbers = itertools.count(1)

    def unique(self, prefix):
        return f"{prefix}{next(self._numbers)}"

    async def new_database(self, template="migrated"):
        name = self.unique("test")
        await self._administer(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.postgres.url(name)

    async def start(self):
        await asyncio.gather(self.postgres.start(), self.temporal.start())
        if isinstance(self.postgres, Pair):
            await self.postgres.attach_standby()
        await self._administer("CREATE DATABASE migrated")
        schema.migrate(self.postgres.url("migrated"))

    async def _administer(self, statement):
        async with await psycopg.AsyncConnection.connect(self.postgres.url(), autocommit=True) as connection:
            await connection.execute(statement)


@asynccontextmanager
async def running_servers(postgres_settings=None, *, with_standby=False):
    with tempfile.TemporaryDirectory(prefix="tempobill-") as path:
        folder = DataFolder(Path(path))
        with folder.claimed():
            settings = {"max_connections": "300", **(postgres_settings or {})}
            postgres = Pair(folder.path) if with_standby else Postgres(folder, free_port(), "test-password", settings)
            servers = Servers(folder, postgres)
            try:
                await servers.start()
                yield servers
            finally:
                await asyncio.gather(servers.postgres.stop(abruptly=True), servers.temporal.stop(abruptly=True))
                if with_standby:
                    await postgres.standby.stop(abruptly=True)
