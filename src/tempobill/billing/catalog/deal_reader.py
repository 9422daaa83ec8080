"""Reads the keys that say what a plan costs and gives, in one currency. Catalogue files and contracts share them."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import get_args

from tempobill.billing import money
from tempobill.billing.catalog.limits import Each, Limit, parse_period
from tempobill.billing.catalog.plans import (
    INTERVALS,
    MOST_QUANTITY,
    MOST_UNITS,
    AddOn,
    AddOnListing,
    Allowances,
    Deal,
    Interval,
    Meter,
)
from tempobill.billing.catalog.rates import RATE_DECIMALS, Rate, Tier, UsageCredit
from tempobill.billing.catalog.toml_table import Table, suggest
from tempobill.billing.text import fold

DEAL_KEYS = ("price", "included", "overage", "usage_credit", "addons", "limits", "rollover")

# Stripe's bounds on an amount, and on a subscription's items beside the plan's own.
_MOST_CENTS = 99_999_999
_MOST_ADDONS = 19
_ADDON_KEYS = sorted({*AddOn.model_fields, *AddOnListing.model_fields, "price"} - {"prices"})
_TIERS = '{ up_to = 1000, price = "0.02" }, { price = "0.01" }'


class DealReader:
    def __init__(self, meters: Mapping[str, Meter], currency: str, required: Sequence[str]) -> None:
        """All money must be given in each of the `required` currencies."""
        self._meters = meters
        self._currency = currency
        self._required = required
        self._some_meter = next(iter(meters), "requests")

    def deal(self, plan: Table) -> Deal:
        included = plan.table("included", f"{self._some_meter} = 100")
        for key in self._meters:
            included.require(key, f'{key} = 0, or {key} = "unlimited"')
        prices = self._prices(plan, may_be_zero=any(plan.values.get(key) for key in ("overage", "addons")))
        deal = Deal(
            prices=prices,
            included=self.allowances(included),
            rates=self.rates(plan),
            usage_credit=self.usage_credit(plan),
            addons={key: self._addon(table, prices) for key, table in plan.named_tables("addons")},
            limits=tuple(filter(None, map(self._limit, plan.tables("limits", self._limit_example)))),
            rollover=self._rollover(plan.table("rollover", f"{self._some_meter} = 1000")),
        )
        self.check_credit(deal, plan)
        self._check_addons(deal, plan)
        return deal

    def cents(self, table: Table, key: str, *, may_be_zero: bool = False) -> int:
        return int(self._money(table, key, least_cents=0 if may_be_zero else 1))

    def allowances(self, table: Table) -> Allowances:
        table.allow_only(self._meters, "a meter")
        return {
            key: None if fold(str(table.values[key])) == "unlimited" else _units(table, key, meter)
            for key, meter in self._meters.items()
            if key in table
        }

    def rates(self, plan: Table) -> dict[str, Rate]:
        table = plan.table("overage", f'{self._some_meter} = "0.05"')
        meters = {event: meter for meter in self._meters.values() for event in meter.events}
        table.allow_only(meters, "a meter or an event")
        return {key: self._rate(table, key, meters[key]) for key in table if key in meters}

    def usage_credit(self, plan: Table) -> UsageCredit | None:
        if "usage_credit" not in plan:
            return None
        if self._holds_money(plan, "usage_credit"):
            credit = UsageCredit(cents=self.cents(plan, "usage_credit", may_be_zero=True))
        else:
            table = plan.table("usage_credit")
            table.allow_only(["amount", "meters"])
            table.require("amount", 'amount = "20"')
            named = table.names("meters", f'"{self._some_meter}"')
            for unknown in (key for key in named if key not in self._meters):
                table.fault("meters", f'"{unknown}" is not a meter. {suggest(unknown, self._meters)}')
            meters = tuple(key for key in named if key in self._meters)
            credit = UsageCredit(cents=self.cents(table, "amount", may_be_zero=True), meters=meters)
        return credit if credit.cents else None

    def check_credit(self, deal: Deal, plan: Table) -> None:
        priced = (key for key, meter in self._meters.items() if not deal.rates.keys().isdisjoint(meter.events))
        if deal.usage_credit and not any(map(deal.usage_credit.covers, priced)):
            plan.fault("usage_credit", "has no overage to pay for. Give its meters a rate, or remove it.")

    def pack_grants(self, pack: Table) -> dict[str, Decimal]:
        table = pack.table("grants", example := f"{self._some_meter} = 50")
        if not table.values:
            pack.fault("grants", f"is missing or empty. Add it, such as: grants = {{ {example} }}")
        grants = self._grants(table)
        for key in grants:
            if self._meters[key].resets == "never":
                table.fault(key, "is a meter that never resets, so a pack cannot top it up. Remove it.")
        return grants

    def _holds_money(self, table: Table, key: str) -> bool:
        """And not a table of other keys, such as a rate's."""
        return not table.holds_table(key) or any(name.lower() in money.DECIMALS for name in table.values[key])

    def _money(self, table: Table, key: str, *, least_cents: int, decimals: int = 0) -> Decimal:
        """In cents, with up to so many decimals."""
        currency = self._currency
        if table.holds_table(key):
            table, key = table.table(key).in_lower_case(), currency
            for code in (code for code in table if code not in self._required):
                remedy = "Add it to `currencies`." if code in money.DECIMALS else suggest(code, self._required)
                table.fault(code, f"is not one of the catalogue's currencies. {remedy}")
            table.require(currency, f'{currency} = "10"')
        elif key in table and len(self._required) > 1:
            example = ", ".join(f'{each} = "10"' for each in self._required)
            table.fault(key, f"needs an amount in each currency. Write {key} = {{ {example} }}.")
            return money.ZERO
        least, most = money.to_major(least_cents, currency), money.to_major(_MOST_CENTS, currency)
        amount = table.number(key, decimals=money.DECIMALS[currency] + decimals, least=least, most=most)
        return money.to_minor(amount or money.ZERO, currency)

    def _prices(self, owner: Table, *, may_be_zero: bool) -> dict[Interval, int]:
        table = owner.table("price", 'monthly = "19.99"')
        if table.values and all(key.lower() in money.DECIMALS for key in table):
            amounts = ", ".join(f'{each} = "10"' for each in self._required)
            owner.fault("price", f"needs the interval first. Write price = {{ monthly = {{ {amounts} }} }}.")
        else:
            table.allow_only(INTERVALS, "an interval")
        return {each: self.cents(table, each, may_be_zero=may_be_zero) for each in INTERVALS if each in table}

    def _rate(self, overage: Table, key: str, meter: Meter) -> Rate:
        if meter.resets == "never":
            overage.fault(key, "is a meter that never resets, so it is sold as an add-on. Remove the rate.")
        if isinstance(overage.values[key], list):
            overage.fault(key, f"is a list. For tiers, write {key} = {{ tiers = [{_TIERS}] }}.")
            return Rate(tiers=(Tier(cents=money.ZERO),))
        if self._holds_money(overage, key):
            return Rate(tiers=(Tier(cents=self._unit_price(overage, key)),))
        table = overage.table(key)
        modes = [name for name in table if name in ("mode", "tiers_mode", "tier_mode", "volume")]
        for name in modes:
            table.fault(name, "is not a known key. Tiers are always graduated: no unit reprices an earlier one.")
        table.allow_only(["price", "tiers", "per", "round"], but=modes)
        if ("price" in table) == ("tiers" in table):
            overage.fault(key, f'needs one of price and tiers. Write {{ price = "2" }} or {{ tiers = [{_TIERS}] }}.')
        tiers = self._tiers(table, meter) if "tiers" in table else ()
        return Rate(
            tiers=tiers or (Tier(cents=self._unit_price(table, "price")),),
            per=_units(table, "per", meter, least=meter.smallest_unit) or Decimal(1),
            rounds_up=table.choice("round", ["up"], "") == "up",
        )

    def _unit_price(self, table: Table, key: str) -> Decimal:
        return self._money(table, key, least_cents=0, decimals=RATE_DECIMALS)

    def _tiers(self, rate: Table, meter: Meter) -> tuple[Tier, ...]:
        tables, tiers = rate.tables("tiers", _TIERS), list[Tier]()
        if rate.values["tiers"] == []:
            rate.fault("tiers", f"is empty. Write tiers = [{_TIERS}].")
        if meter.resets == "daily":
            rate.fault("tiers", "needs a meter that resets monthly, since overage is billed by the month. Use a price.")
        for table in tables:
            table.allow_only(["up_to", "price"])
            table.require("price", 'price = "0.01"')
            if table is not tables[-1]:
                table.require("up_to", "up_to = 1000")
            elif "up_to" in table:
                table.fault("up_to", "must be left out of the last tier. To stop use there, add it to `limits`.")
            up_to = None if table is tables[-1] else _units(table, "up_to", meter, least=meter.smallest_unit) or None
            if up_to and tiers and up_to <= (tiers[-1].up_to or 0):
                table.fault("up_to", "must be above that of the tier before. It counts from the window's first unit.")
            tiers.append(Tier(cents=self._unit_price(table, "price"), up_to=up_to))
        return tuple(tiers)

    def _grants(self, table: Table) -> dict[str, Decimal]:
        table.allow_only(self._meters, "a meter")
        meters = (self._meters[key] for key in table if key in self._meters)
        return {meter.key: _units(table, meter.key, meter, least=meter.smallest_unit) for meter in meters}

    def _addon(self, table: Table, plan_prices: dict[Interval, int]) -> AddOn:
        table.allow_only(_ADDON_KEYS)
        table.require("price", 'price = { monthly = "12" }')
        least = table.whole("least", 0, MOST_QUANTITY) or 0
        addon = AddOn(
            prices=self._prices(table, may_be_zero=False),
            grants=self._grants(table.table("grants", f"{self._some_meter} = 1")),
            least=least,
            most=table.whole("most", max(least, 1), MOST_QUANTITY),
            follows=table.choice("follows", self._meters, "") or None,
            decrease=table.choice("decrease", ("renewal", "credit"), "renewal"),
        )
        for interval in plan_prices if addon.prices or table.values.get("price") == {} else ():
            table.table("price").require(interval, f'{interval} = "12", because the plan is sold {interval}')
        if meter := self._meters.get(addon.follows or ""):
            if meter.resets != "never":
                table.fault("follows", f'needs a meter with resets = "never", and {meter.key} resets {meter.resets}.')
            elif meter.key not in addon.grants:
                table.fault("grants", f"must say how many {meter.key} one covers. Add {meter.key} = 1.")
        return addon

    def _check_addons(self, deal: Deal, plan: Table) -> None:
        if len(deal.addons) > _MOST_ADDONS:
            plan.fault("addons", f"has {len(deal.addons)}, and Stripe takes {_MOST_ADDONS} beside the plan.")
        for key, addon in deal.addons.items():
            for other, rival in deal.addons.items():
                if other != key and addon.follows in rival.grants:
                    remedy = "Only that one can grant them."
                    plan.fault(f"addons.{other}.grants", f"has {addon.follows}, which {key} follows. {remedy}")

    @property
    def _limit_example(self) -> str:
        return f'{{ meter = "{self._some_meter}", most = 100, per = "day" }}'

    def _limit(self, table: Table) -> Limit | None:
        table.allow_only(["meter", "most", "per", "each"])
        for key, example in (("meter", f'"{self._some_meter}"'), ("most", "100"), ("per", '"day"')):
            table.require(key, f"{key} = {example}")
        meter = self._meters.get(table.choice("meter", self._meters, ""))
        if meter and meter.resets == "never":
            table.fault("meter", "never resets, so its allowance is its limit. Use `included`, or an add-on's `most`.")
        try:
            per = parse_period(str(table.values.get("per", "day")))
        except ValueError as fault:
            table.fault("per", f"{fault}.")
            return None
        each = table.choice("each", get_args(Each), "account")
        return Limit(meter=meter.key, most=_units(table, "most", meter), per=per, each=each) if meter else None

    def _rollover(self, table: Table) -> dict[str, Decimal]:
        rollover = self._grants(table)
        for key in rollover:
            if self._meters[key].resets != "monthly":
                table.fault(key, "needs a meter that resets monthly. Remove it.")
        return rollover


def _units(table: Table, key: str, meter: Meter, least: Decimal = money.ZERO) -> Decimal:
    return table.number(key, decimals=meter.decimals, least=least, most=MOST_UNITS) or money.ZERO
