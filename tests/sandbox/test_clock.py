import json
import shutil
import time

import pytest

from tests.sandbox.harness import at, running


class ScriptedEngine:
    """Notes the time of each wait, and calls the API meanwhile as a real engine does."""

    def __init__(self, folder):
        self.folder = folder
        self.world = None
        self.waits = []
        self.keeps_up = True
        self.work = []

    async def catch_up(self):
        self.waits.append(json.loads((self.folder / "clock.json").read_text())["frozen_at"])
        if self.work:
            await self.world.v1.customers.create_async({"name": self.work.pop()})
        return self.keeps_up

    async def next_due(self):
        return at("04-20")


@pytest.fixture
def engine(tmp_path):
    return ScriptedEngine(tmp_path)


@pytest.fixture
async def world(tmp_path, clients, engine):
    async with running(tmp_path, clients, engine=engine) as engine.world:
        yield engine.world


async def test_a_move_stops_wherever_either_side_has_work(world, engine):
    await world.subscribe(1_000)
    engine.waits.clear()
    moved = await world.control("clock", to="2027-05-02T00:00:00Z")
    assert (moved["now"], moved["frozen"], moved["caught_up"]) == ("2027-05-02T00:00:00Z", True, True)
    assert engine.waits == [at(each) for each in ("04-01", "04-20", "05-01", "05-01T01:00", "05-02")]


async def test_a_control_waits_again_for_webhooks_that_the_engine_caused(world, engine, receiver):
    engine.work = ["a", "b"]
    await world.control("clock", advance_seconds=0)
    assert (len(engine.waits), receiver.types) == (3, ["customer.created"] * 2)


@pytest.mark.parametrize(("wait", "waits"), [(True, 1), (False, 0)])
async def test_a_move_goes_on_without_an_engine_that_gave_up_or_is_not_wanted(world, engine, wait, waits):
    plan = await world.subscribe(1_000)
    engine.waits, engine.keeps_up = [], False
    moved = await world.control("clock", advance_seconds=62 * 86_400, wait=wait)
    assert (moved["caught_up"], len(engine.waits)) == (False, waits)
    assert [each.status for each in await world.invoices(plan)] == ["paid"] * 3


@pytest.mark.parametrize(
    "body", [{"to": at("03-31")}, {"to": "soon"}, {"advance_seconds": -1}, {}, {"advance_days": 1}]
)
async def test_a_move_must_go_forward_and_be_understood(world, body):
    await world.control("clock", answers=400, **body)


async def test_a_running_clock_does_due_work_by_itself(tmp_path, clients, receiver):
    folder = tmp_path / "running"
    async with running(folder, clients, frozen_at=None, webhook_url=receiver.url) as world:
        session = await world.checkout(await world.price(1_000))
        assert not (await world.control("clock", to=session.expires_at - 1))["frozen"]
        offset = json.loads((folder / "clock.json").read_text())["offset_seconds"]
        assert time.time() + offset == pytest.approx(session.expires_at, abs=3)
        await receiver.wait_for("checkout.session.expired")


async def test_the_files_of_a_live_sandbox_hold_everything(world, tmp_path, tmp_path_factory, clients, receiver):
    plan = await world.subscribe(1_000)
    await world.go_to("04-10")
    receiver.status = 500
    coupon = await world.v1.coupons.create_async({"percent_off": 5}, {"idempotency_key": "once"})
    world.sandbox.webhook_url = None
    await world.control("clock", advance_seconds=0)
    receiver.status = 200
    # A copy taken with no shutdown is what `kill -9` would leave.
    folder = shutil.copytree(tmp_path, tmp_path_factory.mktemp("killed") / "data")

    async with running(folder, clients, webhook_url=receiver.url) as revived:
        assert (await revived.control("clock", "GET"))["now"] == "2027-04-10T00:00:00Z"
        await receiver.wait_for("coupon.created")
        assert (await revived.v1.coupons.create_async({"percent_off": 5}, {"idempotency_key": "once"})).id == coupon.id
        await revived.go_to("05-02")
        assert await revived.totals(plan) == [1_000, 1_000]
