import asyncio

import pytest

from tests.support import dashboard
from tests.support.account import fields, refusal

CREDITS = ("monthly_quota", "monthly_remaining", "bonus_credits", "total_available", "total_remaining", "percentage")


@pytest.fixture
async def world(start_world):
    return await start_world("credits")


async def pack_units(account):
    """`(used, remaining)` of each grant, the soonest to expire first."""
    boosts = (await account.get("/boosts", include_inactive=True))["boosts"]
    return [fields(grant, "used", "remaining") for boost in boosts for grant in boost["grants"]]


async def test_a_pack_is_drawn_after_the_allowance_and_expires(world):
    acme = await world.subscribe("growth")
    await acme.use("agent_run", 123)
    await world.go_to("04-15")

    await acme.buy("starter")
    assert fields(await acme.get("/credits"), *CREDITS) == (500, 377, 50, 550, 427, 22.4)

    assert fields(await acme.use("agent_run", 389), "from_allowance", "from_packs") == (377, 12)
    assert await pack_units(acme) == [(12, 38)]
    assert fields(await acme.get("/credits"), *CREDITS) == (500, 0, 50, 550, 38, 93.1)
    assert refusal(await acme.try_use("agent_run", 39)) == (429, "limit_exceeded")
    [boost] = (await acme.get("/boosts"))["boosts"]
    assert fields(boost, "pack_type", "expires_at") == ("starter", "2027-07-15T00:00:00Z")

    await world.go_to("07-14T23:59:59")
    assert (await acme.get("/credits"))["bonus_credits"] == 38
    await world.go_to("07-15")
    assert (await acme.get("/boosts"))["boosts"] == []
    assert refusal(await acme.try_use("agent_run", 501)) == (429, "limit_exceeded")
    assert await acme.invoice_totals() == [7_900, 900, 7_900, 7_900, 7_900]


async def test_the_pack_that_expires_soonest_is_drawn_first(world):
    acme = world.account()
    await acme.buy("starter")
    await world.advance(days=1)
    await acme.buy("starter")

    assert (await acme.use("agent_run", 20 + 60))["from_packs"] == 60
    assert await pack_units(acme) == [(50, 0), (10, 40)]


async def test_seven_webhooks_five_of_them_at_once_grant_one_pack(world):
    await world.control("/webhooks", mode="drop")
    acme = world.account()
    session = await acme.buy("starter")
    event = ("checkout.session.completed", session)

    await asyncio.gather(*(dashboard.send_event(world, *event, id=f"evt_same_{n % 2}") for n in range(5)))
    for _ in range(2):
        await world.settle()
        await dashboard.send_event(world, *event)
    await world.settle()

    assert await pack_units(acme) == [(0, 50)]
    assert len(await acme.events("pack.purchased")) == 1


@pytest.mark.parametrize(("delayed", "granted"), [("succeed", [(0, 50)]), ("fail", [])])
async def test_a_delayed_payment_grants_nothing_until_it_succeeds(world, delayed, granted):
    acme = world.account()
    await acme.buy("starter", delayed=delayed)
    await world.advance(days=2)
    assert await pack_units(acme) == []

    await world.advance(days=2)

    assert await pack_units(acme) == granted
    await acme.workflow.result()


async def test_a_pack_survives_subscribing_renewal_upgrade_and_cancellation(world):
    acme = world.account()
    await acme.buy("starter")
    await acme.use("agent_run", 20 + 12)

    await acme.subscribe("pro")
    await world.go_to("05-02")
    await acme.ask_for("growth")
    await acme.cancel()
    await world.go_to("06-02")

    assert await acme.plan() == "free"
    assert await pack_units(acme) == [(12, 38)]


async def test_refunds_take_back_their_share_of_what_is_unspent_once(world):
    acme = world.account()
    payment = {"payment_intent": (await acme.buy("starter"))["payment_intent"]}
    await acme.use("agent_run", 20 + 12)
    await world.control("/webhooks", mode="hold")

    await world.stripe.refunds.create_async(payment | {"amount": 180})
    await world.control("/webhooks/release", repeat=3)
    await acme.post("/sync")
    assert await pack_units(acme) == [(12, 28)]

    await world.stripe.refunds.create_async(payment)
    await world.control("/webhooks/release", repeat=3)
    assert await pack_units(acme) == [(12, 0)]
    assert [event["data"]["units"] for event in await acme.events("pack.revoked")] == [10, 28]
    assert refusal(await acme.try_use("agent_run")) == (429, "limit_exceeded")


@pytest.mark.parametrize(("outcome", "left"), [("lost", 0), ("won", 38)])
async def test_a_dispute_takes_the_pack_back_unless_it_is_won(world, outcome, left):
    acme = world.account()
    await acme.buy("starter")
    await acme.use("agent_run", 20 + 12)
    [charge] = (await world.stripe.charges.list_async()).data

    dispute = await world.control(f"/charges/{charge.id}/dispute")
    assert await pack_units(acme) == [(12, 0)]

    await world.control(f"/disputes/{dispute['id']}/close", outcome=outcome)
    assert await pack_units(acme) == [(12, left)]
    assert len(await acme.events("pack.revoked")) == 1
