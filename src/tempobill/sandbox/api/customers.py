"""Customers and their payment methods."""

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, matching, page
from tempobill.sandbox.core.account import Account, edit
from tempobill.sandbox.core.errors import no_such
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import balances, cancellations, cards, checkout, collection, currencies, customers

routes = Routes()
routes.retrieve("/v1/customers", sdk.CustomerRetrieveParams, "customer")
routes.listing("/v1/customers", sdk.CustomerListParams, "customer", "email")
routes.retrieve("/v1/payment_methods", sdk.PaymentMethodRetrieveParams, "payment_method")

FIELDS = ("address", "description", "email", "name", "phone")
EDITABLE = f"balance metadata invoice_settings.default_payment_method {' '.join(FIELDS)}"


@routes("POST /v1/customers", sdk.CustomerCreateParams, f"payment_method {EDITABLE}")
def create_customer(account: Account, params: Obj) -> Obj:
    customer = customers.create(account)
    if token := params.get("payment_method"):
        method = cards.attach(account, token, customer["id"])
        if params.get("invoice_settings") == {"default_payment_method": token}:
            params["invoice_settings"] = {"default_payment_method": method["id"]}
    return account.emit("customer.created", _edit(account, customer, params))


@routes("POST /v1/customers/{id}", sdk.CustomerUpdateParams, EDITABLE)
def update_customer(account: Account, params: Obj, id_: str) -> Obj:
    return _edit(account, account.get("customer", id_), params)


def _edit(account: Account, customer: Obj, params: Obj) -> Obj:
    cards.check_default(account, params.get("invoice_settings", {}), customer["id"])
    if moved := params.get("balance", customer["balance"]) - customer["balance"]:
        balances.move(
            account, customer, moved, customer.get("currency") or customers.currency_of(account, customer), "adjustment"
        )
    return edit(customer, params, "invoice_settings", *FIELDS)


@routes(
    "POST /v1/customers/{id}/balance_transactions",
    sdk.CustomerBalanceTransactionCreateParams,
    "amount currency description metadata",
)
def create_balance_transaction(account: Account, params: Obj, id_: str) -> Obj:
    moved = balances.move(
        account, account.get("customer", id_), params["amount"], currencies.code(params["currency"]), "adjustment"
    )
    return edit(moved, params, "description")


@routes(
    "GET /v1/customers/{id}/balance_transactions", sdk.CustomerBalanceTransactionListParams, f"{PAGING} created invoice"
)
def list_balance_transactions(account: Account, params: Obj, id_: str) -> Obj:
    owner = account.get_even_deleted("customer", id_)["id"]
    return page(account, "customer_balance_transaction", params, matching(params, "invoice"), owner=owner)


@routes("GET /v1/customers/{id}/balance_transactions/{transaction}", sdk.CustomerBalanceTransactionRetrieveParams)
def retrieve_balance_transaction(account: Account, _: Obj, id_: str, transaction_id: str) -> Obj:
    return _balance_transaction(account, id_, transaction_id)


@routes(
    "POST /v1/customers/{id}/balance_transactions/{transaction}",
    sdk.CustomerBalanceTransactionUpdateParams,
    "description metadata",
)
def update_balance_transaction(account: Account, params: Obj, id_: str, transaction_id: str) -> Obj:
    return edit(_balance_transaction(account, id_, transaction_id), params, "description")


def _balance_transaction(account: Account, customer: str, transaction_id: str) -> Obj:
    transaction = account.get("customer_balance_transaction", transaction_id)
    if transaction["customer"] != customer:
        raise no_such("customer_balance_transaction", transaction_id)
    return transaction


@routes("DELETE /v1/customers/{id}", sdk.CustomerDeleteParams)
def delete_customer(account: Account, _: Obj, id_: str) -> Obj:
    customer = account.get("customer", id_)
    for subscription in cancellations.live_subscriptions(account, id_):
        cancellations.cancel_now(account, subscription)
    for invoice in account.owned("invoice", id_):
        collection.set_auto_advance(account, invoice, False)
    for session in account.owned("checkout.session", id_):
        if session["status"] == "open":
            checkout.expire(account, session)
    account.emit("customer.deleted", customer)
    customer.update(deleted=True, _timers={})
    return customer


@routes("POST /v1/payment_methods/{id}/attach", sdk.PaymentMethodAttachParams, "customer")
def attach_payment_method(account: Account, params: Obj, id_: str) -> Obj:
    return cards.attach(account, id_, customers.named(account, params)["id"])


@routes("GET /v1/payment_methods", sdk.PaymentMethodListParams, f"{PAGING} customer type")
def list_payment_methods(account: Account, params: Obj) -> Obj:
    return page(account, "payment_method", params, matching(params, "type"))


@routes("GET /v1/customers/{id}/payment_methods", sdk.CustomerPaymentMethodListParams, f"{PAGING} type")
def list_customers_payment_methods(account: Account, params: Obj, id_: str) -> Obj:
    return page(account, "payment_method", params, matching(params, "type"), owner=account.get("customer", id_)["id"])


@routes("POST /v1/payment_methods/{id}/detach", sdk.PaymentMethodDetachParams)
def detach_payment_method(account: Account, _: Obj, id_: str) -> Obj:
    return cards.detach(account, account.get("payment_method", id_))
