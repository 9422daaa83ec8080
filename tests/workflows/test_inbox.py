import asyncio

from tempobill.billing.subscriptions.stripe_events import Notice
from tempobill.store.subscriptions import accounts, inbox
from tests.support.waiting import until, waiting_for_locks


async def test_a_wave_of_renewals_is_woken_a_few_at_a_time_and_a_checkout_goes_first(world):
    await world.stop_worker()
    await world.sql("INSERT INTO accounts (id, customer_id) SELECT n, n FROM generate_series(0, 20) n")
    renewals = [Notice(f"evt_{n}", "customer.subscription.updated", customer_id=str(n)) for n in range(20)]

    async with world.services.database.connection() as connection:
        for notice in renewals:
            await inbox.add(connection, notice)
        await inbox.add(connection, Notice("evt_20", "checkout.session.completed", customer_id="20"))

        # Inside one transaction PostgreSQL's clock stands still.
        async with connection.transaction():
            assert await inbox.claim_accounts_to_wake(connection, at_once=3) == {"20", "0", "1"}
            assert await inbox.claim_accounts_to_wake(connection, at_once=3) == set()

            await inbox.mark_handled(connection, renewals[:2])
            await accounts.set_due(connection, "0", None, is_busy=True)
            assert await inbox.claim_accounts_to_wake(connection, at_once=3) == {"2"}
            await accounts.set_due(connection, "0", None)
            assert await inbox.claim_accounts_to_wake(connection, at_once=3) == {"3"}
        await inbox.mark_handled(connection, [*renewals, Notice("evt_20", "")])
    await world.sql("DELETE FROM accounts")


async def test_a_stopping_worker_wakes_the_accounts_it_was_claiming(start_world):
    world = await start_world(with_worker=False)
    acme = world.account()
    async with world.services.database.connection() as connection:
        await connection.execute("INSERT INTO accounts (id, customer_id) VALUES (%s, 'cus_1')", [acme.id])
        await inbox.add(connection, Notice("evt_1", "customer.updated", customer_id="cus_1"))
        async with connection.transaction():
            await connection.execute("LOCK TABLE inbox")
            await world.start_worker()
            await until(lambda: waiting_for_locks(world))
            stopping = asyncio.create_task(world.stop_worker())
    await stopping

    assert (await acme.workflow.describe()).status.name == "RUNNING"
    await acme.workflow.terminate()
    await world.sql("DELETE FROM inbox")
    await world.sql("DELETE FROM accounts")
