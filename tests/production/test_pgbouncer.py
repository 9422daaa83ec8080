"""Behind a real PgBouncer, with fewer server connections than the engine has clients."""

import asyncio
import os
import shutil
from urllib.parse import urlsplit

import pytest

from harness.installation import example
from tempobill.cli.local.servers import free_port
from tempobill.store import schema
from tests.api.support import held_up
from tests.cli.processes import read_until, running
from tests.production.support import doctor
from tests.support.waiting import until, waiting_for_locks

PGBOUNCER = shutil.which("pgbouncer", path=os.environ["PATH"] + ":/usr/sbin")
pytestmark = pytest.mark.skipif(not PGBOUNCER, reason="pgbouncer is not installed")


@pytest.fixture
async def pooler(servers, tmp_path):
    """The URL of an empty database, without its name: `transaction` or `statement`, for the pool's mode."""
    server, port = urlsplit(await servers.new_database("template0")), free_port()
    target = f"host={server.hostname} port={server.port} dbname={server.path[1:]} user={server.username}"
    (tmp_path / "pgbouncer.ini").write_text(f"""
[databases]
transaction = {target} password={server.password} pool_mode=transaction
statement = {target} password={server.password} pool_mode=statement
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
default_pool_size = 4
server_round_robin = 1
log_connections = 0
log_disconnections = 0
""")
    as_nobody = ["--user=nobody"] if os.geteuid() == 0 else []
    async with running(tmp_path, PGBOUNCER, *as_nobody, "pgbouncer.ini") as process:
        await read_until(process, "process up")
        yield f"postgresql://{server.username}@127.0.0.1:{port}/"
        process.kill()


async def test_transaction_mode_needs_no_setting_and_statement_mode_is_named(pooler, start_world):
    assert schema.migrate(pooler + "transaction")
    world = await start_world(database_url=pooler + "transaction")
    acme, others = await world.subscribe("pro"), [world.account() for _ in range(5)]

    async def keep_busy(account):
        for number in range(12):
            await account.use("chat", idempotency_key=str(number))
            await account.get("/status")

    await asyncio.gather(acme.use("chat", 10_488), *map(keep_busy, (acme, *others)))
    async with held_up(acme):
        waiting = asyncio.create_task(acme.use("seats"))
        await until(lambda: waiting_for_locks(world))
        await others[0].use("chat")
    await waiting
    assert await world.apply(example("operations", ("299.00", "300.00")))
    assert await world.apply("operations")
    await world.go_to("05-02")

    assert await acme.invoice_totals() == [29_900, 32_400]
    assert await world.sql("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == [(0,)]
    assert await world.sql("SHOW enable_seqscan") == [("on",)]
    good, bad = await asyncio.gather(doctor(world), doctor(world, DATABASE_URL=pooler + "statement"))
    assert (good["PostgreSQL"][0], "behind a pooler" in good["PostgreSQL"][1]) == ("ok", True)
    assert (bad["PostgreSQL"][0], "statement mode" in bad["PostgreSQL"][1]) == ("failed", True)
