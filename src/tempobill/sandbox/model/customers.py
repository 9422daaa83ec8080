"""Making and finding a customer."""

import secrets

from tempobill.sandbox.core.books import Books, new_id
from tempobill.sandbox.core.errors import missing
from tempobill.sandbox.core.store import Obj


def create(books: Books) -> Obj:
    return books.create(
        "customer",
        id=new_id("cus"),
        balance=0,
        invoice_prefix=secrets.token_hex(4).upper(),
        invoice_settings={"default_payment_method": None},
        metadata={},
        tax_exempt="none",
        _invoices_numbered=0,
    )


def named(books: Books, params: Obj) -> Obj:
    if "customer" not in params:
        raise missing("customer")
    return books.get("customer", params["customer"], "customer")


def currency_of(books: Books, customer: Obj) -> str:
    """For a call that names none: that of the latest invoice, else that of the balance."""
    latest = next(books.store.select("invoice", owner=customer["id"]), customer)
    return str(latest.get("currency", "usd"))
