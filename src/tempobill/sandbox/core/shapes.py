"""Turns a stored object into what Stripe would send, taking the list of its fields from the SDK."""

from functools import cache
from typing import Any, get_args, get_origin

import stripe

from tempobill.sandbox.core.store import Obj, Store

EMBEDDED_PAGE = 10

RESOURCES: dict[str, type] = {
    resource.OBJECT_NAME: resource
    for resource in (
        stripe.BalanceTransaction,
        stripe.Charge,
        stripe.Coupon,
        stripe.CreditNote,
        stripe.CreditNoteLineItem,
        stripe.Customer,
        stripe.CustomerBalanceTransaction,
        stripe.Discount,
        stripe.Dispute,
        stripe.Event,
        stripe.Invoice,
        stripe.InvoiceItem,
        stripe.InvoiceLineItem,
        stripe.InvoicePayment,
        stripe.LineItem,
        stripe.PaymentIntent,
        stripe.PaymentMethod,
        stripe.Plan,
        stripe.Price,
        stripe.Product,
        stripe.PromotionCode,
        stripe.Refund,
        stripe.Subscription,
        stripe.SubscriptionItem,
        stripe.SubscriptionSchedule,
        stripe.TaxRate,
        stripe.WebhookEndpoint,
        stripe.billing.Meter,
        stripe.billing.MeterEvent,
        stripe.billing.MeterEventSummary,
        stripe.billing_portal.Session,
        stripe.checkout.Session,
    )
}

# Stripe leaves these out, rather than sending null, unless they apply or are asked for.
ABSENT_BY_DEFAULT = {
    "applies_to",
    "confirmation_secret",
    "currency_options",
    "deleted",
    "line_items",
    "payments",
    "refunds",
    "secret",
    "sources",
    "subscriptions",
    "tiers",
}
# Stored as ids, and always shown whole.
TAX_RATE_LISTS = {"default_tax_rates", "tax_rates"}


def list_of(data: list[Obj], url: str, *, has_more: bool = False) -> Obj:
    return {"object": "list", "data": data, "has_more": has_more, "url": url}


def tombstone(obj: Obj) -> Obj:
    return {"id": obj["id"], "object": obj["object"], "deleted": True}


def show(store: Store, obj: Obj) -> Obj:
    """The result shares values with `obj`: serialise it before either changes."""
    if obj.get("deleted"):
        return tombstone(obj)
    if obj["object"] == "list":
        return obj | {"data": [show(store, each) for each in obj["data"]]}
    shown = _complete(store, obj, RESOURCES[obj["object"]])
    if obj["object"] in ("invoice", "credit_note"):
        lines = [show(store, line) for line in obj["lines"][:EMBEDDED_PAGE]]
        more = len(obj["lines"]) > EMBEDDED_PAGE
        shown["lines"] = list_of(lines, f"/v1/{obj['object']}s/{obj['id']}/lines", has_more=more)
    elif obj["object"] == "subscription":
        shown["items"] = list_of(_items(store, obj), f"/v1/subscription_items?subscription={obj['id']}")
        if obj["pending_update"]:
            shown["pending_update"]["subscription_items"] = _items(store, obj | obj["_pending"]["fields"])
    elif obj["object"] == "item":
        shown["price"] = _linked(store, "price", obj["price"]["id"])
    elif obj["object"] == "customer" and obj.get("discount"):
        shown["discount"] = _linked(store, "discount", obj["discount"])
    elif obj["object"] == "dispute":
        shown["balance_transactions"] = [show(store, each) for each in shown["balance_transactions"]]
    return shown


def _linked(store: Store, kind: str, id_: str) -> Obj | None:
    obj = store.find(kind, id_)
    return obj and show(store, obj)


def _items(store: Store, subscription: Obj) -> list[Obj]:
    start, end = subscription["_period"]
    shown = []
    for item in subscription["items"]:
        price = store.find("price", item["price"]["id"]) or item["price"]
        live = {"current_period_start": start, "current_period_end": end, "price": show(store, price)}
        shown.append(show(store, item | live | {"plan": show(store, _as_plan(price))}))
    return shown


def _as_plan(price: Obj) -> Obj:
    shared = ("id", "active", "billing_scheme", "created", "currency", "metadata", "nickname", "product")
    return {
        "object": "plan",
        "amount": price["unit_amount"],
        "amount_decimal": price["unit_amount_decimal"],
        **{name: price[name] for name in shared},
        **price["recurring"],
    }


def _complete(store: Store, obj: Obj, resource: type) -> Obj:
    blanks, inner = _fields(resource)
    shown = blanks | {name: value for name, value in obj.items() if name[0] != "_"}
    for name in inner.keys() & obj.keys():
        if isinstance(value := obj[name], dict):
            shown[name] = _complete(store, value, inner[name])
        elif value:
            shown[name] = [_complete(store, each, inner[name]) for each in value]
    for name in TAX_RATE_LISTS & blanks.keys():
        shown[name] = [_linked(store, "tax_rate", each) for each in obj.get(name) or []]
    return shown


@cache
def _fields(resource: type) -> tuple[Obj, dict[str, type]]:
    """What each field holds when the sandbox has nothing to say, and the classes of the nested ones."""
    inner: dict[str, type] = getattr(resource, "_inner_class_types", {})
    blanks: dict[str, Any] = {}
    for name, annotation in vars(resource).get("__annotations__", {}).items():
        if name in ABSENT_BY_DEFAULT:
            continue
        if type(None) in get_args(annotation):
            blanks[name] = None
        elif get_origin(annotation) is list:
            blanks[name] = []
        elif name in inner:
            blanks[name] = dict(_fields(inner[name])[0])
        elif name == "livemode":
            blanks[name] = False
    return blanks, inner
