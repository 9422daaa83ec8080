"""Daily sums, repairs and retention."""

import asyncio
import gzip
import json
import random
from collections import Counter
from datetime import timedelta

import psycopg
import pytest

from harness.installation import APRIL
from tempobill.store.usage import recount
from tempobill.worker.housekeeping import keep_house
from tests.support import small_and_large
from tests.support.account import ok
from tests.support.waiting import until, waiting_for_locks

RICH = (
    small_and_large.catalog()
    .replace("[plans.free]", '[meters.users]\nresets = "monthly"\ncounts = "unique"\n\n[plans.free]')
    .replace("{ units = 5 }", "{ units = 5, users = 1 }")
    .replace("{ units = 50 }", '{ units = 50, users = 9 }\nusage_credit = "3"')
    .replace("{ units = 400 }", "{ units = 400, users = 9 }")
)


async def history(account, start, end):
    items = (await account.get("/usage/history", **{"from": start.isoformat(), "to": end.isoformat()}))["items"]
    return {item["date"]: item["units"] for item in items}


async def test_history_is_exact_between_any_two_moments_with_the_sums_or_before_they_are_filled(start_world):
    world, chance = await start_world(with_worker=False, mode="self_hosted"), random.Random(1)
    acme, hours = world.account(), [APRIL - timedelta(hours=hour) for hour in range(120)]
    sent = [(chance.choice(hours), chance.randint(1, 9)) for _ in range(150)]
    events = [{"event": "chat", "quantity": units, "timestamp": moment.isoformat()} for moment, units in sent]

    async def assert_exact():
        for start, end in (sorted(chance.sample(hours, 2)) for _ in range(12)):
            expected = Counter()
            for moment, units in sent:
                expected[str(moment.date())] += units * (start <= moment < end)
            assert await history(acme, start, end) == +expected

    await acme.post("/usage/batch", events=events[:100])
    await world.sql("DELETE FROM daily_sums")
    await world.sql("UPDATE accounts SET has_daily_sums = false")
    await acme.post("/usage/batch", events=events[100:])
    await assert_exact()
    await keep_house(world.services)
    assert await world.sql("SELECT has_daily_sums FROM accounts") == [(True,)]
    await assert_exact()

    await world.sql("UPDATE daily_sums SET units = 1000 WHERE day = '2027-03-30'")
    assert (await history(acme, hours[-1], APRIL))["2027-03-30"] == 1000, "A whole day is read from its sum."
    assert [found.kind for found in await world.differences()] == ["counter"]
    assert (await world.run("audit", "--repair"))[0] == 0


async def test_usage_goes_on_while_a_repair_sums_the_ledger(start_world):
    world = await start_world(with_worker=False)
    acme, catalog = world.account(), (await world.services.price_book()).catalog
    await acme.use("chat", 10)
    await world.sql("UPDATE counters SET used = used + 7")

    async def repair():
        async with world.services.database.transaction() as connection:
            await recount.rebuild(connection, acme.id, catalog)

    # Stands in for a long sum: the repair has measured the counters, and is held up before it has measured all.
    async with await psycopg.AsyncConnection.connect(world.environment["DATABASE_URL"]) as holder:
        await holder.execute("LOCK TABLE marks")
        repairing = asyncio.create_task(repair())
        await until(lambda: waiting_for_locks(world))
        assert (await acme.use("chat", 5))["used"] == 22
    await repairing

    assert (await acme.meter())["current"] == 15


async def test_old_events_are_archived_and_summarised_and_every_figure_stays(start_world, tmp_path):
    archive = tmp_path / "archive"
    world = await start_world(RICH, retention_days=70, archive_dir=archive)
    acme = await world.subscribe("small")
    await acme.buy("hundred")
    for number in range(20):
        await acme.use("units", 11, idempotency_key=f"april/{number}")
        await acme.use("users", subject=f"user-{number % 3}")
    await world.go_to("05-02")
    may = await acme.use("units", 7, idempotency_key="may")
    await world.go_to("07-20")
    before = await history(acme, APRIL, APRIL + timedelta(days=90)), await acme.invoice_totals()

    await keep_house(world.services)
    assert world.logged("housekeeping_postponed"), "Nothing is removed while the archive's folder is missing."
    assert await world.sql("SELECT count(*) FROM ledger") == [(41,)]
    archive.mkdir()
    await keep_house(world.services)
    await keep_house(world.services)

    [file] = archive.glob("*/*")
    archived = [json.loads(line) for line in gzip.decompress(file.read_bytes()).splitlines()]
    assert (file.parent.name, len(archived), sum(event["quantity"] for event in archived)) == ("2027-04", 40, 223)
    kept = await world.sql("SELECT event, quantity, from_packs, overage FROM ledger ORDER BY 2")
    assert kept == [("users", 3, 0, 0), ("units", 7, 0, 0), ("units", 220, 100, 70)]
    assert (await history(acme, APRIL, APRIL + timedelta(days=90)), await acme.invoice_totals()) == before
    assert before[1] == [1_800, 500, 1_800 + 770 - 300, 1_800, 1_800]
    assert ok(await acme.try_use("units", 7, idempotency_key="may"))["event_id"] == may["event_id"]
    with pytest.raises(psycopg.errors.RaiseException, match="append-only"):
        await world.sql("DELETE FROM ledger")
