"""Discounts, tax and totals over a list of lines."""

from collections import Counter

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import discounts, taxes


def add_up(account: Account, lines: list[Obj], discount_ids: list[str], terms: Obj) -> Obj:
    """Writes each line's discounts and tax on it, taxing as `terms` does, and returns the totals."""
    discounts.take_off(account, lines, discount_ids)
    for line in lines:
        net = discounts.net(line)
        line["subtotal"] = line["amount"]
        if terms["automatic_tax"]["enabled"]:
            line["taxes"] = taxes.automatic(net, inclusive=line.get("_tax_inclusive", False))
        else:
            line["taxes"] = taxes.by_rates(account, net, rates_of(line, terms))
    return of_lines(lines, discount_ids)


def rates_of(line: Obj, terms: Obj) -> list[str]:
    return line.get("_tax_rates") or terms.get("default_tax_rates") or []


def of_lines(lines: list[Obj], discount_ids: list[str]) -> Obj:
    """Under an invoice's field names. The subtotal is net of every discount but the invoice's own."""
    taken: Counter[str] = Counter()
    for line in lines:
        for each in line["discount_amounts"]:
            taken[each["discount"]] += each["amount"]
    taken.update(dict.fromkeys(discount_ids, 0))
    levied = taxes.summed([tax for line in lines for tax in line["taxes"]])
    included = taxes.amount_of(levied, "inclusive")
    net = sum(map(discounts.net, lines))
    subtotal = net + sum(taken[each] for each in set(discount_ids))
    return {
        "subtotal": subtotal,
        "subtotal_excluding_tax": subtotal - included,
        "total": net + taxes.amount_of(levied, "exclusive"),
        "total_discount_amounts": [{"amount": amount, "discount": each} for each, amount in taken.items()],
        "total_excluding_tax": net - included,
        "total_taxes": levied,
    }


def amount_of(entries: list[Obj]) -> int:
    return sum(entry["amount"] for entry in entries)
