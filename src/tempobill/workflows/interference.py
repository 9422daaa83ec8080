"""How a workflow notices that an operator has reset it, or has ended one of its steps or children."""

from temporalio.exceptions import (
    ActivityError,
    ApplicationError,
    CancelledError,
    ChildWorkflowError,
    WorkflowAlreadyStartedError,
)

WAS_RESET = "WasReset"


def is_interference(error: BaseException) -> bool:
    """Our children answer with a result even when they are refused, so one that fails has been interfered with."""
    if isinstance(error, ChildWorkflowError | WorkflowAlreadyStartedError):
        return True
    cause = error.cause if isinstance(error, ActivityError) else error
    return isinstance(cause, CancelledError) or (isinstance(cause, ApplicationError) and cause.type == WAS_RESET)
