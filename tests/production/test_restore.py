"""A real backup, restored by the steps in docs/reliability.md."""

from tempobill.cli.local.programs import postgres_program
from tests.cli.processes import succeed
from tests.support import small_and_large
from tests.support.account import fields


async def back_up(world):
    dump = (postgres_program("pg_dump"), "--format=custom", "--file=tempobill.dump")
    await succeed(world.folder, *dump, world.environment["DATABASE_URL"])


async def restore(world):
    url = world.environment["DATABASE_URL"]
    await world.stop_worker()
    await succeed(world.folder, postgres_program("psql"), url, "-c", "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    await succeed(world.folder, postgres_program("pg_restore"), "--no-owner", f"--dbname={url}", "tempobill.dump")
    # The world's API cannot be stopped, so it drops its connections instead.
    for database in (world.services.database, world.services.usage_database):
        await database._pool.drain()


async def sequences(world, account):
    query = "SELECT sequence FROM account_events WHERE account_id = %s AND sequence IS NOT NULL"
    return {sequence for (sequence,) in await world.sql(query, account.id)}


async def terms(world):
    return await world.sql("SELECT id, terms FROM accounts ORDER BY id")


async def test_what_was_billed_stands_and_what_was_bought_comes_back(start_world, overage_billing):
    world = await start_world(small_and_large.catalog(f'overage_billing = "{overage_billing}"'))
    acme = await world.subscribe("small")
    await acme.use("units", 150)
    await world.go_to("04-10")
    await back_up(world)

    await acme.use("units", 200)
    await world.go_to("05-03")
    await acme.buy("hundred")
    newcomer = await world.subscribe("small")
    await newcomer.use("units", 60)
    await world.go_to("05-16T12:00")
    await acme.ask_for("large")
    await newcomer.cancel()
    await world.go_to("06-05")
    assert await acme.invoice_totals() == [1_800, 5_100, 500, 1_500, 4_800]
    assert await newcomer.invoice_totals() == [1_800, 110]
    packs, sent, plans = (await acme.get("/boosts"))["boosts"], await sequences(world, acme), await terms(world)

    await restore(world)
    backed_up = await sequences(world, acme)
    code, printed = await world.run("recover")
    await world.start_worker()

    assert code == 0, printed
    assert "bought the hundred pack on 2027-05-03" in printed and "22.00 USD of overage beyond the ledger" in printed
    assert "API keys revoked since work again" in printed
    assert ((await acme.get("/boosts"))["boosts"], await terms(world)) == (packs, plans)
    assert min(await sequences(world, acme) - backed_up) > max(sent)

    await world.settle()
    await newcomer.use("units", 60, timestamp="2027-05-03T00:00:00Z")
    await acme.use("units", 540)
    await world.go_to("07-02")
    july = [4_900] if overage_billing == "invoice" else [4_800, 100]
    assert await acme.invoice_totals() == [1_800, 5_100, 500, 1_500, 4_800, *july]
    assert await newcomer.invoice_totals() == [1_800, 110]


async def test_if_nobody_recovers_the_account_is_parked_and_nothing_is_credited(start_world, overage_billing):
    world = await start_world(small_and_large.catalog(f'overage_billing = "{overage_billing}"'))
    some_lost, all_lost = await world.subscribe("small"), await world.subscribe("small")
    await some_lost.use("units", 150)
    await back_up(world)
    await some_lost.use("units", 200)
    await all_lost.use("units", 60)
    await world.go_to("05-02")

    await restore(world)
    await world.start_worker()
    await world.advance(hours=3)

    parked = [fields(found._asdict(), "account_id", "kind") for found in await world.differences()]
    assert sorted(parked) == sorted([(some_lost.id, "parked"), (all_lost.id, "parked")])
    assert (await world.run("account", "release", all_lost.id))[0] == 0
    assert (await world.run("recover"))[0] == 0
    await world.advance(hours=3)
    assert [await each.invoice_totals() for each in (some_lost, all_lost)] == [[1_800, 5_100], [1_800, 1_910]]
