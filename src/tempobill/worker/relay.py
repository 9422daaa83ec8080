"""Hands over to Temporal what was committed to PostgreSQL: the inbox and the outbox."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from temporalio.exceptions import WorkflowAlreadyStartedError

from tempobill.activities.waking import RPC_TIMEOUT, wake_accounts_with_news
from tempobill.runtime.logs import log
from tempobill.services import Services
from tempobill.store.trail import outbox
from tempobill.workflows.delivery import DeliveryWorkflow
from tempobill.workflows.steps import delivery_queue

_PAUSE_SECONDS, _BUSY_PAUSE_SECONDS = 0.25, 0.1
_LAST_TURN_SECONDS = 5


@asynccontextmanager
async def running_relay(services: Services) -> AsyncIterator[None]:
    """On the way out it finishes its turn: an account that is claimed but not woken waits a minute for the next."""
    stopping = asyncio.Event()
    relay = asyncio.create_task(_relay(services, stopping))
    try:
        yield
    finally:
        stopping.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(relay, _LAST_TURN_SECONDS)


async def _relay(services: Services, stopping: asyncio.Event) -> None:
    """Several workers may relay the same row; the second start or signal changes nothing."""
    while not stopping.is_set():
        is_busy = False
        try:
            is_busy = await wake_accounts_with_news(services)
            if url := services.settings.outbound_webhook_url:
                await _start_deliveries(services, url)
        except Exception as error:
            log.warning("relay_postponed", error=type(error).__name__, reason=str(error)[:200])
        with suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), _BUSY_PAUSE_SECONDS if is_busy else _PAUSE_SECONDS)


async def _start_deliveries(services: Services, url: str) -> None:
    async with services.database.connection() as connection:
        waiting = await outbox.waiting(connection, url)
    for event_id in waiting:
        with suppress(WorkflowAlreadyStartedError):
            await services.temporal.start_workflow(
                DeliveryWorkflow.run,
                event_id,
                id=f"delivery/{event_id}",
                task_queue=delivery_queue(services.settings.task_queue),
                static_summary="Deliver one outbound webhook",
                rpc_timeout=RPC_TIMEOUT,
            )
        async with services.database.connection() as connection:
            await outbox.mark_sending(connection, event_id)
