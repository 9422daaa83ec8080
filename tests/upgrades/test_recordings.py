"""What each release stored still opens: its workflows' histories replay, and its database bills on."""

import gzip
import shutil
import sqlite3
from contextlib import closing, suppress

import psycopg
import pytest
from temporalio.client import WorkflowHistory
from temporalio.service import RPCError

from tempobill.store import schema
from tempobill.worker.process import WORKFLOWS
from tests.support.account import Account, fields
from tests.support.histories import replay
from tests.upgrades.record import ENCRYPTION_KEY, RECORDINGS, catalog


@pytest.fixture(params=sorted(RECORDINGS.iterdir()), ids=lambda folder: folder.name)
def recording(request):
    return request.param


def read(file):
    return gzip.decompress(file.read_bytes()).decode()


async def test_the_recorded_histories_of_every_workflow_type_replay(recording):
    histories = [
        WorkflowHistory.from_json(*line.split("\t")) for line in read(recording / "histories.tsv.gz").split("\n")
    ]

    assert [result.replay_failure for result in await replay(*histories)] == [None] * len(histories)

    started = (history.events[0].workflow_execution_started_event_attributes for history in histories)
    not_yet_there = {"TopUpWorkflow"} if recording.name == "0.1.0" else set()
    assert {event.workflow_type.name for event in started} == {each.__name__ for each in WORKFLOWS} - not_yet_there


async def end_the_last_recordings_workflows(servers, account_ids):
    """Every recording names the same accounts, and all tests share one Temporal namespace."""
    temporal = await servers.temporal.connect()
    for account_id in account_ids:
        with suppress(RPCError):
            await temporal.get_workflow_handle(f"account/{account_id}").terminate()


async def test_the_recorded_database_migrates_and_rolls_over(recording, servers, start_world, tmp_path):
    url = await servers.new_database(template="template0")
    with psycopg.connect(url) as connection:
        connection.execute(read(recording / "database.sql.gz"))
    schema.migrate(url)
    with psycopg.connect(url) as connection:
        account_ids = [account_id for (account_id,) in connection.execute("SELECT id FROM accounts")]
    await end_the_last_recordings_workflows(servers, account_ids)
    (sandbox_folder := tmp_path / "world-0" / "sandbox").mkdir(parents=True)
    shutil.copy(recording / "clock.json", sandbox_folder)
    with closing(sqlite3.connect(sandbox_folder / "sandbox.sqlite")) as sandbox:
        sandbox.executescript(read(recording / "sandbox.sqlite.sql.gz"))
    world = await start_world(None, database_url=url, encryption_keys=ENCRYPTION_KEY)

    def account(name):
        return Account(world, f"recorded-{name}")

    assert await world.apply(catalog(recording.name, ('monthly = "199.00"', 'monthly = "249.00"'))) == []
    assert await world.sql("SELECT count(*) FROM price_books") == [(2,)]
    assert (await world.run("audit", "--repair"))[0] == 0
    replayed = await account("monthly").use("traces", 107_000, idempotency_key="recorded")
    assert fields(replayed, "from_packs", "overage", "limit") == (5_000, 2_000, 100_000)
    assert (await account("gifted").get("/byok"))["api_key"] == "the-customers-own"

    await world.go_to("06-02")

    # The plan now, and what was billed on 1 June: the fee, and May's overage at 0.3 cents a trace.
    expected = {
        "monthly": ("governance", 59_900 + 600),
        "yearly": ("scale", 900),
        "leaving": ("sandbox", 1_200),
        "moving": ("scale", 19_900),
        "parked": ("scale", 24_900),
        "failing": ("sandbox", 0),
        "gifted": ("sandbox", 0),
    }
    for name, (plan, cents) in expected.items():
        june = [
            invoice for invoice in (await account(name).get("/invoices"))["items"] if invoice["created_at"] >= "2027-06"
        ]
        assert (name, await account(name).plan(), sum(invoice["amount_cents"] for invoice in june)) == (
            name,
            plan,
            cents,
        )

    if recording.name != "0.1.0":
        await world.go_to("06-18")
        # The fee and one add-on; then 1,000 traces at 0.02 and 1,000 at 0.01, less the included 5.
        assert (await account("tiered").invoice_totals())[-1] == 6_000 + 2_500
        assert (await account("contracted").invoice_totals())[-1] == 90_000
        assert (await account("prepaid").get("/credits", meter="traces"))["total_remaining"] == 10_000 + 5_500
