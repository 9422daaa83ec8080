import asyncio
import shutil
import sysconfig
from datetime import timedelta

import pytest
from temporalio import activity
from temporalio.api.sdk.v1 import WorkflowMetadata
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.testing import WorkflowEnvironment
from temporalio.worker import ActivityInboundInterceptor, Interceptor

from harness.installation import BY_INVOICE, example
from tempobill.activities.interceptor import StepInterceptor
from tests.support import dashboard
from tests.support.account import FAILS_LATER
from tests.support.histories import at_rest, replay, runs_of, summaries
from tests.support.waiting import until


async def test_signals_and_updates_all_take_effect_across_hand_overs(items_world):
    world = items_world
    acme = await world.subscribe("pro")
    subject = {"customer": await acme.customer_id()}

    async def signal(times):
        for _ in range(times):
            await dashboard.send_event(world, "customer.subscription.updated", subject)

    for month in range(5, 9):
        await acme.use("chat", 10_000 + month * 20)
        await world.go_to(f"0{month}-01T02:00", wait=False)
        await asyncio.gather(signal(25), signal(25), acme.cancel())
        await acme.post("/resume")
        await world.settle()

    runs = await runs_of(acme)
    assert len(runs) == 5
    assert await world.sql("SELECT count(*) FROM inbox WHERE handled AND id ~ '^evt_[0-9]+$'") == [(200,)]
    assert (
        len(await acme.events("subscription.cancel_scheduled")) == len(await acme.events("subscription.resumed")) == 4
    )
    assert sum(await acme.invoice_totals()) == 5 * 29_900 + 500 + 600 + 700 + 800

    async def sleeps_until_the_rollover():
        return summaries(await acme.workflow.fetch_history())[-1].startswith("Roll over to the next period, on 1 Sep")

    assert await until(sleeps_until_the_rollover)


async def test_a_history_in_which_a_signal_and_an_update_overlap_a_step_replays(world):
    acme = await world.subscribe("pro")
    await world.fault("429", "/v1/subscriptions", "GET", count=1000)
    await dashboard.send_event(world, "invoice.paid", {"customer": await acme.customer_id()})
    await until(lambda: world.logged("step_failed"))
    cancelling = asyncio.create_task(acme.cancel())

    async def update_has_arrived():
        events = (await acme.workflow.fetch_history()).events
        return sum(event.HasField("workflow_execution_update_accepted_event_attributes") for event in events) == 2

    await until(update_has_arrived)
    await asyncio.gather(world.clear_faults(), acme.workflow.signal("wake"))
    await cancelling
    await world.settle()
    await world.stop_worker()
    await world.start_worker()

    assert (await acme.insist("/resume"))["cancel_at_period_end"] is False
    assert [result.replay_failure for result in await replay(await acme.workflow.fetch_history())] == [None]


async def test_an_operator_can_read_and_search_for_the_account(world):
    acme, paid_up = await world.subscribe("pro"), await world.subscribe("pro")
    await acme.switch_card(FAILS_LATER)
    await world.go_to("05-02")
    temporal, queue = world.services.temporal, world.settings.task_queue

    async def past_due():
        query = f"TempobillPlan = 'pro' AND TempobillStatus = 'past_due' AND TaskQueue = '{queue}'"
        return [found.id async for found in temporal.list_workflows(f"{query} AND ExecutionStatus = 'Running'")]

    assert await until(past_due) == [acme.workflow.id]
    await at_rest(paid_up)
    metadata = await paid_up.workflow.query("__temporal_workflow_metadata", result_type=WorkflowMetadata)
    assert metadata.current_details.splitlines()[:3] == [
        "- **Plan:** Pro, monthly, active",
        "- **Period:** 1 May 2027 to 1 Jun 2027",
        "- **Next:** Roll over to the next period, on 1 Jun 2027, 00:01 UTC",
    ]
    story = [summary for run in await runs_of(paid_up) for summary in summaries(run)]
    assert {"Check out for the pro plan", "Close 1 Apr 2027 to 1 May 2027"} <= set(story)


async def test_the_history_tells_what_was_asked_and_charged(items_world):
    acme = await items_world.subscribe("pro")
    await acme.use("chat", 10_500)
    await items_world.go_to("04-16")
    await acme.ask_for("business")
    await acme.try_ask_for("business")
    await items_world.go_to("05-02")

    first, upgrade, renewal = (invoice.id for invoice in await acme.stripe_invoices())
    told = [
        "Asked to move to the pro plan",
        f"1 Apr 2027: Charged 299.00 EUR, invoice {first}",
        "Asked to move to the business plan",
        f"16 Apr 2027: Charged 200.00 EUR, invoice {upgrade}",
        "16 Apr 2027: Moved from pro to business, monthly",
        "Asked to move to the business plan",
        "Refused: already_on_plan",
        "1 May 2027: Closed 1 Apr 2027 to 1 May 2027: 500 over, billed 25.00 EUR",
        f"1 May 2027: Charged 724.00 EUR, invoice {renewal}",
    ]
    runs = await runs_of(acme)
    assert [summary for run in runs for summary in summaries(run) if summary in told] == told
    assert [result.replay_failure for result in await replay(*runs)] == [None] * len(runs)
    standing = await acme.workflow.query("standing")
    assert (standing["plan"], standing["headlines"][-1]["text"]) == ("business", told[-1])


@pytest.fixture
async def time_skipping():
    program = shutil.which("temporal-test-server", path=sysconfig.get_path("scripts"))
    assert program, "Without it, the SDK would download one."
    async with await WorkflowEnvironment.start_time_skipping(
        test_server_existing_path=program, data_converter=pydantic_data_converter
    ) as environment:
        yield environment


class SandboxFollowsTemporal(Interceptor):
    """Before each step, moves the sandbox's clock as far as the test server has moved its own."""

    def __init__(self, world, started_at):
        self.world, self.offset = world, world.services.clock() - started_at
        self.is_on = True

    def intercept_activity(self, next):
        following, world, offset = self, self.world, self.offset

        class Following(ActivityInboundInterceptor):
            async def execute_activity(self, input):
                now = (activity.info().scheduled_time + offset + timedelta(seconds=1)).replace(microsecond=0)
                if following.is_on and now > world.services.clock():
                    await world.go_to(now.isoformat(), wait=False)
                return await super().execute_activity(input)

        return Following(next)


async def test_timers_alone_close_24_periods_with_bounded_history(time_skipping, start_world):
    options = {"temporal": time_skipping.client, "with_worker": False, "search_attributes": False}
    world = await start_world(example("operations", BY_INVOICE), **options)
    await world.control("/webhooks", mode="drop")
    following = SandboxFollowsTemporal(world, await time_skipping.get_current_time())
    await world.start_worker(interceptors=[StepInterceptor(), following])
    acme = await world.subscribe("pro", wait=False)
    await acme.post("/sync")
    await acme.use("chat", 10_500)

    # In steps, because one call to the test server may take only so long.
    for _ in range(12):
        await time_skipping.sleep(timedelta(days=61))
    following.is_on = False

    assert len(await acme.events("period.closed")) == 24
    assert await acme.invoice_totals() == [29_900, 32_400] + [29_900] * 23
    runs = await runs_of(acme)
    assert len(runs) == 25
    assert max(len(run.events) for run in runs[1:]) < 60
    assert [result.replay_failure for result in await replay(*runs)] == [None] * 25
