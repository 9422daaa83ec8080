from temporalio import workflow

from tempobill.activities.messages import Standing, SyncOrder, TopUpFailure
from tempobill.activities.syncing import Syncing
from tempobill.activities.topping_up import ToppingUp
from tempobill.billing.money import show_money
from tempobill.billing.problems import ProblemRecord
from tempobill.billing.subscriptions.top_ups import TopUp, TopUpPayment
from tempobill.billing.value import Value
from tempobill.workflows.steps import Refusal, step

_LAST_STEP = {
    "paid": "Paid: grant the pack",
    "needs_authentication": "The card needs authentication: tell the product",
    "processing": "Leave the bank debit to arrive",
}


class TopUpResult(Value):
    standing: Standing | None = None
    problem: ProblemRecord | None = None


@workflow.defn
class TopUpWorkflow:
    """Charges the saved card for a pack. It runs again to withdraw one that the customer has not authenticated."""

    @workflow.run
    async def run(self, top_up: TopUp) -> TopUpResult:
        payment = TopUpPayment(state="declined", reason="authentication_required")
        if top_up.state == "charging":
            payment = await _charge(top_up)
        try:
            if payment.state not in _LAST_STEP:
                failure = TopUpFailure(account_id=top_up.account_id, top_up=top_up, reason=payment.reason)
                await step(ToppingUp.withdraw_top_up, failure, summary=f"Withdraw the invoice: {payment.reason}")
            summary = _LAST_STEP.get(payment.state, "Read the result back")
            standing = await step(Syncing.read_stripe, SyncOrder(account_id=top_up.account_id), summary=summary)
        except Refusal as refusal:
            return TopUpResult(problem=refusal.problem)
        return TopUpResult(standing=standing)


async def _charge(top_up: TopUp) -> TopUpPayment:
    try:
        payment = await step(ToppingUp.invoice_top_up, top_up, summary=f"Invoice {_describe(top_up)}")
        if payment.state != "unattempted":
            return payment
        invoiced = top_up.model_copy(update={"invoice_id": payment.invoice_id})
        return await step(ToppingUp.charge_top_up, invoiced, summary=f"Charge the saved card for {payment.invoice_id}")
    except Refusal as refusal:
        return TopUpPayment(state="declined", reason=refusal.problem.details.get("stripe_code") or "stripe_refused")


def _describe(top_up: TopUp) -> str:
    return f"{top_up.quantity} x {top_up.pack.key}, {show_money(top_up.pack.price_cents, top_up.currency)}"


async def carry_out_top_up(top_up: TopUp) -> Standing:
    result = await workflow.execute_child_workflow(
        TopUpWorkflow.run,
        top_up,
        id=f"top-up/{top_up.account_id}/{top_up.id}",
        static_summary=f"{'Top up' if top_up.state == 'charging' else 'Withdraw the top-up of'} {_describe(top_up)}",
    )
    if result.problem:
        raise Refusal(result.problem)
    assert result.standing
    return result.standing
