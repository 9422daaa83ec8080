from tempobill.activities.messages import (
    CheckoutOrder,
    Decided,
    DowngradeOrder,
    Outcome,
    PlanRequest,
    Request,
    UpgradeOrder,
)
from tempobill.activities.plan_changes import PlanChanges
from tempobill.billing.subscriptions.plan_changes import Downgrade, NewCheckout, Upgrade
from tempobill.workflows.checkout import check_out
from tempobill.workflows.steps import quick_step, step


async def change_plan(request: PlanRequest, decided: Decided | None = None) -> Outcome:
    if decided is None:
        decided = await quick_step(PlanChanges.decide_change, request, summary=f"Decide how to move to {request.offer}")
    account_id, operation_id = request.account_id, request.operation_id
    match decided.change:
        case NewCheckout() as plan:
            return await check_out(CheckoutOrder(account_id=account_id, operation_id=operation_id, plan=plan))
        case Upgrade() as upgrade:
            order = UpgradeOrder(account_id=account_id, operation_id=operation_id, upgrade=upgrade)
            summary = f"Upgrade to {upgrade.offer}, charging the prorated difference"
            return await step(PlanChanges.upgrade, order, summary=summary)
        case Downgrade() as downgrade:
            return await _schedule(request, downgrade, f"Schedule the downgrade to {downgrade.offer}")


async def migrate(request: Request) -> Outcome:
    move = await quick_step(PlanChanges.decide_migration, request, summary="Look for a newer version of the plan")
    if move is None:
        return Outcome(kind="done")
    return await _schedule(request, move, f"Schedule the move to version {move.offer.version}")


async def _schedule(request: Request, downgrade: Downgrade, summary: str) -> Outcome:
    order = DowngradeOrder(account_id=request.account_id, operation_id=request.operation_id, downgrade=downgrade)
    await step(PlanChanges.schedule_change, order, summary=summary)
    return Outcome(kind="scheduled")
