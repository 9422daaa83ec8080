"""Which of a customer's subscriptions is the account's, and what to make of the others."""

from collections.abc import Sequence
from typing import NamedTuple

from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.subscription import Subscription

SEVERAL_SUBSCRIPTIONS = "The customer has several paid-up subscriptions"


class Choice(NamedTuple):
    followed: Subscription
    # Sold a second time by our own Checkout, and so to be refunded; or a trial without a card, now replaced.
    duplicates: list[Subscription]
    trouble: str | None


def choose(account: Account, subscriptions: Sequence[Subscription], invoices: Sequence[Invoice]) -> Choice:
    """One that is lapsing gives way to its replacement. Between two that are not, only a person can choose."""
    followed, *others = sorted(subscriptions, key=lambda subscription: _precedence(subscription, account))
    if not _is_lasting(followed):
        return Choice(followed, [], None)
    duplicates = [other for other in others if other.awaits_card or _is_just_sold(other, account, invoices)]
    trouble = None
    if rivals := [other.id for other in others if _is_lasting(other) and other not in duplicates]:
        remedy = "Cancel all but one in Stripe, and refund what you see fit. The account is then released by itself."
        trouble = f"{SEVERAL_SUBSCRIPTIONS}: {', '.join([followed.id, *rivals])}. {remedy}"
    # A debit that is under way cannot be refunded until it has arrived.
    arriving = {invoice.subscription_id for invoice in invoices if invoice.payment_is_processing}
    return Choice(followed, [duplicate for duplicate in duplicates if duplicate.id not in arriving], trouble)


def _is_lasting(subscription: Subscription) -> bool:
    return subscription.is_paid_up and subscription.cancel_at is None and not subscription.awaits_card


def _is_just_sold(subscription: Subscription, account: Account, invoices: Sequence[Invoice]) -> bool:
    was_followed = any(term.subscription_id == subscription.id for term in account.timeline.terms)
    was_billed_again = any(i.subscription_id == subscription.id and i.reason != "subscription_create" for i in invoices)
    return subscription.is_live and subscription.sold_by_checkout and not (was_followed or was_billed_again)


def _precedence(subscription: Subscription, account: Account) -> tuple[object, ...]:
    is_known = account.subscription is not None and account.subscription.id == subscription.id
    if not subscription.is_live:
        return True, not is_known, -(subscription.ended_at or subscription.created_at).timestamp()
    standing = not subscription.keeps_the_plan, not subscription.is_paid_up, not _is_lasting(subscription)
    return False, *standing, not is_known, subscription.sold_by_checkout, subscription.created_at
