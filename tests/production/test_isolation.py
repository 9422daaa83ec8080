"""One account's trouble stays its own."""

import asyncio

import psycopg

from tests.support import dashboard
from tests.support.account import fields, ok, refusal
from tests.support.histories import replay, runs_of
from tests.support.waiting import until, waiting_for_locks


async def test_the_others_go_on_while_one_account_is_locked(start_world):
    world = await start_world(with_worker=False, max_requests_in_flight=100)
    locked, others = world.account(), [world.account() for _ in range(6)]
    await locked.use("chat")

    def batch(*accounts):
        events = [{"account_id": account.id, "event": "chat"} for account in accounts]
        return world.api.post("/usage/batch", json={"events": events})

    async with await psycopg.AsyncConnection.connect(world.environment["DATABASE_URL"]) as holder:
        await holder.execute("SELECT FROM accounts WHERE id = %s FOR UPDATE", [locked.id])
        waiting = asyncio.gather(
            batch(others[0], locked, others[0]),
            *(locked.try_use("chat") for _ in range(10)),
            *(locked.request("PUT", "/spend-cap", {"amount_cents": 5}) for _ in range(15)),
        )
        await until(lambda: waiting_for_locks(world))
        for _ in range(3):
            await asyncio.gather(*(other.use("chat") for other in others), *(other.get("/usage") for other in others))
            assert all(result["allowed"] for result in ok(await batch(*others))["results"])
        ok(await world.web.get("/readyz"))
        assert not waiting.done()

    mixed, *_ = map(ok, await waiting)
    first, _, second = mixed["results"]
    assert second["used"] == first["used"] + 1
    assert [(await account.meter())["current"] for account in (locked, *others[:2])] == [12, 8, 6]


async def test_a_caller_that_reads_in_a_loop_is_limited_alone(start_world):
    world = await start_world(with_worker=False, reads_per_minute=3)
    acme = world.account()
    member = world.user(acme, "member")

    answers = [await world.api.get("/status", headers=member) for _ in range(4)]

    assert list(map(refusal, answers)) == [(200, None)] * 3 + [(429, "rate_limited")]
    assert 1 <= int(answers[-1].headers["Retry-After"]) <= 60
    await acme.get("/status")
    for _ in range(4):
        await acme.post("/usage/check", event="chat")


async def test_an_account_whose_close_keeps_failing_can_cancel_and_still_hears_from_stripe(items_world):
    world = items_world
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_500)
    await world.fault("429", "/v1/invoiceitems", "POST", count=100_000)
    await world.go_to("05-01T00:05", wait=False)
    await until(lambda: any(line["step"] == "bill_overage" for line in world.logged("step_failed")))

    assert (await acme.insist("/cancel"))["cancel_at_period_end"]
    await dashboard.send_event(world, "invoice.paid", {"customer": await acme.customer_id()})

    async def has_heard():
        return not await world.sql("SELECT FROM inbox WHERE NOT handled")

    await until(has_heard)
    await world.clear_faults()
    await world.go_to("05-02")
    assert await acme.invoice_totals() == [29_900, 32_400]
    assert fields(await acme.get("/status"), "plan", "cancel_at_period_end") == ("pro", True)
    assert not any(result.replay_failure for result in await replay(*await runs_of(acme)))
