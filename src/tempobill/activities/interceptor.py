"""What surrounds every activity: a heartbeat, log context, and errors sorted into retry and refusal."""

import asyncio
from datetime import timedelta
from typing import Any

import structlog
from temporalio import activity
from temporalio.exceptions import ApplicationError
from temporalio.worker import ActivityInboundInterceptor, ExecuteActivityInput, Interceptor

from tempobill.billing.problems import AccountParked, Problem
from tempobill.billing.subscriptions.entitlements import NeedsOperator
from tempobill.runtime import metrics
from tempobill.runtime.logs import log

REFUSAL = "Refusal"
_HEARTBEAT_SECONDS = 2


class StepInterceptor(Interceptor):
    def intercept_activity(self, next: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
        return _Step(next)


class _Step(ActivityInboundInterceptor):
    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        info = activity.info()
        subject = input.args[0] if input.args else None
        account_id = getattr(getattr(subject, "window", None), "account_id", None) or getattr(
            subject, "account_id", None
        )
        structlog.contextvars.bind_contextvars(
            workflow_id=info.workflow_id, step=info.activity_type, attempt=info.attempt, account_id=account_id
        )
        heartbeat = asyncio.create_task(_keep_beating())
        try:
            result = await super().execute_activity(input)
        except Exception as error:
            failure = _as_failure(error, info.activity_type)
        else:
            log.info("step_done")
            return result
        finally:
            heartbeat.cancel()
        # Raised out here so that the original error, which may quote anything, stays out of history.
        raise failure


async def _keep_beating() -> None:
    """Lets Temporal hand a dead worker's step to another within seconds, however long steps may take."""
    while not activity.info().is_local:
        await asyncio.sleep(_HEARTBEAT_SECONDS)
        activity.heartbeat()


def _as_failure(error: Exception, step: str) -> ApplicationError:
    if isinstance(error, NeedsOperator):
        error = AccountParked(str(error))
    if isinstance(error, Problem) and not error.retryable:
        log.info("step_refused", code=error.code)
        return ApplicationError(error.message, error.as_record().model_dump(), type=REFUSAL, non_retryable=True)
    metrics.STEP_FAILURES.labels(step).inc()
    if isinstance(error, Problem):
        log.warning("step_failed", reason=error.message)
        asked = error.details.get("retry_after_seconds")
        return ApplicationError(error.message, type=error.code, next_retry_delay=asked and timedelta(seconds=asked))
    log.error("step_failed", exc_info=error)
    return ApplicationError("The step failed; the worker's log has the cause.", type=type(error).__name__)
