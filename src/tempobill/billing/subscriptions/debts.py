"""Overage is a loan, and goes only to those who pay. This says what an account owes, and when that stops it."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.account import Account


def debts(account: Account, invoices: Sequence[Invoice]) -> list[Invoice]:
    """The invoices that the account has been asked to pay, and has not."""
    return [invoice for invoice in invoices if invoice.asked_at and not _is_optional(invoice, account)]


def overage_stops_at(account: Account, invoices: Sequence[Invoice], grace_days: int | None) -> datetime | None:
    deadlines = (_deadline(debt, account, invoices, grace_days) for debt in debts(account, invoices))
    return min(filter(None, deadlines), default=None)


def has_really_paid(subscription_id: str | None, invoices: Sequence[Invoice]) -> bool:
    return any(invoice.brought_money and invoice.billed_subscription_id == subscription_id for invoice in invoices)


def _is_optional(invoice: Invoice, account: Account) -> bool:
    """A pack, or an upgrade that is given only if it is paid for."""
    subscription = account.subscription
    is_pending = subscription is not None and subscription.pending_update_expires_at is not None
    return invoice.purpose == "pack" or (is_pending and invoice.reason == "subscription_update")


def _deadline(debt: Invoice, account: Account, invoices: Sequence[Invoice], grace_days: int | None) -> datetime | None:
    assert debt.asked_at
    if not has_really_paid(debt.billed_subscription_id, invoices):
        return debt.asked_at
    if debt.payment_is_processing:
        return None
    if grace_days is not None:
        return debt.asked_at + timedelta(days=grace_days)
    live = account.subscription if account.subscription and account.subscription.is_live else None
    is_being_retried = debt.next_attempt_at and live and live.id == debt.billed_subscription_id
    return None if is_being_retried else debt.asked_at
