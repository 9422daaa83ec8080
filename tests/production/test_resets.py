"""Resetting or terminating a workflow changes nothing for the customer."""

import asyncio

from harness.meddling import reset, reset_points
from tests.support.account import LINKS, fields
from tests.support.histories import replay, runs_of
from tests.support.waiting import until

# 1 tries every point, which takes a minute.
_STRIDE = 5


def children(histories):
    started = (event.child_workflow_execution_started_event_attributes for h in histories for event in h.events)
    return [child.workflow_execution for child in started if child.workflow_execution.run_id]


async def test_no_reset_repeats_anything_and_new_commands_work(items_world):
    world, temporal = items_world, items_world.services.temporal
    acme = await world.subscribe("pro")
    await acme.cancel()
    await acme.post("/resume")
    await acme.use("chat", 10_500)
    await world.go_to("05-02")
    await acme.ask_for("business")
    await acme.cancel()
    await world.settle()
    totals, trail, runs = await acme.invoice_totals(), await acme.get("/events", limit=100), await runs_of(acme)
    await world.forget_stripe_calls()

    for child in children(runs):
        history = await temporal.get_workflow_handle(child.workflow_id, run_id=child.run_id).fetch_history()
        for point in reset_points(history):
            run_id = await reset(temporal, child.workflow_id, child.run_id, point)
            await asyncio.gather(
                temporal.get_workflow_handle(child.workflow_id, run_id=run_id).result(), return_exceptions=True
            )
    for history in runs:
        for point in reset_points(history)[::_STRIDE]:
            await reset(temporal, acme.workflow.id, history.run_id, point)
            assert (await acme.post("/sync"))["cancel_at_period_end"], point

    assert await world.stripe_calls(method="POST") + await world.stripe_calls(method="DELETE") == []
    assert (await acme.invoice_totals(), (await acme.get("/events", limit=100))["items"]) == (totals, trail["items"])
    assert fields(await acme.post("/resume"), "plan", "cancel_at_period_end") == ("business", False)


async def test_a_close_or_checkout_that_is_terminated_half_way_is_done_again_once(items_world):
    world, temporal = items_world, items_world.services.temporal
    acme = world.account()

    async def terminate_child_at(step):
        await until(lambda: [line for line in world.logged("step_failed") if line["step"] == step])
        [failure, *_] = [line for line in world.logged("step_failed") if line["step"] == step]
        await temporal.get_workflow_handle(failure["workflow_id"]).terminate()
        await world.clear_faults()

    await world.fault("429", "/v1/checkout/sessions", "POST", count=100_000)
    asking = asyncio.create_task(acme.insist("/checkout", plan="pro", **LINKS))
    await terminate_child_at("open_checkout")
    await world.control(f"/checkout/{(await asking)['session_id']}/pay")

    await acme.use("chat", 10_500)
    await world.fault("429", "/v1/invoiceitems", "POST", count=100_000)
    await world.go_to("05-01T00:05", wait=False)
    await terminate_child_at("bill_overage")
    await world.go_to("05-02")
    assert not any(result.replay_failure for result in await replay(*await runs_of(acme)))

    await acme.use("chat", 10_100)
    await acme.workflow.terminate()
    await world.control("/webhooks", mode="drop")
    await world.go_to("06-02")
    assert await acme.invoice_totals() == [29_900, 32_400, 30_400]
