"""Tax on a line: by the tax rates that it or its invoice names, or automatic at one flat rate."""

from collections.abc import Collection
from decimal import Decimal

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model.money import round_half_up

AUTOMATIC_PERCENTAGE = 20


def rates_named(holder: Obj) -> list[str]:
    """Every rate on a subscription, phase, invoice or item, or in the parameters for one."""
    own = [*(holder.get("default_tax_rates") or []), *(holder.get("tax_rates") or [])]
    return own + [rate for item in holder.get("items", []) for rate in rates_named(item)]


def check_rates(account: Account, params: Obj, already_set: Collection[str] = ()) -> None:
    """An archived rate goes on working where it is set, and cannot be set anywhere else."""
    for rate in rates_named(params):
        if not account.get("tax_rate", rate, "tax_rates")["active"] and rate not in already_set:
            raise ApiError(f"The tax rate {rate} is inactive.", param="tax_rates")


def check_one_way(automatic_tax: Obj, rates: list[str]) -> None:
    if automatic_tax["enabled"] and rates:
        raise ApiError("Manual tax rates cannot be used when automatic tax is enabled.", param="tax_rates")


def automatic(net: int, *, inclusive: bool) -> list[Obj]:
    return _levied(net, [{"id": None, "percentage": AUTOMATIC_PERCENTAGE, "inclusive": inclusive}])


def by_rates(account: Account, net: int, rate_ids: list[str]) -> list[Obj]:
    return _levied(net, [account.get("tax_rate", each) for each in rate_ids])


def summed(taxes: list[Obj]) -> list[Obj]:
    """One entry for each rate, the inclusive ones first."""
    by_rate: dict[tuple[str, str | None], Obj] = {}
    for tax in sorted(taxes, key=lambda each: each["tax_behavior"] != "inclusive"):
        key = tax["tax_behavior"], (tax.get("tax_rate_details") or {}).get("tax_rate")
        total = by_rate.setdefault(key, tax | {"amount": 0, "taxable_amount": 0})
        total["amount"] += tax["amount"]
        total["taxable_amount"] += tax["taxable_amount"]
    return list(by_rate.values())


def amount_of(taxes: list[Obj], behavior: str) -> int:
    return sum(tax["amount"] for tax in taxes if tax["tax_behavior"] == behavior)


def _levied(net: int, rates: list[Obj]) -> list[Obj]:
    """Every rate is levied on what is left once the inclusive ones are taken out."""
    divisor = 100 + sum(Decimal(str(rate["percentage"])) for rate in rates if rate["inclusive"])
    amounts = [round_half_up(net * Decimal(str(rate["percentage"])) / divisor) for rate in rates]
    taxable = net - sum(amount for amount, rate in zip(amounts, rates, strict=True) if rate["inclusive"])
    return [
        {
            "amount": amount,
            "tax_behavior": "inclusive" if rate["inclusive"] else "exclusive",
            "tax_rate_details": rate["id"] and {"tax_rate": rate["id"]},
            "taxability_reason": "standard_rated",
            "taxable_amount": taxable,
            "type": "tax_rate_details",
        }
        for amount, rate in zip(amounts, rates, strict=True)
    ]
