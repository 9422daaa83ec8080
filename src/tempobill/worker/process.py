"""Runs the workflows and their activities until it is told to stop."""

import asyncio
import inspect
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import timedelta
from typing import Any

import httpx2
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from tempobill.activities.administration import Administration
from tempobill.activities.base import Activities
from tempobill.activities.closing import Closing
from tempobill.activities.delivering import Delivering
from tempobill.activities.interceptor import StepInterceptor
from tempobill.activities.metering import Metering
from tempobill.activities.plan_changes import PlanChanges
from tempobill.activities.reconciling import Reconciling
from tempobill.activities.requests import Requests
from tempobill.activities.seats import Seats
from tempobill.activities.selling import Selling
from tempobill.activities.supporting import Supporting
from tempobill.activities.syncing import Syncing
from tempobill.activities.topping_up import ToppingUp
from tempobill.payments.gateway import Gateway
from tempobill.services import Services
from tempobill.worker.housekeeping import running_housekeeping
from tempobill.worker.relay import running_relay
from tempobill.worker.reset_fence import ResetFence
from tempobill.workflows.checkout import CheckoutWorkflow
from tempobill.workflows.delivery import DeliveryWorkflow
from tempobill.workflows.period_close import PeriodCloseWorkflow
from tempobill.workflows.reconciliation import ReconciliationWorkflow
from tempobill.workflows.steps import background_queue, delivery_queue
from tempobill.workflows.subscription import SubscriptionWorkflow
from tempobill.workflows.top_up import TopUpWorkflow

WORKFLOWS = (
    SubscriptionWorkflow,
    CheckoutWorkflow,
    PeriodCloseWorkflow,
    TopUpWorkflow,
    ReconciliationWorkflow,
    DeliveryWorkflow,
)

_DRAIN_TIME = timedelta(seconds=25)
_DELIVERY_TIMEOUT_SECONDS = 15


@asynccontextmanager
async def running_worker(services: Services, **options: Any) -> AsyncIterator[None]:
    """On the way out, activities in progress get time to finish. `options` go to Temporal's `Worker`."""
    async with AsyncExitStack() as stack:
        http = await stack.enter_async_context(httpx2.AsyncClient(timeout=_DELIVERY_TIMEOUT_SECONDS))
        paced = services
        if services.gateway:
            paced = replace(services, gateway=Gateway(services.settings, paced=True))
            stack.push_async_callback(paced.stripe.close)
        queue = services.settings.task_queue
        urgent = [
            kind(services)
            for kind in (Requests, Syncing, Selling, PlanChanges, Seats, Supporting, ToppingUp, Administration, Closing)
        ]
        background = [kind(paced) for kind in (Syncing, Closing, Reconciling, Metering)]
        workers = [
            _worker(services, queue, WORKFLOWS[:4], urgent, 50, options),
            _worker(services, background_queue(queue), [ReconciliationWorkflow], background, 12, options),
        ]
        if services.settings.outbound_webhook_url:
            delivering = [Delivering(services, http)]
            workers.append(_worker(services, delivery_queue(queue), [DeliveryWorkflow], delivering, 20, options))
        for worker in workers:
            await stack.enter_async_context(worker)
        try:
            async with running_relay(services), running_housekeeping(services):
                yield
        finally:
            await asyncio.gather(*(worker.shutdown() for worker in workers))


def _worker(
    services: Services,
    queue: str,
    workflows: Any,
    activities: Sequence[Activities],
    at_once: int,
    options: dict[str, Any],
) -> Worker:
    defaults: dict[str, Any] = {
        # The SDK's sandbox is rebuilt for every run. The tests replay in it instead, where a fault stops a release.
        "workflow_runner": UnsandboxedWorkflowRunner(),
        "interceptors": [ResetFence(), StepInterceptor()],
        "max_concurrent_activities": at_once,
        # Never 0: the SDK would evict runs in the middle of local activities, and each would wait out a timeout.
        "max_cached_workflows": 300,
        # A step learns from its heartbeat that its workflow has been ended.
        "max_heartbeat_throttle_interval": timedelta(seconds=2),
        "graceful_shutdown_timeout": _DRAIN_TIME,
        "sticky_queue_schedule_to_start_timeout": timedelta(seconds=3),
    }
    return Worker(
        services.temporal,
        task_queue=queue,
        workflows=workflows,
        activities=[method for instance in activities for method in _public_methods(instance)],
        **defaults | options,
    )


def _public_methods(instance: Activities) -> list[Callable[..., Any]]:
    return [method for name, method in inspect.getmembers(instance, inspect.ismethod) if not name.startswith("_")]
