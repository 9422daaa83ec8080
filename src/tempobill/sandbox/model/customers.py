"""Making and finding a customer."""

import secrets

from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.errors import missing
from tempobill.sandbox.core.store import Obj


def create(account: Account) -> Obj:
    return account.create(
        "customer",
        id=new_id("cus"),
        balance=0,
        invoice_prefix=secrets.token_hex(4).upper(),
        invoice_settings={"default_payment_method": None},
        metadata={},
        tax_exempt="none",
        _invoices_numbered=0,
    )


def named(account: Account, params: Obj) -> Obj:
    if "customer" not in params:
        raise missing("customer")
    return account.get("customer", params["customer"], "customer")


def currency_of(account: Account, customer: Obj) -> str:
    """For a call that names none: that of the latest invoice, else that of the balance."""
    latest = next(account.store.select("invoice", owner=customer["id"]), customer)
    return str(latest.get("currency", "usd"))
