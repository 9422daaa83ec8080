"""Runs every check on one account."""

from dataclasses import replace

from temporalio.client import WorkflowExecutionStatus
from temporalio.service import RPCError, RPCStatusCode

from tempobill.activities.waking import RPC_TIMEOUT, workflow_id
from tempobill.admin.audit.against_stripe import of_invoice_copy, of_overage, of_plan
from tempobill.admin.audit.findings import Difference, Finding
from tempobill.admin.audit.late_events import of_late_events
from tempobill.admin.audit.overage_invoices import of_overage_invoices
from tempobill.billing.invoices.refunds_and_disputes import with_chargebacks
from tempobill.billing.money import plain
from tempobill.billing.problems import SetupError
from tempobill.billing.subscriptions.checkouts import with_origins
from tempobill.billing.subscriptions.entitlements import is_ours
from tempobill.services import Services
from tempobill.store.subscriptions import accounts, checkouts
from tempobill.store.usage import recount
from tempobill.store.usage.unbilled import load_position


async def audit_account(services: Services, account_id: str) -> list[Difference]:
    async with services.database.snapshot() as connection:
        account, book = await accounts.get(connection, account_id), await services.price_books.current(connection)
        position = await load_position(connection, account, book, services.clock())
        sold = await checkouts.of_account(connection, account_id)
        has_work_ahead = await accounts.due_at(connection, account_id) is not None
    async with services.read_database.snapshot() as connection:
        miscounts = await recount.miscounts(connection, account_id, book.catalog)
        overcharged = await of_late_events(connection, position)
    findings: list[Finding] = [
        ("counter", f"{what} is {plain(stored)}, but the ledger sums to {plain(summed)}.", None)
        for what, stored, summed in miscounts
    ]
    findings += overcharged
    if account.parked_reason:
        findings.append(("parked", account.parked_reason, None))
    elif account.customer_id and services.gateway:
        listed = await services.stripe.subscriptions.of_customer(account.customer_id)
        subscriptions = with_origins((each for each in listed if is_ours(each, account, book)), sold)
        ids = {subscription.id for subscription in subscriptions}
        invoices = [i for i in await services.stripe.invoices.of_customer(account.customer_id) if i.is_ours(ids)]
        reversals = await services.stripe.reversals.of_customer(account.customer_id)
        invoices = with_chargebacks(invoices, {payment.invoice_id for payment in reversals if payment.is_charged_back})
        findings += of_plan(position, subscriptions, invoices)
        findings += of_invoice_copy(position, invoices)
        findings += of_overage(replace(position, invoices=invoices))
        findings += await of_overage_invoices(services.stripe, replace(position, invoices=invoices))
    if has_work_ahead and not await _has_running_workflow(services, account_id):
        findings.append(("workflow", "It has work ahead, and no running workflow.", None))
    return [Difference(account_id, *finding) for finding in findings]


async def _has_running_workflow(services: Services, account_id: str) -> bool:
    try:
        described = await services.temporal.get_workflow_handle(workflow_id(account_id)).describe(
            rpc_timeout=RPC_TIMEOUT
        )
    except (RPCError, RuntimeError) as error:
        if isinstance(error, RPCError) and error.status == RPCStatusCode.NOT_FOUND:
            return False
        raise SetupError("Cannot reach Temporal. Check TEMPORAL_ADDRESS, and that the server is running.") from None
    return described.status in (WorkflowExecutionStatus.RUNNING, WorkflowExecutionStatus.CONTINUED_AS_NEW)
