"""The start of a subscription."""

from tempobill.sandbox.core.books import Books, edit, new_id, set_timer
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError, at_most_one, missing
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    changes,
    collection,
    customers,
    discounts,
    drafts,
    invoicing,
    items,
    lines,
    periods,
    standing,
    taxes,
)


def draw_up(books: Books, customer: Obj, params: Obj) -> tuple[Obj, Obj]:
    """A new subscription and the draft of its first invoice, with nothing charged yet."""
    if not params.get("items"):
        raise missing("items")
    cards.check_default(books, params, customer["id"])
    items.check_on_sale(books, params["items"], "items")
    taxes.check_rates(books, params)
    trial_end = trial_end_of(books, params)
    subscription = books.create(
        "subscription",
        id=new_id("sub"),
        automatic_tax=params.get("automatic_tax", {"enabled": False}),
        billing_cycle_anchor=trial_end or books.now,
        billing_mode={"type": "flexible"},
        collection_method="charge_automatically",
        customer=customer["id"],
        default_payment_method=None,
        ended_at=None,
        invoice_settings={"issuer": {"type": "self"}},
        pause_collection=None,
        pending_update=None,
        schedule=None,
        start_date=books.now,
        status="trialing" if trial_end else "incomplete",
        trial_end=trial_end,
        trial_settings={"end_behavior": {"missing_payment_method": "create_invoice"}},
        trial_start=books.now if trial_end else None,
        **changes.NOT_CANCELLING,
    )
    edit(subscription, params, "default_payment_method", "default_tax_rates", "description", "trial_settings")
    taxes.check_one_way(subscription["automatic_tax"], taxes.rates_named(params))
    subscription.update(invoicing.collection_fields(customer, subscription, params))
    if invoicing.is_sent(subscription) and not trial_end:
        subscription["status"] = "active"
    created = [items.create(books, subscription, entry) for entry in params["items"]]
    items.check_together(created, "items")
    currency = created[0]["price"]["currency"]
    subscription.update(
        currency=currency,
        discounts=discounts.redeem(
            books, params.get("discounts"), customer["id"], currency, subscription=subscription["id"]
        ),
        items=created,
        _period=[books.now, trial_end or periods.after(books.now, items.interval_of(created))],
    )
    subscription.update(changes.cancellation_fields(books, subscription, params))
    standing.reschedule(books, subscription)
    fees, waiting = lines.period_fees(books, subscription), drafts.pending_for(books, subscription)
    invoice = drafts.for_subscription(books, subscription, "subscription_create", fees, waiting)
    return subscription, books.emit("invoice.created", invoice)


def create(books: Books, params: Obj) -> Obj:
    subscription, invoice = draw_up(books, customers.named(books, params), params)
    behavior = params.get("payment_behavior", "allow_incomplete")
    if behavior == "default_incomplete" and not invoicing.is_sent(invoice):
        collection.finalize(books, invoice)
    elif failure := collection.bill_at_once(books, invoice, retry=False):
        has_no_card = failure.status != 402
        if has_no_card or behavior == "error_if_incomplete":
            raise failure
    if subscription["status"] == "incomplete":
        set_timer(invoice, "expire", books.now + collection.TIME_TO_PAY)
    return books.emit("customer.subscription.created", subscription)


def trial_end_of(books: Books, params: Obj) -> int | None:
    at_most_one(params, "trial_end", "trial_period_days")
    if params.get("trial_period_days"):
        trial_end: int = books.now + params["trial_period_days"] * DAY
    elif params.get("trial_end", "now") != "now":
        trial_end = params["trial_end"]
    else:
        return None
    if not books.now < trial_end <= books.now + changes.LONGEST_TRIAL:
        raise ApiError("A trial must end in the future, and within 730 days.", param="trial_end")
    return trial_end
