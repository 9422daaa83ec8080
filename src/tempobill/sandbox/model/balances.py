"""A customer's balance in each currency, and the transactions that move it. Negative is credit."""

from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.store import Obj


def of(customer: Obj, currency: str) -> int:
    if customer.get("currency", currency) == currency:
        return int(customer["balance"])
    return int(customer.get("_other_balances", {}).get(currency, 0))


def move(account: Account, customer: Obj, amount: int, currency: str, kind: str, **links: str) -> Obj:
    ending = of(customer, currency) + amount
    if customer.setdefault("currency", currency) == currency:
        customer["balance"] = ending
    else:
        customer.setdefault("_other_balances", {})[currency] = ending
    return account.create(
        "customer_balance_transaction",
        id=new_id("cbtxn"),
        amount=amount,
        currency=currency,
        customer=customer["id"],
        ending_balance=ending,
        metadata={},
        type=kind,
        **links,
    )
