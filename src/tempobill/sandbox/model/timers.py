"""Everything that happens by itself when its time comes."""

import logging
from collections.abc import Callable

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cancellations,
    checkout,
    checkout_completion,
    collection,
    direct_payments,
    discounts,
    renewals,
    subscription_status,
)

log = logging.getLogger(__name__)

ACTIONS: dict[str, Callable[[Account, Obj], object]] = {
    # Checkout sessions
    "expire_checkout": checkout.expire,
    "settle": checkout_completion.settle_delayed_payment,
    # Customers
    "end_discount": discounts.take_from_customer,
    # Invoices
    "collect": collection.collect,
    "expire": collection.void,
    "finalize": collection.advance,
    "overdue": subscription_status.on_overdue,
    "settle_debit": collection.settle_debit,
    # Payment intents
    "settle_payment": direct_payments.settle_debit,
    # Subscriptions
    "boundary": renewals.reach_boundary,
    "invoice_pending_items": renewals.invoice_pending_items,
    "resume_collection": subscription_status.resume_collection,
    "retries_exhausted": cancellations.after_retries,
    "trial_notice": subscription_status.announce_trial_end,
}


def run_due(account: Account) -> None:
    """Runs the timers the clock has reached, in order, each at its own moment."""
    while (due := account.store.next_due()) is not None and due <= account.clock.now():
        try:
            with account.transaction(at=due):
                obj, name = _take_first(account)
                ACTIONS[name](account, obj)
        except Exception:
            # Left at the head of the queue, it would stop time for every other customer.
            with account.transaction(at=due):
                obj, name = _take_first(account)
            log.exception("The sandbox dropped the %s timer of %s", name, obj["id"])


def _take_first(account: Account) -> tuple[Obj, str]:
    obj = account.store.first_due()
    name = min(obj["_timers"], key=obj["_timers"].get)
    del obj["_timers"][name]
    return obj, name
