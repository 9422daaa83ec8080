"""The stored plan, invoices and overage, beside what Stripe holds."""

from collections.abc import Iterator

from tempobill.admin.audit.findings import Finding
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.money import show_money
from tempobill.billing.subscriptions.arranging import needs_arranging
from tempobill.billing.subscriptions.debts import overage_stops_at
from tempobill.billing.subscriptions.entitlements import follow_stripe
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.closing import Position
from tempobill.billing.usage.overage import CREDIT
from tempobill.billing.windows import show_dates


def of_plan(position: Position, subscriptions: list[Subscription], invoices: list[Invoice]) -> Iterator[Finding]:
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
    if theirs and needs_arranging(theirs, account.arrangement, book):
        yield "subscription", "Its schedule in Stripe has lost what was arranged, or would undo a later change.", None
    stop = overage_stops_at(entitlement.account, invoices, book.catalog.grace_days)
    if (stop is not None and stop <= now) != account.is_in_arrears(now):
        state = "stopped, but no invoice is" if account.is_in_arrears(now) else "allowed, but an invoice is"
        yield "debt", f"Overage is {state} overdue.", None


def of_invoice_copy(position: Position, invoices: list[Invoice]) -> Iterator[Finding]:
    copies = {invoice.id: invoice for invoice in position.invoices}
    for invoice in invoices:
        copy = copies.get(invoice.id)
        if invoice.is_draft and invoice.finalization_error:
            remedy = "Nothing is collected until the cause is put right in Stripe."
            yield "invoice", f"Stripe cannot finalize {invoice.id} ({invoice.finalization_error}). {remedy}", None
        if not invoice.is_draft and (copy is None or _summary(copy) != _summary(invoice)):
            here = _summary(copy) if copy else "missing"
            yield "invoice", f"{invoice.id} is {here} here, and {_summary(invoice)} in Stripe.", None


def of_overage(position: Position) -> Iterator[Finding]:
    """Overage that is not yet due to be billed is no difference; more billed than owed always is."""
    due = [owed for window in position.windows_to_close() for owed in position.billable_in(window)]
    currency = position.currency
    for owed in position.overage:
        gap = position.gap_cents(owed)
        # Included spend is a negative line, so its gap is negative until it is billed.
        is_overbilled = gap < 0 and owed.key.rate_key != CREDIT
        if gap and position.is_unsettled(owed) and (is_overbilled or owed in due):
            window = position.account.timeline.monthly_window(*owed.key.window)
            what = f"{owed.key.plan} overage of {owed.key.rate_key}, {show_dates(window.start, window.end)}"
            amounts = f"{show_money(owed.owed_cents, currency)} owed, {show_money(owed.owed_cents - gap, currency)}"
            yield "overage", f"{what}: {amounts} billed.", gap


def _name(term: Term) -> str:
    details = (term.plan, term.version and f"v{term.version}", term.interval, term.free_time and "with free time")
    addons = (f"with {quantity} x {key}" for key, quantity in sorted(term.addons.items()))
    return " ".join(str(detail) for detail in (*details, *addons) if detail) or "the default plan"


def _summary(invoice: Invoice) -> str:
    return f"{invoice.status} for {show_money(invoice.total_cents, invoice.currency)}"
