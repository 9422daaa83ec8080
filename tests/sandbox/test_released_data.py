import gzip
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.sandbox.harness import running

RECORDINGS = sorted((Path(__file__).parents[1] / "upgrades" / "recorded").iterdir())


@pytest.mark.parametrize("recording", RECORDINGS, ids=lambda path: path.name)
async def test_a_released_sandboxs_subscriptions_can_be_changed_and_go_on_billing(tmp_path, clients, recording):
    shutil.copy(recording / "clock.json", tmp_path)
    with closing(sqlite3.connect(tmp_path / "sandbox.sqlite")) as database:
        database.executescript(gzip.decompress((recording / "sandbox.sqlite.sql.gz").read_bytes()).decode())
    async with running(tmp_path, clients) as world:
        listed = await world.v1.subscriptions.list_async({"status": "active", "limit": 100})
        staying = [each for each in listed if not each.cancel_at]
        assert staying
        for plan in staying:
            await world.update(plan, items=[{"id": plan.items.data[0].id, "quantity": 2}])
        await world.control("clock", advance_seconds=370 * 86_400)
        for plan in staying:
            assert (await world.reread(plan)).latest_invoice.id != plan.latest_invoice
