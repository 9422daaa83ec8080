"""Puts right what an audit has found."""

import asyncio
from contextlib import suppress

from tempobill.activities.messages import Request
from tempobill.admin.asking import ask
from tempobill.admin.audit.account import audit_account
from tempobill.admin.audit.findings import Difference
from tempobill.services import Services
from tempobill.store.subscriptions import accounts, backlog, inbox
from tempobill.store.trail import outbox
from tempobill.store.usage import recount
from tempobill.workflows.namespace import prepare_namespace
from tempobill.workflows.subscription import SubscriptionWorkflow

_CHORES_SECONDS = 30


async def prepare_repair(services: Services) -> None:
    """Puts back what belongs to no account, in case Temporal has lost its data."""
    await prepare_namespace(services.temporal, services.settings)
    async with services.database.connection() as connection:
        await outbox.requeue_unfinished(connection)


async def repair_account(services: Services, account_id: str) -> list[Difference]:
    """Returns what still differs.

    The ledger corrects the counters. The workflow re-reads all of Stripe, and bills or credits any gap.
    """
    async with services.database.transaction() as connection:
        await recount.rebuild(connection, account_id, (await services.price_books.current(connection)).catalog)
        account = await accounts.get(connection, account_id)
    if account.customer_id or account.timeline.terms:
        await ask(services, SubscriptionWorkflow.sync, Request, account_id)
    with suppress(TimeoutError):
        async with asyncio.timeout(_CHORES_SECONDS):
            while await _is_busy(services, account_id):
                await asyncio.sleep(0.1)
    return await audit_account(services, account_id)


async def _is_busy(services: Services, account_id: str) -> bool:
    async with services.database.connection() as connection:
        has_news = bool(await inbox.unhandled(connection, account_id))
        return has_news or await backlog.is_due(connection, account_id, services.clock())
