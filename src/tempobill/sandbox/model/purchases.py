"""Completing a Checkout: the subscription or payment it makes, at once or after a delay."""

from tempobill.sandbox.core.books import Books, merged_metadata, set_timer
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    checkout,
    collection,
    customers,
    discounts,
    drafts,
    payments,
    subscriptions,
)


def complete(
    books: Books,
    session: Obj,
    card: cards.Card,
    *,
    delayed: str | None = None,
    promotion_code: str | None = None,
    name: str | None = None,
) -> None:
    """Raises if the card is declined, which leaves nothing behind and the session open."""
    checkout.require_open(session)
    if not card.attaches:
        raise cards.declined()
    _identify_customer(books, session, name)
    if promotion_code:
        _redeem(books, session, promotion_code)
    if delayed:
        card = cards.debit_for(session["currency"], fails=delayed == "fail")
    method = cards.save(books, card, session["customer"])
    intent = _subscribe(books, session, method) if session["mode"] == "subscription" else _order(books, session)
    checkout.close(session, "complete")
    if intent and card.is_debit:
        _start_delayed_payment(books, session, intent, method, "fail" if card.declines else "succeed")
    else:
        if intent and (failure := payments.confirm(books, intent, method, customer_present=True)):
            raise failure
        _fulfil(books, session)
    if session["subscription"]:
        books.emit("customer.subscription.created", books.get("subscription", session["subscription"]))
    books.emit("checkout.session.completed", session)


def settle_delayed_payment(books: Books, session: Obj) -> None:
    succeeded = session["_delayed"] == "succeed"
    payments.conclude(books, books.get("payment_intent", session["_intent"]), succeeded=succeeded)
    if succeeded:
        _fulfil(books, session)
    elif session["invoice"]:
        # As after a failed bank debit, the invoice is voided and the subscription stays active.
        collection.void(books, books.emit("invoice.payment_failed", books.get("invoice", session["invoice"])))
    books.emit(f"checkout.session.async_payment_{'succeeded' if succeeded else 'failed'}", session)


def _identify_customer(books: Books, session: Obj, name: str | None) -> None:
    if session["customer"] is None:
        session["customer"] = books.emit("customer.created", customers.create(books))["id"]
    customer = books.get("customer", session["customer"], "customer")
    saves = session["_params"].get("customer_update", {})
    if saves.get("address") == "auto":
        customer["address"] = customer.get("address") or {"country": "US"}
    if saves.get("name") == "auto" and name:
        customer["name"] = name
    session["customer_details"] = {"email": customer.get("email"), "name": name or customer.get("name")}


def _redeem(books: Books, session: Obj, typed: str) -> None:
    if not session.get("allow_promotion_codes"):
        raise ApiError("This Checkout Session does not allow promotion codes.", param="promotion_code")
    code = books.keyed("promotion_code", typed.lower())
    if code is None:
        raise ApiError("This promotion code is invalid.", param="promotion_code")
    session["discounts"] = [{"promotion_code": code["id"]}]
    redeemed = discounts.redeem(books, session["discounts"], session["customer"], session["currency"])
    checkout.add_up(books, session, redeemed)


def _subscribe(books: Books, session: Obj, method: Obj) -> Obj | None:
    """The card becomes the subscription's default and not the customer's. Returns the intent left to pay."""
    params = session["_params"].get("subscription_data", {}) | {
        "automatic_tax": session["automatic_tax"],
        "default_payment_method": method["id"],
        "discounts": [{"discount": each} for each in session["_discounts"]],
        "items": session["_params"]["line_items"],
    }
    subscription, invoice = subscriptions.draw_up(books, books.get("customer", session["customer"]), params)
    collection.finalize(books, invoice)
    session.update(subscription=subscription["id"], invoice=invoice["id"])
    if invoice["status"] == "paid":
        return None
    invoice.update(attempted=True, attempt_count=1)
    return books.get("payment_intent", invoice["_intent"])


def _order(books: Books, session: Obj) -> Obj | None:
    if not session["amount_total"]:
        return None
    metadata = merged_metadata({}, session["_params"].get("payment_intent_data", {}))
    intent = payments.create_intent(books, session["customer"], session["amount_total"], session["currency"], metadata)
    session["payment_intent"] = intent["id"]
    return intent


def _start_delayed_payment(books: Books, session: Obj, intent: Obj, method: Obj, outcome: str) -> None:
    payments.submit(books, intent, method)
    session.update(_delayed=outcome, _intent=intent["id"])
    set_timer(session, "settle", books.now + payments.SETTLEMENT_DELAY)
    if session["subscription"]:
        books.get("subscription", session["subscription"])["status"] = "active"


def _fulfil(books: Books, session: Obj) -> None:
    session["payment_status"] = "paid"
    if session["invoice"]:
        invoice = books.get("invoice", session["invoice"])
        if invoice["status"] == "open":
            collection.mark_paid(books, invoice)
    elif session.get("invoice_creation", {}).get("enabled"):
        session["invoice"] = _invoice_order(books, session)["id"]


def _invoice_order(books: Books, session: Obj) -> Obj:
    customer = books.get_even_deleted("customer", session["customer"])
    data = session["invoice_creation"].get("invoice_data", {})
    invoice = drafts.create(
        books,
        customer,
        session["currency"],
        automatic_tax=session["automatic_tax"],
        description=data.get("description"),
        discounts=session["_discounts"],
        metadata=merged_metadata({}, data),
    )
    ordered = [drafts.create_item(books, customer["id"], dict(line), None) for line in session["_lines"]]
    drafts.take_items(books, invoice, ordered)
    books.emit("invoice.created", invoice)
    intent = session["payment_intent"] and books.get("payment_intent", session["payment_intent"])
    collection.finalize(books, invoice, paid_with=intent)
    return invoice
