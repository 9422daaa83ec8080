"""Compares an account's ledger, its counters, its workflow and what Stripe holds."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

from temporalio.client import WorkflowExecutionStatus
from temporalio.service import RPCError, RPCStatusCode

from tempobill.activities.messages import Request
from tempobill.activities.waking import RPC_TIMEOUT, workflow_id
from tempobill.admin.asking import ask
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.invoices.refunds_and_disputes import with_chargebacks
from tempobill.billing.money import plain, show_money
from tempobill.billing.problems import SetupError
from tempobill.billing.subscriptions.arranging import needs_arranging
from tempobill.billing.subscriptions.checkouts import with_origins
from tempobill.billing.subscriptions.debts import overage_stops_at
from tempobill.billing.subscriptions.entitlements import follow_stripe, is_ours
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.closing import Position
from tempobill.billing.windows import show_dates
from tempobill.services import Services
from tempobill.store.subscriptions import accounts, backlog, checkouts, inbox
from tempobill.store.trail import events
from tempobill.store.usage import recount
from tempobill.store.usage.unbilled import load_position
from tempobill.workflows.namespace import prepare_namespace
from tempobill.workflows.subscription import SubscriptionWorkflow

Kind = Literal["counter", "plan", "subscription", "invoice", "overage", "debt", "workflow", "parked"]
_Finding = tuple[Kind, str, int | None]

_CHORES_SECONDS = 30


class Difference(NamedTuple):
    account_id: str
    kind: Kind
    description: str
    # What is owed, less what is billed.
    cents: int | None = None


async def audit_account(services: Services, account_id: str) -> list[Difference]:
    async with services.database.snapshot() as connection:
        account, book = await accounts.get(connection, account_id), await services.price_books.current(connection)
        position = await load_position(connection, account, book, services.clock())
        miscounts = await recount.miscounts(connection, account_id)
        sold = await checkouts.of_account(connection, account_id)
        has_work_ahead = await accounts.due_at(connection, account_id) is not None
    findings: list[_Finding] = [
        ("counter", f"{what} is {plain(stored)}, but the ledger sums to {plain(summed)}.", None)
        for what, stored, summed in miscounts
    ]
    if account.parked_reason:
        findings.append(("parked", account.parked_reason, None))
    elif account.customer_id and services.gateway:
        listed = await services.stripe.subscriptions.of_customer(account.customer_id)
        subscriptions = with_origins((each for each in listed if is_ours(each, account, book)), sold)
        ids = {subscription.id for subscription in subscriptions}
        invoices = [i for i in await services.stripe.invoices.of_customer(account.customer_id) if i.is_ours(ids)]
        reversals = await services.stripe.reversals.of_customer(account.customer_id)
        invoices = with_chargebacks(invoices, {payment.invoice_id for payment in reversals if payment.is_charged_back})
        findings += _of_plan(position, subscriptions, invoices)
        findings += _of_invoice_copy(position, invoices)
        findings += _of_overage(replace(position, invoices=invoices))
    if has_work_ahead and not await _has_running_workflow(services, account_id):
        findings.append(("workflow", "It has work ahead, and no running workflow.", None))
    return [Difference(account_id, *finding) for finding in findings]


async def prepare_repair(services: Services) -> None:
    """Puts back what belongs to no account, in case Temporal has lost its data."""
    await prepare_namespace(services.temporal, services.settings)
    async with services.database.connection() as connection:
        await events.requeue_unfinished(connection)


async def repair_account(services: Services, account_id: str) -> list[Difference]:
    """Returns what still differs.

    The ledger corrects the counters. The workflow re-reads all of Stripe, and bills or credits any gap.
    """
    async with services.database.transaction() as connection:
        account = await accounts.lock(connection, account_id)
        await recount.rebuild(connection, account_id)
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


def _of_plan(position: Position, subscriptions: list[Subscription], invoices: list[Invoice]) -> Iterator[_Finding]:
    account, book, now = position.account, position.book, position.now
    entitlement = follow_stripe(account, subscriptions, invoices, book, now)
    if entitlement.trouble:
        yield "subscription", entitlement.trouble, None
        return
    for duplicate in entitlement.duplicates:
        yield "subscription", f"{duplicate.id} is a second live subscription.", None
    stored, entitled = account.timeline.term_at(now), entitlement.account.timeline.term_at(now)
    if _name(stored) != _name(entitled):
        yield "plan", f"It is on {_name(stored)}, but Stripe entitles it to {_name(entitled)}.", None
    ours, theirs = account.subscription, entitlement.account.subscription
    for field in ("id", "status", "period_end", "cancel_at", "scheduled_change") if theirs else ():
        if (known := getattr(ours, field, None)) != (actual := getattr(theirs, field)):
            yield "subscription", f"Its {field} is {known} here, and {actual} in Stripe.", None
    if theirs and needs_arranging(theirs, account.arrangement):
        yield "subscription", "Its schedule in Stripe has lost what was arranged, or would undo a later change.", None
    stop = overage_stops_at(entitlement.account, invoices, book.catalog.grace_days)
    if (stop is not None and stop <= now) != account.is_in_arrears(now):
        state = "stopped, but no invoice is" if account.is_in_arrears(now) else "allowed, but an invoice is"
        yield "debt", f"Overage is {state} overdue.", None


def _of_invoice_copy(position: Position, invoices: list[Invoice]) -> Iterator[_Finding]:
    copies = {invoice.id: invoice for invoice in position.invoices}
    for invoice in invoices:
        copy = copies.get(invoice.id)
        if invoice.is_draft and invoice.finalization_error:
            remedy = "Nothing is collected until the cause is put right in Stripe."
            yield "invoice", f"Stripe cannot finalize {invoice.id} ({invoice.finalization_error}). {remedy}", None
        if not invoice.is_draft and (copy is None or _summary(copy) != _summary(invoice)):
            here = _summary(copy) if copy else "missing"
            yield "invoice", f"{invoice.id} is {here} here, and {_summary(invoice)} in Stripe.", None


def _of_overage(position: Position) -> Iterator[_Finding]:
    """Overage that is not yet due to be billed is no difference; more billed than owed always is."""
    due = [owed for window in position.windows_to_close() for owed in position.billable_in(window)]
    currency = position.book.catalog.currency
    for owed in position.overage:
        if (gap := position.gap_cents(owed)) and position.is_unsettled(owed) and (gap < 0 or owed in due):
            window = position.account.timeline.monthly_window(*owed.key.window)
            what = f"{owed.key.plan} overage of {owed.key.rate_key}, {show_dates(window.start, window.end)}"
            amounts = f"{show_money(owed.owed_cents, currency)} owed, {show_money(owed.owed_cents - gap, currency)}"
            yield "overage", f"{what}: {amounts} billed.", gap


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


def _name(term: Term) -> str:
    details = (term.plan, term.version and f"v{term.version}", term.interval, term.free_time and "with free time")
    return " ".join(str(detail) for detail in details if detail) or "the default plan"


def _summary(invoice: Invoice) -> str:
    return f"{invoice.status} for {show_money(invoice.total_cents, invoice.currency)}"
