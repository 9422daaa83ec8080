"""Reading workflow histories."""

import json

from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.worker import Replayer
from temporalio.worker.workflow_sandbox import SandboxedWorkflowRunner, SandboxRestrictions

from tempobill.worker.process import WORKFLOWS
from tests.support.waiting import until

# The workflows' own modules are not passed through, so reading the clock or a random number in one fails its replay.
_BELOW_WORKFLOWS = (f"tempobill.{layer}" for layer in ("activities", "services", "runtime", "billing"))
_SANDBOX = SandboxedWorkflowRunner(restrictions=SandboxRestrictions.default.with_passthrough_modules(*_BELOW_WORKFLOWS))


async def at_rest(account):
    """The clock waits for a step's commit. The workflow hears of it, and writes its history, a moment later."""

    async def has_nothing_under_way():
        run = (await account.workflow.describe()).raw_description
        return not (run.pending_activities or run.pending_children or run.HasField("pending_workflow_task"))

    await until(has_nothing_under_way)


async def runs_of(account):
    """The history of each run of the account's present workflow, oldest first, once it is at rest."""
    await at_rest(account)
    temporal, histories = account.world.services.temporal, [await account.workflow.fetch_history()]
    while run_id := histories[0].events[0].workflow_execution_started_event_attributes.continued_execution_run_id:
        histories.insert(0, await temporal.get_workflow_handle(account.workflow.id, run_id=run_id).fetch_history())
    return histories


def summaries(history):
    """What Temporal's UI shows beside the history's steps, timers and children."""
    return [
        json.loads(event.user_metadata.summary.data) for event in history.events if event.user_metadata.summary.data
    ]


async def replay(*histories):
    """A result has a `replay_failure` if today's code would have decided anything differently."""

    async def each():
        for history in histories:
            yield history

    replayer = Replayer(workflows=WORKFLOWS, workflow_runner=_SANDBOX, data_converter=pydantic_data_converter)
    async with replayer.workflow_replay_iterator(each()) as results:
        return [result async for result in results]
