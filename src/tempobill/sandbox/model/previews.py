"""Invoice previews. They do the real thing, in a transaction that the caller throws away."""

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError, missing, not_modelled
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    changes,
    currencies,
    customers,
    items,
    renewals,
    subscription_status,
    subscriptions,
    taxes,
    updates,
)


def preview(account: Account, params: Obj) -> Obj:
    details = params.get("subscription_details", {})
    if "proration_date" in details and details.get("proration_behavior") == "none":
        raise ApiError("proration_date cannot be given with proration_behavior=none.", param="proration_date")
    details |= {name: params[name] for name in ("automatic_tax", "discounts") if name in params}
    customer = account.get("customer", params["customer"], "customer") if "customer" in params else None
    items.check_count(details.get("items", []), "subscription_details[items]")
    currency = currencies.named(params)
    if "subscription" in params:
        subscription = account.get("subscription", params["subscription"], "subscription")
        if customer and customer["id"] != subscription["customer"]:
            raise ApiError("The subscription belongs to another customer.", param="subscription")
        if currency not in (None, subscription["currency"]):
            raise ApiError(f"The subscription is in {subscription['currency']}.", param="currency")
        invoice = _next_invoice(account, subscription, details)
    elif "items" in details:
        if "proration_date" in details:
            raise not_modelled("proration_date without a subscription", "proration_date")
        if currency := currency or (customer or {}).get("currency"):
            details["currency"] = currency
        _, invoice = subscriptions.draw_up(account, customer or customers.create(account), details)
    else:
        raise missing("subscription or subscription_details[items]")
    return invoice | {"id": f"upcoming_{invoice['id']}", "billing_reason": "upcoming"}


def _next_invoice(account: Account, subscription: Obj, details: Obj) -> Obj:
    none_upcoming = ApiError("There is no upcoming invoice.", status=404, code="invoice_upcoming_none")
    if subscription["status"] in (*subscription_status.ENDED, "paused"):
        raise none_upcoming
    items.check_on_sale(account, details.get("items", []), "items", subscription)
    taxes.check_rates(account, details, taxes.rates_named(subscription))
    change = changes.work_out(account, subscription, details)
    if invoice := updates.draw_up_invoice(account, subscription, change, details):
        return invoice
    subscription_status.apply(account, subscription, change.fields)
    latest = subscription["latest_invoice"]
    while subscription["latest_invoice"] == latest:
        if "boundary" not in subscription["_timers"]:
            raise none_upcoming
        account.now = subscription["_timers"]["boundary"]
        renewals.reach_boundary(account, subscription)
    return account.get("invoice", subscription["latest_invoice"])
