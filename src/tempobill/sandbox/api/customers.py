"""Customers and their payment methods."""

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, matching, page
from tempobill.sandbox.core.books import Books, edit
from tempobill.sandbox.core.errors import no_such
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import balances, cards, checkout, collection, customers, endings

routes = Routes()
routes.retrieve("/v1/customers", sdk.CustomerRetrieveParams, "customer")
routes.listing("/v1/customers", sdk.CustomerListParams, "customer", "email")
routes.retrieve("/v1/payment_methods", sdk.PaymentMethodRetrieveParams, "payment_method")

FIELDS = ("address", "description", "email", "name", "phone")
EDITABLE = f"balance metadata invoice_settings.default_payment_method {' '.join(FIELDS)}"


@routes("POST /v1/customers", sdk.CustomerCreateParams, f"payment_method {EDITABLE}")
def create_customer(books: Books, params: Obj) -> Obj:
    customer = customers.create(books)
    if token := params.get("payment_method"):
        method = cards.attach(books, token, customer["id"])
        if params.get("invoice_settings") == {"default_payment_method": token}:
            params["invoice_settings"] = {"default_payment_method": method["id"]}
    return books.emit("customer.created", _edit(books, customer, params))


@routes("POST /v1/customers/{id}", sdk.CustomerUpdateParams, EDITABLE)
def update_customer(books: Books, params: Obj, id_: str) -> Obj:
    return _edit(books, books.get("customer", id_), params)


def _edit(books: Books, customer: Obj, params: Obj) -> Obj:
    cards.check_default(books, params.get("invoice_settings", {}), customer["id"])
    if moved := params.get("balance", customer["balance"]) - customer["balance"]:
        balances.move(
            books, customer, moved, customer.get("currency") or customers.currency_of(books, customer), "adjustment"
        )
    return edit(customer, params, "invoice_settings", *FIELDS)


@routes(
    "POST /v1/customers/{id}/balance_transactions",
    sdk.CustomerBalanceTransactionCreateParams,
    "amount currency description metadata",
)
def create_balance_transaction(books: Books, params: Obj, id_: str) -> Obj:
    moved = balances.move(books, books.get("customer", id_), params["amount"], params["currency"].lower(), "adjustment")
    return edit(moved, params, "description")


@routes(
    "GET /v1/customers/{id}/balance_transactions", sdk.CustomerBalanceTransactionListParams, f"{PAGING} created invoice"
)
def list_balance_transactions(books: Books, params: Obj, id_: str) -> Obj:
    owner = books.get_even_deleted("customer", id_)["id"]
    return page(books, "customer_balance_transaction", params, matching(params, "invoice"), owner=owner)


@routes("GET /v1/customers/{id}/balance_transactions/{transaction}", sdk.CustomerBalanceTransactionRetrieveParams)
def retrieve_balance_transaction(books: Books, _: Obj, id_: str, transaction_id: str) -> Obj:
    transaction = books.get("customer_balance_transaction", transaction_id)
    if transaction["customer"] != id_:
        raise no_such("customer_balance_transaction", transaction_id)
    return transaction


@routes("DELETE /v1/customers/{id}", sdk.CustomerDeleteParams)
def delete_customer(books: Books, _: Obj, id_: str) -> Obj:
    customer = books.get("customer", id_)
    for subscription in endings.live_subscriptions(books, id_):
        endings.cancel_now(books, subscription)
    for invoice in books.owned("invoice", id_):
        collection.set_auto_advance(books, invoice, False)
    for session in books.owned("checkout.session", id_):
        if session["status"] == "open":
            checkout.expire(books, session)
    books.emit("customer.deleted", customer)
    customer.update(deleted=True, _timers={})
    return customer


@routes("POST /v1/payment_methods/{id}/attach", sdk.PaymentMethodAttachParams, "customer")
def attach_payment_method(books: Books, params: Obj, id_: str) -> Obj:
    return cards.attach(books, id_, customers.named(books, params)["id"])


@routes("GET /v1/payment_methods", sdk.PaymentMethodListParams, f"{PAGING} customer type")
def list_payment_methods(books: Books, params: Obj) -> Obj:
    return page(books, "payment_method", params, matching(params, "type"))
