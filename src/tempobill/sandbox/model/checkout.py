"""Checkout sessions, while they are open."""

from tempobill.sandbox.core.account import Account, edit, new_id, set_timer
from tempobill.sandbox.core.clock import DAY, MINUTE
from tempobill.sandbox.core.errors import ApiError, missing, not_modelled
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import currencies, discounts, items, lines, subscriptions, totals, usage
from tempobill.sandbox.model.money import check_chargeable

ONLY_IN_MODE = {
    "invoice_creation": "payment",
    "payment_intent_data": "payment",
    "payment_method_collection": "subscription",
    "subscription_data": "subscription",
}
MOST_LINES = {"payment": 100, "subscription": 20}
ADJUSTABLE_BY_DEFAULT = {"minimum": 0, "maximum": 99}
LARGEST_ADJUSTABLE = 999_999
SHORTEST_TRIAL = 2 * DAY  # when it is given as `trial_end`


def create(account: Account, params: Obj) -> Obj:
    _check(account, params)
    cart = _cart(account, params)
    if params["mode"] == "subscription" and "customer" in params:
        currencies.check_can_subscribe(account, params["customer"], cart[0]["price"]["currency"])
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
        payment_method_collection=params.get(
            "payment_method_collection", "always" if params["mode"] == "subscription" else "if_required"
        ),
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
    _check_total(session)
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


def asks_for_card(session: Obj) -> bool:
    return bool(session["amount_total"]) or session.get("payment_method_collection", "always") == "always"


def localize(account: Account, session: Obj, local_currency: str) -> None:
    """Unless it was given a currency, Checkout charges in the customer's own if every price has it."""
    prices = [account.get("price", item["price"]["id"]) for item in session["_cart"]]
    if "currency" not in session["_params"] and all(local_currency in currencies.options_of(each) for each in prices):
        for item, price in zip(session["_cart"], prices, strict=True):
            item["price"] = currencies.price_in(price, local_currency, "local_currency")
        session["currency"] = local_currency
        add_up(account, session, [])


def adjust(account: Account, session: Obj, quantities: dict[str, int]) -> None:
    """The customer's own choice, by price id. A line that is set to 0 is taken out."""
    by_price = {item["price"]["id"]: item for item in session["_cart"]}
    for price, quantity in quantities.items():
        bounds = by_price.get(price, {}).get("adjustable_quantity")
        if not bounds:
            raise ApiError(f"The quantity of {price} cannot be adjusted.", param="quantities")
        _check_within(bounds, quantity, "quantities")
        by_price[price]["quantity"] = quantity
    session["_cart"] = [item for item in session["_cart"] if item["quantity"] != 0]
    if not session["_cart"]:
        raise ApiError("The last item cannot be removed.", param="quantities")
    add_up(account, session, [])
    _check_total(session)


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
    if (
        params.get("subscription_data", {}).get("trial_end", account.now + SHORTEST_TRIAL)
        < account.now + SHORTEST_TRIAL
    ):
        raise ApiError("trial_end must be at least 48 hours from now.", param="subscription_data[trial_end]")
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


def _check_total(session: Obj) -> None:
    if session["mode"] == "payment" and session["amount_total"]:
        check_chargeable(session["amount_total"], session["currency"])


def _check_within(bounds: Obj, quantity: int, param: str) -> None:
    if not bounds["minimum"] <= quantity <= bounds["maximum"]:
        raise ApiError(f"The quantity must be between {bounds['minimum']} and {bounds['maximum']}.", param=param)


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
    items.check_count(params["line_items"], "line_items", MOST_LINES[params["mode"]])
    items.check_on_sale(account, params["line_items"], "line_items")
    cart = [_cart_item(account, entry, currencies.named(params)) for entry in params["line_items"]]
    if params["mode"] == "subscription":
        items.check_together(cart, "line_items")
    elif any(item["price"]["recurring"] for item in cart):
        raise ApiError("A recurring price needs subscription mode.", param="line_items")
    currencies.check_shared_default(cart, "line_items")
    return cart


def _cart_item(account: Account, entry: Obj, currency: str | None) -> Obj:
    item = items.price_and_quantity(account, entry, currency, "line_items")
    if not usage.is_metered(item) and entry.get("quantity", 0) < 1:
        raise ApiError("A price that is not metered needs a quantity of 1 or more.", param="line_items")
    if not entry.get("adjustable_quantity", {}).get("enabled"):
        return item
    bounds = ADJUSTABLE_BY_DEFAULT | entry["adjustable_quantity"]
    if usage.is_metered(item) or bounds["maximum"] > LARGEST_ADJUSTABLE:
        raise ApiError(
            f"Only a price that is not metered is adjustable, up to {LARGEST_ADJUSTABLE}.", param="line_items"
        )
    _check_within(bounds, item["quantity"], "line_items")
    return item | {"adjustable_quantity": bounds}
