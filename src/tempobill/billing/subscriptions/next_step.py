"""When an account next needs attention, should no webhook come."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.checkouts import Checkout

TRIAL_NOTICE = timedelta(days=3)
# Stripe gets this long to act and say so, which usually saves a timer and a read.
_HEAD_START = timedelta(minutes=1)
_DRAFT_HOUR = timedelta(hours=1)
_DAY = timedelta(days=1)


class Appointment(NamedTuple):
    at: datetime
    purpose: str


def next_appointment(
    account: Account,
    book: PriceBook,
    invoices: Sequence[Invoice],
    checkouts: Sequence[Checkout],
    closes: Sequence[datetime],
    now: datetime,
    others: Sequence[Appointment] = (),
) -> Appointment | None:
    """None when the account has nothing live or unbilled."""
    if account.parked_reason:
        return None
    appointments = [
        *_of_subscription(account, book, now),
        *others,
        *(Appointment(moment, "Close the window") for moment in closes),
        *_of_payments(invoices if account.customer_id else (), checkouts, now),
    ]
    return min((a for a in appointments if a.at > now), key=lambda a: a.at, default=None)


def _of_subscription(account: Account, book: PriceBook, now: datetime) -> Iterator[Appointment]:
    subscription = account.subscription
    if subscription and subscription.is_live:
        if subscription.cancel_at:
            yield _expect(subscription.cancel_at, now, "End the subscription", head_start=timedelta())
        if subscription.is_in_trial and subscription.trial_end:
            yield Appointment(subscription.trial_end - TRIAL_NOTICE, "Give notice that the trial is ending")
        if subscription.pending_update_expires_at:
            yield _expect(subscription.pending_update_expires_at, now, "Check the unpaid upgrade")
        yield _expect(subscription.period_end, now, "Roll over to the next period")
    if term := account.timeline.next_change(now):
        yield Appointment(term.starts_at, f"Move to the {book.plan_of(term).key} plan")


def _of_payments(invoices: Sequence[Invoice], checkouts: Sequence[Checkout], now: datetime) -> Iterator[Appointment]:
    for invoice in invoices:
        if invoice.is_renewal_draft:
            yield _expect(invoice.created_at + _DRAFT_HOUR, now, "Read the finalized invoice")
        elif invoice.status == "open" and invoice.due_at and invoice.due_at > now:
            yield _expect(invoice.due_at, now, "Check the invoice that falls due")
        elif invoice.status == "open" and invoice.next_attempt_at:
            yield _expect(invoice.next_attempt_at, now, "Check the next payment attempt")
    for checkout in checkouts:
        if checkout.state == "open":
            yield _expect(checkout.expires_at, now, "Expire the checkout")
        elif checkout.state == "processing":
            yield Appointment(now + _DAY, "Check the delayed payment")


def _expect(moment: datetime, now: datetime, purpose: str, head_start: timedelta = _HEAD_START) -> Appointment:
    """Something Stripe is to do at `moment`. The later it is, the less often we ask."""
    if now < moment + head_start:
        return Appointment(moment + head_start, purpose)
    return Appointment(now + min(max(now - moment, _HEAD_START), _DAY), purpose)
