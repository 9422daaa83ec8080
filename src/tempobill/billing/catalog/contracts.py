"""A contract is a private version of a plan: its deal, with some keys replaced."""

from typing import Any

from tempobill.billing.catalog.deal_reader import DealReader
from tempobill.billing.catalog.plans import Catalog, Deal, Interval
from tempobill.billing.catalog.toml_table import Fault, Table
from tempobill.billing.problems import InvalidRequest


def negotiated(base: Deal, interval: Interval, given: dict[str, Any], catalog: Catalog, currency: str) -> Deal:
    """`given` is written as in the catalogue. What it does not name stays as `base` has it."""
    faults: list[Fault] = []
    table = Table({key: _in_one_currency(value, currency, catalog) for key, value in given.items()}, "", faults)
    reader = DealReader(catalog.meters, currency, [currency])
    if interval not in base.prices:
        table.require("price", f'"price": "1000", because the plan has no {interval} price')
    deal = base.model_copy(
        update={
            "prices": {
                interval: reader.cents(table, "price", may_be_zero=True)
                if "price" in table
                else base.prices.get(interval, 0)
            },
            "included": base.included | reader.allowances(table.table("included")),
            "rates": base.rates | reader.rates(table),
            "usage_credit": reader.usage_credit(table) if "usage_credit" in table else base.usage_credit,
        }
    )
    reader.check_credit(deal, table)
    for key in (key for key, addon in deal.addons.items() if interval not in addon.prices):
        table.fault("interval", f"cannot be {interval}, because the {key} add-on has no {interval} price.")
    if faults:
        raise InvalidRequest.at(faults[0].key, faults[0].message)
    return deal


def _in_one_currency(value: Any, currency: str, catalog: Catalog) -> Any:
    """Money may be copied from the catalogue with all its currencies."""
    if isinstance(value, list):
        return [_in_one_currency(each, currency, catalog) for each in value]
    if not isinstance(value, dict):
        return value
    if currency in value and value.keys() <= set(catalog.all_currencies) - catalog.meters_by_event.keys():
        return value[currency]
    return {key: _in_one_currency(each, currency, catalog) for key, each in value.items()}
