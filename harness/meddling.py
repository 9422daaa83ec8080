"""What an operator can do to a workflow in Temporal's UI."""

from uuid import uuid4

from temporalio.api.common.v1 import WorkflowExecution
from temporalio.api.workflowservice.v1 import ResetWorkflowExecutionRequest


def reset_points(history):
    return [event.event_id for event in history.events if event.HasField("workflow_task_completed_event_attributes")]


async def reset(temporal, workflow_id, run_id, event_id):
    """As the UI does by default, with later signals and updates applied again. Returns the new run's id."""
    request = ResetWorkflowExecutionRequest(
        namespace=temporal.namespace,
        workflow_execution=WorkflowExecution(workflow_id=workflow_id, run_id=run_id),
        workflow_task_finish_event_id=event_id,
        reason="An operator's experiment",
        request_id=str(uuid4()),
    )
    return (await temporal.workflow_service.reset_workflow_execution(request)).run_id
