"""The Schedule's own sweeps, with the sandbox told not to wait for the engine or wake it."""

import pytest

from tempobill.workflows.namespace import prepare_namespace, schedule_id
from tests.support.waiting import until


@pytest.fixture
async def reconcile(world):
    temporal = world.services.temporal
    for _ in range(2):
        await prepare_namespace(temporal, world.settings)
    schedule = temporal.get_schedule_handle(schedule_id(world.settings.task_queue))
    await schedule.pause()

    async def run_once():
        async def started():
            return [action.action for action in (await schedule.describe()).info.recent_actions]

        async def newly_started():
            return [action for action in await started() if action not in before]

        before = await started()
        await schedule.trigger()
        [action] = await until(newly_started)
        return await temporal.get_workflow_handle(action.workflow_id, run_id=action.first_execution_run_id).result()

    yield run_once
    await schedule.delete()


async def test_it_picks_up_lost_events_reports_meters_and_wakes_for_late_usage(world, reconcile):
    await world.control("/webhooks", mode="drop")
    acme = await world.subscribe("pro", wait=False)
    await world.advance(minutes=6, wait=False)
    await reconcile()
    assert await until(lambda: acme.is_on("pro"))

    await world.go_to("05-02")
    await acme.use("chat", 10_200)
    await acme.use("chat", 10_100, timestamp="2027-04-30T00:00:00Z")
    await world.advance(minutes=40, wait=False)
    await world.forget_stripe_calls()
    await reconcile()

    async def late_usage_is_billed():
        return await acme.invoice_totals() == [29_900, 29_900, 500]

    assert await until(late_usage_is_billed)
    assert await world.stripe_calls("/v1/billing/meter_events")
    await world.advance(minutes=10)


async def test_when_nothing_has_changed_it_makes_one_call_however_many_accounts(world, reconcile):
    for _ in range(4):
        await world.subscribe("pro")
    await world.advance(hours=1)
    await world.advance(minutes=6, wait=False)
    await world.forget_stripe_calls()

    assert set((await reconcile()).values()) == {0}

    assert [call["path"] for call in await world.stripe_calls()] == ["/v1/events"]
