"""The safety net: finds what webhooks and timers have missed. Its Stripe calls grow only with what changed."""

from datetime import timedelta

from temporalio import activity
from temporalio.service import RPCError

from tempobill.activities.base import Activities
from tempobill.activities.waking import wake
from tempobill.runtime.logs import log
from tempobill.store.subscriptions import backlog, inbox
from tempobill.store.trail import outbox

# Stripe budgets reads by the month, so its events are listed less often than reconciliation runs.
_LIST_EVERY = timedelta(minutes=5)
# An event can appear in the list a little after its own timestamp.
_OVERLAP = timedelta(minutes=5)
_OLDEST_LISTED = timedelta(days=30)
# An account whose own timer has just fired needs no second call.
_TIMER_GRACE = timedelta(minutes=5)


class Reconciling(Activities):
    @activity.defn
    async def pick_up_missed_events(self) -> int:
        """Puts them in the inbox, from where the relay wakes their accounts."""
        now, stripe = self._clock(), self._services.gateway
        async with self._database.connection() as connection:
            read_up_to = await inbox.read_up_to(connection)
        if stripe is None or (read_up_to and now < read_up_to + _LIST_EVERY):
            return 0
        notices = await stripe.events.since(max((read_up_to or now) - _OVERLAP, now - _OLDEST_LISTED))
        async with self._database.connection() as connection:
            woken = [await inbox.add(connection, notice) for notice in notices]
            await inbox.set_read_up_to(connection, now)
        return len(list(filter(None, woken)))

    @activity.defn
    async def wake_overdue_accounts(self) -> int:
        async with self._database.connection() as connection:
            account_ids = await backlog.due_accounts(connection, self._clock() - _TIMER_GRACE)
        for account_id in account_ids:
            try:
                await wake(self._services, account_id)
            except RPCError as error:
                # Temporal refuses signals to a workflow that has had too many, and the others must still be woken.
                log.warning("signal_postponed", account_id=account_id, error=error.status.name)
        return len(account_ids)

    @activity.defn
    async def tidy_up(self) -> None:
        async with self._database.connection() as connection:
            await backlog.prune(connection, self._clock())
            await outbox.requeue_neglected(connection)
            if not self._services.settings.outbound_webhook_url:
                await outbox.skip_unwanted(connection)
