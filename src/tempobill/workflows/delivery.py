from datetime import timedelta

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError

from tempobill.activities.delivering import Delivering
from tempobill.store.trail.outbox import KEEP_TRYING_FOR
from tempobill.workflows.interference import is_interference
from tempobill.workflows.steps import HEARTBEAT_TIMEOUT, step


@workflow.defn
class DeliveryWorkflow:
    """Delivers one outbound event."""

    @workflow.run
    async def run(self, event_id: str) -> bool:
        try:
            await workflow.execute_activity_method(
                Delivering.deliver_event,
                event_id,
                summary="Post the event to the product",
                schedule_to_close_timeout=KEEP_TRYING_FOR,
                start_to_close_timeout=timedelta(minutes=1),
                heartbeat_timeout=HEARTBEAT_TIMEOUT,
                retry_policy=RetryPolicy(maximum_interval=timedelta(hours=1)),
            )
        except ActivityError as error:
            if is_interference(error):
                # The event is still owed, and reconciliation starts another delivery.
                return False
            await step(Delivering.give_up_on_event, event_id, summary="Give up after three days")
            return False
        return True
