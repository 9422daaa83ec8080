"""Completing a Checkout: the subscription or payment it makes, at once or after a delay."""

from tempobill.sandbox.core.account import Account, merged_metadata, set_timer
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    checkout,
    collection,
    currencies,
    customers,
    discounts,
    drafts,
    payments,
    subscriptions,
)


def complete(
    account: Account,
    session: Obj,
    card: cards.Card,
    *,
    delayed: str | None = None,
    promotion_code: str | None = None,
    name: str | None = None,
    quantities: dict[str, int] | None = None,
    local_currency: str | None = None,
) -> None:
    """Raises if the card is declined, which leaves nothing behind and the session open."""
    checkout.require_open(session)
    _identify_customer(account, session, name)
    if local_currency:
        checkout.localize(account, session, currencies.code(local_currency, "local_currency"))
    if quantities:
        checkout.adjust(account, session, quantities)
    if promotion_code:
        _redeem(account, session, promotion_code)
    if delayed:
        card = cards.debit_for(session["currency"], fails=delayed == "fail")
    method = _take_card(account, session, card)
    intent = _subscribe(account, session, method) if session["mode"] == "subscription" else _order(account, session)
    checkout.close(session, "complete")
    if intent and method and card.is_debit:
        _start_delayed_payment(account, session, intent, method, "fail" if card.declines else "succeed")
    else:
        if intent and (failure := payments.confirm(account, intent, method, customer_present=True)):
            raise failure
        _fulfil(account, session)
    if session["subscription"]:
        account.emit("customer.subscription.created", account.get("subscription", session["subscription"]))
    account.emit("checkout.session.completed", session)


def settle_delayed_payment(account: Account, session: Obj) -> None:
    succeeded = session["_delayed"] == "succeed"
    payments.conclude(account, account.get("payment_intent", session["_intent"]), succeeded=succeeded)
    if succeeded:
        _fulfil(account, session)
    elif session["invoice"]:
        # As after a failed bank debit, the invoice is voided and the subscription stays active.
        collection.void(account, account.emit("invoice.payment_failed", account.get("invoice", session["invoice"])))
    account.emit(f"checkout.session.async_payment_{'succeeded' if succeeded else 'failed'}", session)


def _identify_customer(account: Account, session: Obj, name: str | None) -> None:
    if session["customer"] is None:
        session["customer"] = account.emit("customer.created", customers.create(account))["id"]
    customer = account.get("customer", session["customer"], "customer")
    saves = session["_params"].get("customer_update", {})
    if saves.get("address") == "auto":
        customer["address"] = customer.get("address") or {"country": "US"}
    if saves.get("name") == "auto" and name:
        customer["name"] = name
    session["customer_details"] = {"email": customer.get("email"), "name": name or customer.get("name")}


def _take_card(account: Account, session: Obj, card: cards.Card) -> Obj | None:
    if not checkout.asks_for_card(session):
        return None
    if not card.attaches:
        raise cards.declined()
    if session["mode"] == "subscription" or _future_usage(session):
        return cards.save(account, card, session["customer"])
    return cards.for_one_payment(account, card)


def _future_usage(session: Obj) -> str | None:
    usage: str | None = session["_params"].get("payment_intent_data", {}).get("setup_future_usage")
    return usage


def _redeem(account: Account, session: Obj, typed: str) -> None:
    if not session.get("allow_promotion_codes"):
        raise ApiError("This Checkout Session does not allow promotion codes.", param="promotion_code")
    code = account.keyed("promotion_code", typed.lower())
    if code is None:
        raise ApiError("This promotion code is invalid.", param="promotion_code")
    session["discounts"] = [{"promotion_code": code["id"]}]
    redeemed = discounts.redeem(account, session["discounts"], session["customer"], session["currency"])
    checkout.add_up(account, session, redeemed)


def _subscribe(account: Account, session: Obj, method: Obj | None) -> Obj | None:
    """The card becomes the subscription's default and not the customer's. Returns the intent left to pay."""
    currencies.check_can_subscribe(account, session["customer"], session["currency"])
    params = session["_params"].get("subscription_data", {}) | {
        "automatic_tax": session["automatic_tax"],
        "currency": session["currency"],
        "default_payment_method": method and method["id"],
        "discounts": [{"discount": each} for each in session["_discounts"]],
        "items": [
            {"price": item["price"]["id"]} | ({"quantity": item["quantity"]} if item["quantity"] else {})
            for item in session["_cart"]
        ],
    }
    subscription, invoice = subscriptions.draw_up(account, account.get("customer", session["customer"]), params)
    collection.finalize(account, invoice)
    session.update(subscription=subscription["id"], invoice=invoice["id"])
    if invoice["status"] == "paid":
        return None
    invoice.update(attempted=True, attempt_count=1)
    return account.get("payment_intent", invoice["_intent"])


def _order(account: Account, session: Obj) -> Obj | None:
    if not session["amount_total"]:
        return None
    data = session["_params"].get("payment_intent_data", {})
    metadata = merged_metadata({}, data)
    intent = payments.create_intent(
        account, session["customer"], session["amount_total"], session["currency"], metadata
    )
    intent.update(description=data.get("description"), setup_future_usage=_future_usage(session))
    session["payment_intent"] = intent["id"]
    return intent


def _start_delayed_payment(account: Account, session: Obj, intent: Obj, method: Obj, outcome: str) -> None:
    payments.submit(account, intent, method)
    session.update(_delayed=outcome, _intent=intent["id"])
    set_timer(session, "settle", account.now + payments.SETTLEMENT_DELAY)
    if session["subscription"]:
        account.get("subscription", session["subscription"])["status"] = "active"


def _fulfil(account: Account, session: Obj) -> None:
    session["payment_status"] = "paid"
    if session["invoice"]:
        invoice = account.get("invoice", session["invoice"])
        if invoice["status"] == "open":
            collection.mark_paid(account, invoice)
    elif session.get("invoice_creation", {}).get("enabled"):
        session["invoice"] = _invoice_order(account, session)["id"]


def _invoice_order(account: Account, session: Obj) -> Obj:
    customer = account.get_even_deleted("customer", session["customer"])
    data = session["invoice_creation"].get("invoice_data", {})
    invoice = drafts.create(
        account,
        customer,
        session["currency"],
        automatic_tax=session["automatic_tax"],
        description=data.get("description"),
        discounts=session["_discounts"],
        metadata=merged_metadata({}, data),
    )
    ordered = [drafts.create_item(account, customer["id"], dict(line), None) for line in session["_lines"]]
    drafts.take_items(account, invoice, ordered)
    account.emit("invoice.created", invoice)
    intent = session["payment_intent"] and account.get("payment_intent", session["payment_intent"])
    collection.finalize(account, invoice, paid_with=intent)
    return invoice
