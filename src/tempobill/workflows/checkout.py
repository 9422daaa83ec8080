from temporalio import workflow

from tempobill.activities.messages import CheckoutOrder, Outcome
from tempobill.activities.selling import Selling
from tempobill.workflows.steps import Refusal, step


@workflow.defn
class CheckoutWorkflow:
    """Opens a Stripe Checkout. The account's workflow learns of the payment, or of the expiry."""

    @workflow.run
    async def run(self, order: CheckoutOrder) -> Outcome:
        try:
            await step(Selling.ensure_customer, order, summary="Find or create the Stripe customer")
            if order.plan:
                await step(Selling.expire_earlier_checkouts, order, summary="Expire any earlier checkout")
            if order.plan and not order.plan.needs_card:
                return await step(Selling.start_subscription, order, summary="Start the subscription, with no card")
            return await step(Selling.open_checkout, order, summary="Open the Checkout page")
        except Refusal as refusal:
            return Outcome(kind="refused", problem=refusal.problem)


async def check_out(order: CheckoutOrder) -> Outcome:
    item = f"the {order.plan.offer.plan} plan" if order.plan else f"the {order.pack} pack"
    return await workflow.execute_child_workflow(
        CheckoutWorkflow.run,
        order,
        id=f"checkout/{order.account_id}/{order.operation_id}",
        static_summary=f"Check out for {item}",
    )
