"""Lets the sandbox wait for the engine.

Temporal's timers run on real time, so a moved clock does not fire them. This does what they and the
reconciliation Schedule would have done by then, and watches PostgreSQL until nothing is left.
"""

import asyncio
import math
import time
from contextlib import suppress

from temporalio.service import RPCError

from tempobill.activities.metering import Metering
from tempobill.activities.reconciling import Reconciling
from tempobill.activities.waking import wake, wake_accounts_with_news
from tempobill.billing.problems import DependencyTimeout, StripeFailed
from tempobill.services import Services
from tempobill.store.subscriptions import backlog

_PATIENCE_SECONDS = 30
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.01, 0.2


class CatchingUp:
    def __init__(self, services: Services) -> None:
        self._services = services

    async def catch_up(self) -> bool:
        try:
            await Metering(self._services).report_overage()
            with suppress(DependencyTimeout, StripeFailed):
                await Reconciling(self._services).pick_up_missed_events()
            return await self._until_idle()
        except (DependencyTimeout, RPCError, RuntimeError):
            return False

    async def next_due(self) -> int | None:
        try:
            async with self._services.database.connection() as connection:
                moment = await backlog.next_due(connection, self._services.clock())
        except DependencyTimeout:
            return None
        return math.ceil(moment.timestamp()) if moment else None

    async def _until_idle(self) -> bool:
        """Gives up only when no account has finished for a while."""
        due, news = await self._waiting()
        for account_id in due - news:
            await wake(self._services, account_id)
        waiting, deadline = due | news, time.monotonic() + _PATIENCE_SECONDS
        pause = _FIRST_PAUSE_SECONDS
        while waiting and time.monotonic() < deadline:
            await wake_accounts_with_news(self._services)
            await asyncio.sleep(pause := min(pause * 1.2, _LONGEST_PAUSE_SECONDS))
            before, waiting = waiting, set().union(*await self._waiting())
            if before - waiting:
                deadline = time.monotonic() + _PATIENCE_SECONDS
        return not waiting

    async def _waiting(self) -> tuple[set[str], set[str]]:
        """News is read first, because handling it can make an account due in the same commit."""
        async with self._services.database.connection() as connection:
            news = set(await backlog.accounts_with_news(connection))
            return set(await backlog.due_accounts(connection, self._services.clock())), news
