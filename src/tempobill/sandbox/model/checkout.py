"""Checkout sessions, while they are open."""

from tempobill.sandbox.core.account import Account, edit, new_id, set_timer
from tempobill.sandbox.core.clock import DAY, MINUTE
from tempobill.sandbox.core.errors import ApiError, missing, not_modelled
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import discounts, items, lines, subscriptions, totals, usage
from tempobill.sandbox.model.money import minimum_charge

ONLY_IN_MODE = {
    "invoice_creation": "payment",
    "payment_intent_data": "payment",
    "subscription_data": "subscription",
}


def create(account: Account, params: Obj) -> Obj:
    _check(account, params)
    cart = _cart(account, params)
    session_id = new_id("cs_test")
    session = account.create(
        "checkout.session",
        id=session_id,
        automatic_tax={"enabled": False},
        currency=cart[0]["price"]["currency"],
        customer=params.get("customer"),
        discounts=[],
        expires_at=params.get("expires_at", account.now + DAY),
        invoice=None,
        mode=params["mode"],
        payment_intent=None,
        payment_method_types=["card"],
        payment_status="unpaid",
        status="open",
        subscription=None,
        ui_mode="hosted_page",
        url=f"{account.url}/checkout/{session_id}",
        _cart=cart,
        _params=params,
    )
    shown = ("allow_promotion_codes", "automatic_tax", "cancel_url", "client_reference_id", "invoice_creation")
    edit(session, params, *shown, "managed_payments", "success_url")
    add_up(account, session, [])
    if session["mode"] == "payment" and 0 < session["amount_total"] < minimum_charge(session["currency"]):
        raise ApiError("The total is below the minimum charge.", code="amount_too_small")
    set_timer(session, "expire_checkout", session["expires_at"])
    return session


def expire(account: Account, session: Obj) -> None:
    close(require_open(session), "expired")
    account.emit("checkout.session.expired", session)


def require_open(session: Obj) -> Obj:
    if session["status"] != "open":
        raise ApiError(f"This Checkout Session is {session['status']}, no longer open.")
    return session


def close(session: Obj, status: str) -> None:
    session.update(status=status, url=None)
    set_timer(session, "expire_checkout", None)


def add_up(account: Account, session: Obj, discount_ids: list[str]) -> None:
    free = subscriptions.trial_end_of(account, session["_params"].get("subscription_data", {})) is not None
    amounts = [0 if free or usage.is_metered(item) else lines.full_price(item) for item in session["_cart"]]
    session["_lines"] = [
        lines.priced(account, item, amount, account.now, account.now)
        for item, amount in zip(session["_cart"], amounts, strict=True)
    ]
    applied = discount_ids
    if not applied and session["mode"] == "subscription":
        applied = discounts.inherited(account, session["customer"], session["currency"])
    added = totals.add_up(account, session["_lines"], applied, session)
    session.update(
        amount_subtotal=added["subtotal"],
        amount_total=added["total"],
        total_details={
            "amount_discount": totals.amount_of(added["total_discount_amounts"]),
            "amount_shipping": 0,
            "amount_tax": totals.amount_of(added["total_taxes"]),
        },
        _discounts=discount_ids,
    )


def line_items(session: Obj) -> list[Obj]:
    shown = []
    for item, line in zip(session["_cart"], session["_lines"], strict=True):
        discount, tax = totals.amount_of(line["discount_amounts"]), totals.amount_of(line["taxes"])
        shown.append(
            {
                "id": line["id"],
                "object": "item",
                "amount_discount": discount,
                "amount_subtotal": line["amount"],
                "amount_tax": tax,
                "amount_total": line["amount"] - discount + (0 if line["_tax_inclusive"] else tax),
                "currency": line["currency"],
                "description": line["description"],
                **item,
            }
        )
    return shown


def _check(account: Account, params: Obj) -> None:
    for name in ("mode", "line_items"):
        if name not in params:
            raise missing(name)
    _check_managed_payments(account, params)
    for name, mode in ONLY_IN_MODE.items():
        if name in params and params["mode"] != mode:
            raise ApiError(f"{name} can only be used in {mode} mode.", param=name)
    if not 30 * MINUTE <= params.get("expires_at", account.now + DAY) - account.now <= DAY:
        raise ApiError("expires_at must be 30 minutes to 24 hours from now.", param="expires_at")
    if params.get("subscription_data", {}).get("trial_period_days", 1) < 1:
        raise ApiError("A trial lasts at least one day.", param="subscription_data[trial_period_days]")
    if "customer" not in params:
        if "customer_update" in params:
            raise missing("customer")
        return
    customer = account.get("customer", params["customer"], "customer")
    locatable = customer.get("address") or params.get("customer_update", {}).get("address") == "auto"
    if params.get("automatic_tax", {}).get("enabled") and not locatable:
        raise ApiError(
            "Automatic tax needs the customer's address, or customer_update[address]=auto.",
            code="customer_tax_location_invalid",
        )


def _check_managed_payments(account: Account, params: Obj) -> None:
    enabled = params.get("managed_payments", {}).get("enabled")
    if enabled:
        raise not_modelled("Managed Payments", "managed_payments[enabled]")
    if enabled is None and account.settings.get("managed_payments"):
        raise ApiError(
            "The product's tax code is missing or not eligible for Managed Payments, which is enabled by default on "
            "your account. Pass managed_payments[enabled]=false to disable it for this request.",
            param="line_items[0]",
        )


def _cart(account: Account, params: Obj) -> list[Obj]:
    items.check_on_sale(account, params["line_items"], "line_items")
    cart = [items.price_and_quantity(account, entry, "line_items") for entry in params["line_items"]]
    for entry, item in zip(params["line_items"], cart, strict=True):
        if not usage.is_metered(item) and entry.get("quantity", 0) < 1:
            raise ApiError("A price that is not metered needs a quantity of 1 or more.", param="line_items")
    if params["mode"] == "subscription":
        items.check_together(cart, "line_items")
    elif any(item["price"]["recurring"] for item in cart):
        raise ApiError("A recurring price needs subscription mode.", param="line_items")
    items.check_currency(cart, "line_items")
    return cart
