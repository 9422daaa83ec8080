"""Limits are exact, and what is acknowledged is committed and counted once."""

import asyncio
import random

import psycopg
import pytest

from tempobill.api.call import BASE_PATH
from tempobill.billing.usage.events import UsageEvent
from tempobill.store.database import Connection
from tempobill.store.usage.ledger_reads import read_opening
from tests.support.account import fields, ok, refusal


@pytest.fixture
async def two_apis(world):
    async with world.process("api", "--port", 0) as one, world.process("api", "--port", 0) as other:
        yield [await world.client(api.url + BASE_PATH, world.identity.api_key) for api in (one, other)]


async def test_two_processes_agree_on_every_limit_and_every_key(world, two_apis):
    def at_once(account, bodies):
        headers = {"X-Account-Id": account.id}
        return asyncio.gather(*(two_apis[n % 2].post("/usage", json=b, headers=headers) for n, b in enumerate(bodies)))

    nearly_full = world.account()
    await nearly_full.use("chat", 99)
    answers = await at_once(nearly_full, [{"event": "chat"}] * 50)
    assert sorted(answer.status_code for answer in answers) == [200] + [429] * 49

    unseen = world.account()
    answers = await at_once(unseen, [{"event": "chat", "quantity": 3, "idempotency_key": "same"}] * 50)
    assert len({ok(answer)["event_id"] for answer in answers}) == 1
    assert sum("Idempotent-Replayed" not in answer.headers for answer in answers) == 1
    assert (await unseen.meter())["current"] == 3

    crowd, chance = [world.account() for _ in range(30)], random.Random(1)
    batches = [
        [{"account_id": a.id, "event": "chat", "quantity": 3} for a in chance.sample(crowd, 30)] for _ in range(40)
    ]
    answers = await asyncio.gather(
        *(two_apis[n % 2].post("/usage/batch", json={"events": batch}) for n, batch in enumerate(batches))
    )
    assert sum(result["allowed"] for answer in answers for result in ok(answer)["results"]) == 30 * 33
    assert {(await account.meter())["current"] for account in crowd} == {99}


async def fail_commits_of(world, key, code):
    await world.sql(f"""
        CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE SQLSTATE '{code}'; END $$;
        CREATE CONSTRAINT TRIGGER fail AFTER INSERT ON ledger DEFERRABLE INITIALLY DEFERRED
            FOR EACH ROW WHEN (new.idempotency_key = '{key}') EXECUTE FUNCTION fail();
    """)


async def test_a_key_whose_commit_failed_is_counted_once_when_retried(world):
    acme = world.account()
    await fail_commits_of(world, "retried", code="53100")
    assert refusal(await acme.try_use("chat", 5, idempotency_key="retried")) == (503, "dependency_timeout")
    assert (await acme.meter())["current"] == 0
    await world.sql("DROP FUNCTION fail CASCADE")

    first, second = [await acme.try_use("chat", 5, idempotency_key="retried") for _ in range(2)]

    assert fields(ok(first), "event_id", "used") == fields(ok(second), "event_id", "used")
    assert [answer.headers.get("Idempotent-Replayed") for answer in (first, second)] == [None, "true"]
    assert (await acme.meter())["current"] == 5


async def test_a_request_that_breaks_its_transaction_does_not_spoil_those_that_shared_it(world):
    world.expects_differences = True
    acme = world.account()
    await fail_commits_of(world, "key-20", code="22000")

    answers = await asyncio.gather(*(acme.try_use("chat", idempotency_key=f"key-{n}") for n in range(40)))

    assert [answer.status_code for answer in answers] == [200] * 20 + [500] + [200] * 19
    assert (await acme.meter())["current"] == 39
    assert await world.differences() == []


async def test_a_process_that_freezes_with_an_account_locked_loses_the_lock(world):
    acme = world.account()
    await acme.use("chat")

    async with await Connection.connect(world.environment["DATABASE_URL"], autocommit=True) as frozen:
        await frozen.execute("SET idle_in_transaction_session_timeout = '200ms'")
        await read_opening(frozen, [acme.id], [UsageEvent(acme.id, "chat")], prices=None, lock=True)

        assert (await acme.use("chat"))["used"] == 2
        with pytest.raises((psycopg.errors.TransactionTimeout, psycopg.errors.IdleInTransactionSessionTimeout)):
            await frozen.execute("COMMIT")


async def test_a_key_gets_its_first_answer_for_ever_and_a_refusal_uses_up_no_key(world):
    acme = world.account()
    first = await acme.use("chat", 60, idempotency_key="a")
    assert refusal(await acme.try_use("chat", 61, idempotency_key="a")) == (409, "idempotency_conflict")
    wall = await acme.try_use("chat", 60, idempotency_key="b")
    assert (wall.status_code, wall.headers["Retry-After"]) == (429, str(30 * 86_400))

    await world.go_to("06-15")

    assert await acme.use("chat", 60, idempotency_key="a") | {"request_id": ""} == first | {"request_id": ""}
    assert (await acme.use("chat", 60, idempotency_key="b"))["used"] == 60
    assert (await world.account().use("chat", 1, idempotency_key="a"))["used"] == 1


async def test_the_ledger_cannot_be_edited(world):
    await world.account().use("chat")

    for statement in ("UPDATE ledger SET project_id = 'x'", "DELETE FROM ledger", "TRUNCATE ledger"):
        with pytest.raises(psycopg.errors.RaiseException, match="append-only"):
            await world.sql(statement)


async def test_a_key_is_looked_up_by_its_own_index_even_if_every_account_seemed_to_have_one_event(world):
    await world.api.post("/usage/batch", json={"events": [{"account_id": f"a{n}", "event": "chat"} for n in range(50)]})
    await world.sql("ANALYZE ledger")

    plan = await world.sql("EXPLAIN SELECT FROM ledger WHERE (account_id, idempotency_key) = ('a1', 'key')")

    assert "ledger_pkey" in plan[0][0]
