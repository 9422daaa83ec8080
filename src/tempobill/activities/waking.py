"""Reaches an account's workflow, starting it if need be."""

import asyncio
from datetime import timedelta
from urllib.parse import quote

from temporalio.service import RPCError

from tempobill.activities.messages import AccountState
from tempobill.runtime.logs import log
from tempobill.services import Services
from tempobill.store.subscriptions import inbox

WORKFLOW_SUMMARY = "Plan, payments and overage of one account"
RPC_TIMEOUT = timedelta(seconds=5)
# A thousand renewals wait their turn in PostgreSQL, and not in Temporal in front of somebody's checkout.
_WOKEN_AT_ONCE = 12


def workflow_id(account_id: str) -> str:
    return f"account/{account_id}"


def workflow_url(services: Services, account_id: str) -> str | None:
    """In Temporal's UI, if the settings say where that is."""
    path = f"/namespaces/{services.temporal.namespace}/workflows/{quote(workflow_id(account_id), safe='')}"
    return services.settings.temporal_ui_url and services.settings.temporal_ui_url + path


async def wake(services: Services, account_id: str) -> None:
    """The signal carries nothing: what there is to do is in PostgreSQL and Stripe."""
    await services.temporal.start_workflow(
        "SubscriptionWorkflow",
        AccountState(account_id=account_id),
        id=workflow_id(account_id),
        task_queue=services.settings.task_queue,
        static_summary=WORKFLOW_SUMMARY,
        start_signal="wake",
        rpc_timeout=RPC_TIMEOUT,
    )


async def wake_accounts_with_news(services: Services) -> bool:
    """Wakes the next few that have events in the inbox, and returns whether there were any."""
    async with services.database.connection() as connection:
        account_ids = await inbox.claim_accounts_to_wake(connection, _WOKEN_AT_ONCE)
    await asyncio.gather(*(_wake_or_put_back(services, account_id) for account_id in account_ids))
    return bool(account_ids)


async def _wake_or_put_back(services: Services, account_id: str) -> None:
    try:
        await wake(services, account_id)
    except (RPCError, RuntimeError) as error:
        log.warning("signal_postponed", account_id=account_id, error=type(error).__name__)
        async with services.database.connection() as connection:
            await inbox.put_back_in_line(connection, account_id)
