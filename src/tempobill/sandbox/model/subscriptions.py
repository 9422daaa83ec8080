"""The start of a subscription."""

from tempobill.sandbox.core.account import Account, edit, new_id, set_timer
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError, at_most_one, missing
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    changes,
    collection,
    collection_method,
    currencies,
    customers,
    discounts,
    drafts,
    items,
    limits,
    lines,
    periods,
    subscription_status,
    taxes,
)


def draw_up(account: Account, customer: Obj, params: Obj) -> tuple[Obj, Obj]:
    """A new subscription and the draft of its first invoice, with nothing charged yet."""
    if not params.get("items"):
        raise missing("items")
    cards.check_default(account, params, customer["id"])
    items.check_count(params["items"], "items")
    items.check_on_sale(account, params["items"], "items")
    taxes.check_rates(account, params)
    trial_end = trial_end_of(account, params)
    subscription = account.create(
        "subscription",
        id=new_id("sub"),
        automatic_tax=params.get("automatic_tax", {"enabled": False}),
        billing_cycle_anchor=trial_end or account.now,
        billing_mode={"type": "flexible"},
        collection_method="charge_automatically",
        currency=currencies.named(params),
        customer=customer["id"],
        default_payment_method=None,
        ended_at=None,
        invoice_settings={"issuer": {"type": "self"}},
        pause_collection=None,
        pending_update=None,
        schedule=None,
        start_date=account.now,
        status="trialing" if trial_end else "incomplete",
        trial_end=trial_end,
        trial_settings={"end_behavior": {"missing_payment_method": "create_invoice"}},
        trial_start=account.now if trial_end else None,
        **changes.NOT_CANCELLING,
        **changes.pending_item_fields(params),
    )
    edit(subscription, params, "default_payment_method", "default_tax_rates", "description", "trial_settings")
    taxes.check_one_way(subscription["automatic_tax"], taxes.rates_named(params))
    subscription.update(collection_method.collection_fields(customer, subscription, params))
    if collection_method.is_sent(subscription) and not trial_end:
        subscription["status"] = "active"
    created = [items.create(account, subscription, entry) for entry in params["items"]]
    items.check_together(created, "items")
    currency = created[0]["price"]["currency"]
    customer.setdefault("currency", currency)
    subscription.update(
        currency=currency,
        discounts=discounts.redeem(
            account, params.get("discounts"), customer["id"], currency, subscription=subscription["id"]
        ),
        items=created,
        _period=[account.now, trial_end or periods.after(account.now, items.interval_of(created))],
    )
    subscription.update(changes.cancellation_fields(account, subscription, params))
    subscription_status.reschedule(account, subscription)
    fees, waiting = lines.period_fees(account, subscription), drafts.pending_for(account, subscription)
    limits.count(account, subscription, "new invoices")
    invoice = drafts.for_subscription(account, subscription, "subscription_create", fees, waiting)
    return subscription, account.emit("invoice.created", invoice)


def create(account: Account, params: Obj) -> Obj:
    subscription, invoice = draw_up(account, customers.named(account, params), params)
    currencies.check_can_subscribe(account, subscription["customer"], subscription["currency"])
    behavior = params.get("payment_behavior", "allow_incomplete")
    if behavior == "default_incomplete" and not collection_method.is_sent(invoice):
        collection.finalize(account, invoice)
    elif failure := collection.bill_at_once(account, invoice, retry=False):
        has_no_card = failure.status != 402
        if has_no_card or behavior == "error_if_incomplete":
            raise failure
    if subscription["status"] == "incomplete":
        set_timer(invoice, "expire", account.now + collection.TIME_TO_PAY)
    return account.emit("customer.subscription.created", subscription)


def trial_end_of(account: Account, params: Obj) -> int | None:
    at_most_one(params, "trial_end", "trial_period_days")
    if params.get("trial_period_days"):
        trial_end: int = account.now + params["trial_period_days"] * DAY
    elif params.get("trial_end", "now") != "now":
        trial_end = params["trial_end"]
    else:
        return None
    if not account.now < trial_end <= account.now + changes.LONGEST_TRIAL:
        raise ApiError("A trial must end in the future, and within 730 days.", param="trial_end")
    return trial_end
