"""Everything that happens by itself when its time comes."""

import logging
from collections.abc import Callable

from tempobill.sandbox.core.books import Books
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import checkout, collection, discounts, endings, purchases, renewals, standing

log = logging.getLogger(__name__)

ACTIONS: dict[str, Callable[[Books, Obj], object]] = {
    # Checkout sessions
    "expire_checkout": checkout.expire,
    "settle": purchases.settle_delayed_payment,
    # Customers
    "end_discount": discounts.take_from_customer,
    # Invoices
    "collect": collection.collect,
    "expire": collection.void,
    "finalize": collection.advance,
    "overdue": standing.on_overdue,
    "settle_debit": collection.settle_debit,
    # Subscriptions
    "boundary": renewals.reach_boundary,
    "resume_collection": standing.resume_collection,
    "retries_exhausted": endings.after_retries,
    "trial_notice": standing.announce_trial_end,
}


def run_due(books: Books) -> None:
    """Runs the timers the clock has reached, in order, each at its own moment."""
    while (due := books.store.next_due()) is not None and due <= books.clock.now():
        try:
            with books.transaction(at=due):
                obj, name = _take_first(books)
                ACTIONS[name](books, obj)
        except Exception:
            # Left at the head of the queue, it would stop time for every other customer.
            with books.transaction(at=due):
                obj, name = _take_first(books)
            log.exception("The sandbox dropped the %s timer of %s", name, obj["id"])


def _take_first(books: Books) -> tuple[Obj, str]:
    obj = books.store.first_due()
    name = min(obj["_timers"], key=obj["_timers"].get)
    del obj["_timers"][name]
    return obj, name
