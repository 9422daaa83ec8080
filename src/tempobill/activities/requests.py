"""The first and last step of a request. Its outcome is kept in PostgreSQL, since Temporal forgets it with the run."""

from temporalio import activity

from tempobill.activities.base import Activities
from tempobill.activities.messages import Decided, Finished, Opened, Opening, Outcome, Request, Standing, SyncOrder
from tempobill.activities.plan_changes import PlanChanges
from tempobill.activities.syncing import Syncing
from tempobill.billing.problems import AccountParked, Problem
from tempobill.billing.subscriptions.entitlements import NeedsOperator
from tempobill.billing.trail.event_types import Happening
from tempobill.store import operations
from tempobill.store.trail import events


class Requests(Activities):
    @activity.defn
    async def open_request(self, opening: Opening) -> Opened:
        """Unless the request is a repeat, reads Stripe and decides any change of plan."""
        if earlier := await self.look_up_request(opening):
            return Opened(outcome=earlier)
        order = SyncOrder(account_id=opening.account_id, thorough=opening.thorough)
        standing, decided = await Syncing(self._services).read_stripe(order), None
        try:
            decided = await self._decide(opening)
        except Problem as refusal:
            if refusal.retryable:
                raise
            return Opened(standing=standing, outcome=Outcome(kind="refused", problem=refusal.as_record()))
        return Opened(standing=standing, decided=decided)

    @activity.defn
    async def close_request(self, finished: Finished) -> Standing:
        order = SyncOrder(account_id=finished.account_id, operation_id=finished.operation_id)
        standing = await Syncing(self._services).read_stripe(order)
        await self.record_outcome(finished)
        return standing

    @activity.defn
    async def look_up_request(self, request: Request) -> Outcome | None:
        async with self._database.connection() as connection:
            outcome = (await operations.get(connection, request.operation_id)).outcome
        return Outcome.model_validate(outcome) if outcome else None

    @activity.defn
    async def record_outcome(self, finished: Finished) -> None:
        outcome = finished.outcome
        data = {"outcome": outcome.kind, "subject": finished.subject, "error": outcome.problem and outcome.problem.code}
        happening = Happening(f"{finished.action}.requested", data, finished.operation_id)
        async with self._database.transaction() as connection:
            actor = (await operations.get(connection, finished.operation_id)).actor
            await operations.set_outcome(connection, finished.operation_id, outcome.model_dump_json())
            if finished.action != "sync":
                await events.record(connection, finished.account_id, [happening], self._clock(), actor)

    async def _decide(self, opening: Opening) -> Decided | None:
        try:
            return await PlanChanges(self._services).decide_change(opening.plan) if opening.plan else None
        except NeedsOperator as reason:
            raise AccountParked(str(reason)) from None
