"""Stops a run that somebody has reset from doing anything.

A reset copies part of a history into a new run, which would go on to repeat steps that were decided long ago. The
copy keeps the id of the run that it was made from. So each step and child is sent that id, and refuses to start if
it is not the id of the run that is asking.
"""

from collections.abc import Mapping
from typing import Any

from temporalio import activity, workflow
from temporalio.api.common.v1 import Payload
from temporalio.exceptions import ApplicationError
from temporalio.worker import (
    ActivityInboundInterceptor,
    ExecuteActivityInput,
    ExecuteWorkflowInput,
    Interceptor,
    StartActivityInput,
    StartChildWorkflowInput,
    StartLocalActivityInput,
    WorkflowInboundInterceptor,
    WorkflowInterceptorClassInput,
    WorkflowOutboundInterceptor,
)

from tempobill.workflows.interference import WAS_RESET

_HEADER = "tempobill-original-run"


class ResetFence(Interceptor):
    def intercept_activity(self, next: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
        return _CheckedStep(next)

    def workflow_interceptor_class(self, input: WorkflowInterceptorClassInput) -> type[WorkflowInboundInterceptor]:
        return _CheckedWorkflow


class _CheckedStep(ActivityInboundInterceptor):
    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        _require_original(input.headers, activity.info().workflow_run_id)
        return await super().execute_activity(input)


class _CheckedWorkflow(WorkflowInboundInterceptor):
    def init(self, outbound: WorkflowOutboundInterceptor) -> None:
        super().init(_Stamping(outbound))

    async def execute_workflow(self, input: ExecuteWorkflowInput) -> Any:
        if parent := workflow.info().parent:
            _require_original(input.headers, parent.run_id)
        return await super().execute_workflow(input)


class _Stamping(WorkflowOutboundInterceptor):
    def start_activity(self, input: StartActivityInput) -> workflow.ActivityHandle[Any]:
        input.headers = _stamped(input.headers)
        return super().start_activity(input)

    def start_local_activity(self, input: StartLocalActivityInput) -> workflow.ActivityHandle[Any]:
        input.headers = _stamped(input.headers)
        return super().start_local_activity(input)

    async def start_child_workflow(self, input: StartChildWorkflowInput) -> workflow.ChildWorkflowHandle[Any, Any]:
        input.headers = _stamped(input.headers)
        return await super().start_child_workflow(input)


def _stamped(headers: Mapping[str, Payload]) -> dict[str, Payload]:
    run_id = workflow.info().original_execution_run_id
    return {**headers, _HEADER: Payload(metadata={"encoding": b"binary/plain"}, data=run_id.encode())}


def _require_original(headers: Mapping[str, Payload], run_id: str | None) -> None:
    if _HEADER in headers and headers[_HEADER].data.decode() != run_id:
        raise ApplicationError("Not done, because this run has been reset.", type=WAS_RESET, non_retryable=True)
