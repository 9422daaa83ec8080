"""Turns a catalogue file into a `Catalog`, or lists everything that is wrong with it."""

import json
import re
import tomllib
from collections import Counter
from decimal import Decimal
from typing import Any, get_args

from tempobill.billing import money
from tempobill.billing.catalog.plans import (
    INTERVALS,
    MOST_UNITS,
    Allowances,
    Catalog,
    Compute,
    Deal,
    Interval,
    Meter,
    Pack,
    Plan,
    Resets,
)
from tempobill.billing.catalog.toml_table import Fault, Table
from tempobill.billing.problems import SetupError
from tempobill.billing.text import NOT_UNICODE, decode_typed_file, fold, undecodable_line

# Stripe's bounds on an amount, on the decimals of a unit price, and on a trial.
_MOST_CENTS = 99_999_999
_RATE_DECIMALS = 12
_MOST_TRIAL_DAYS = 730

_PLAN_KEYS = [*(Plan.model_fields.keys() - {"key", "deal"}), "price", "included", "overage"]


class CatalogError(SetupError):
    def __init__(self, source: str, faults: list[Fault]) -> None:
        super().__init__("\n".join(f"{source}: {fault.key}: {fault.message}" for fault in faults))
        self.faults = faults


def parse_catalog(content: bytes, source: str) -> Catalog:
    faults: list[Fault] = []
    catalog = _CatalogReader(Table(_parse_toml(content, source), "", faults)).catalog()
    if faults:
        raise CatalogError(source, faults)
    return catalog


def _parse_toml(content: bytes, source: str) -> dict[str, Any]:
    try:
        text = decode_typed_file(content)
        return tomllib.loads(text, parse_float=Decimal)
    except UnicodeDecodeError as error:
        raise CatalogError(source, [Fault(f"line {undecodable_line(error)}", NOT_UNICODE)]) from None
    except tomllib.TOMLDecodeError as error:
        raise CatalogError(source, [_syntax_fault(text, str(error))]) from None


def _syntax_fault(text: str, error: str) -> Fault:
    lines = text.split("\n")
    position = re.search(r"at line (\d+)", error)
    number = int(position[1]) if position else len(lines)
    line = lines[number - 1].strip()
    if re.search("twice|overwrite|Duplicate", error):
        remedy = "It repeats a key or a heading. Keep one."
    elif line.startswith("```"):
        remedy = "Remove the Markdown fence."
    elif re.search(r"[\u2018\u2019\u201c\u201d\u201e]", line):
        remedy = "Replace the curly quotes with straight ones."
    elif re.search(r"[\u00a0\u200b\u202f\ufeff]", line):
        remedy = "It holds an invisible or non-breaking space. Type the line again."
    elif re.search(r"\d,\d", line):
        remedy = "A comma in a number is ambiguous. Write 1999 or 19.99."
    else:
        remedy = "Check its quotes, commas and brackets."
    return Fault(f"line {number}", f"`{line[:200]}` is not valid TOML: {error}. {remedy}")


class _CatalogReader:
    def __init__(self, root: Table) -> None:
        self._root = root
        root.allow_only(Catalog.model_fields)
        self._currency = self._read_currency()
        self._meters = {key: self._meter(key, table) for key, table in root.named_tables("meters")}
        self._some_meter = next(iter(self._meters), "requests")

    def catalog(self) -> Catalog:
        root = self._root
        root.require("meters", "[meters.requests]")
        root.require("plans", "[plans.free]")
        root.require("default_plan", 'default_plan = "free"')
        plans = {key: self._plan(key, table) for key, table in root.named_tables("plans")}
        catalog = Catalog(
            currency=self._currency,
            default_plan=root.choice("default_plan", plans, ""),
            meters=self._meters,
            plans=plans,
            packs={key: self._pack(key, table) for key, table in root.named_tables("packs")},
            free_events=root.names("free_events"),
            overage_billing=root.choice("overage_billing", ("invoice", "meter"), "invoice"),
            downgrades=root.choice("downgrades", ("period_end", "refuse"), "period_end"),
            grace_days=root.whole("grace_days", 0, 365),
            credits_meter=root.choice("credits_meter", self._meters, "") or None,
            compute=self._compute(root.table("compute")) if "compute" in root else None,
            promotion_codes=root.flag("promotion_codes"),
            automatic_tax=root.flag("automatic_tax"),
        )
        self._check_whole(catalog)
        return catalog

    def _read_currency(self) -> str:
        self._root.require("currency", 'currency = "usd"')
        currency = self._root.text("currency").lower()
        if currency in money.DECIMALS:
            return currency
        if reason := money.UNCONFIRMED_CURRENCIES.get(currency):
            why = f"{reason}, and how Stripe rounds it is unconfirmed"
            self._root.fault("currency", f"{currency.upper()} is not supported: {why}. Use another currency.")
        elif isinstance(self._root.values.get("currency"), str):
            remedy = 'Use the three-letter code of one that Stripe takes, such as "usd".'
            self._root.fault("currency", f'"{currency}" is not a known currency. {remedy}')
        return "usd"

    def _meter(self, key: str, table: Table) -> Meter:
        table.allow_only(Meter.model_fields.keys() - {"key"})
        table.require("resets", 'resets = "monthly"')
        return Meter(
            key=key,
            name=table.text("name", key),
            resets=table.choice("resets", get_args(Resets), "monthly"),
            events=tuple(dict.fromkeys((key, *table.names("events")))),
            decimals=table.whole("decimals", 0, 9) or 0,
            byok_exempt=table.flag("byok_exempt"),
        )

    def _plan(self, key: str, table: Table) -> Plan:
        table.allow_only(sorted(_PLAN_KEYS))
        deal = Deal(
            prices=self._prices(table.table("price", 'monthly = "19.99"')),
            included=self._allowances(table.table("included", f"{self._some_meter} = 100")),
            rates=self._rates(table.table("overage", f'{self._some_meter} = "0.05"')),
        )
        # Imported subscribers pay for a plan, and so can owe overage, even if it is no longer sold.
        for needs_price in ("trial_days",) if table.values.get("stripe_prices") else ("overage", "trial_days"):
            if table.values.get(needs_price) and not table.values.get("price"):
                table.fault(needs_price, "needs a plan that is paid for. Add a price, or remove it.")
        return Plan(
            key=key,
            name=table.text("name", key),
            deal=deal,
            description=table.text("description"),
            aliases=table.names("aliases"),
            popular=table.flag("popular"),
            trial_days=table.whole("trial_days", 0, _MOST_TRIAL_DAYS) or 0,
            features=_as_json(table.table("features").values),
            resources=_as_json(table.table("resources").values),
            stripe_prices=self._stripe_prices(table),
        )

    def _price(self, table: Table, key: str) -> int:
        least, most = money.to_major(1, self._currency), money.to_major(_MOST_CENTS, self._currency)
        price = table.number(key, decimals=money.DECIMALS[self._currency], least=least, most=most)
        return int(money.to_minor(price or money.ZERO, self._currency))

    def _prices(self, table: Table) -> dict[Interval, int]:
        table.allow_only(INTERVALS, "an interval")
        return {interval: self._price(table, interval) for interval in INTERVALS if interval in table}

    def _allowances(self, table: Table) -> Allowances:
        table.allow_only(self._meters, "a meter")
        included: Allowances = {}
        for key, meter in self._meters.items():
            table.require(key, f'{key} = 0, or {key} = "unlimited"')
            unlimited = fold(str(table.values.get(key))) == "unlimited"
            included[key] = None if unlimited else _units(table, meter)
        return included

    def _rates(self, table: Table) -> dict[str, Decimal]:
        meters = {event: meter for meter in self._meters.values() for event in meter.events}
        table.allow_only(meters, "a meter or an event")
        decimals = _RATE_DECIMALS + money.DECIMALS[self._currency]
        most = money.to_major(_MOST_CENTS, self._currency)
        rates = {}
        for key in filter(meters.__contains__, table):
            if meters[key].resets == "never":
                table.fault(key, "is a meter that never resets, so it has no overage. Remove the rate.")
            rate = table.number(key, decimals=decimals, least=0, most=most)
            rates[key] = money.to_minor(rate or money.ZERO, self._currency)
        return rates

    def _stripe_prices(self, plan: Table) -> tuple[str, ...]:
        if not isinstance(plan.values.get("stripe_prices"), dict):
            return plan.names("stripe_prices")
        by_interval = plan.table("stripe_prices")
        by_interval.allow_only(INTERVALS, "an interval")
        prices: list[str] = []
        for interval, listed in by_interval.values.items():
            prices += by_interval.names(interval) if isinstance(listed, list) else [by_interval.text(interval)]
        return tuple(prices)

    def _pack(self, key: str, table: Table) -> Pack:
        table.allow_only(["name", "price", "grants", "expires_after_months"])
        table.require("price", 'price = "9.00"')
        example = f"{self._some_meter} = 50"
        grants = table.table("grants", example)
        grants.allow_only(self._meters, "a meter")
        if not grants.values:
            table.fault("grants", f"is missing or empty. Add it, such as: grants = {{ {example} }}")
        meters = [self._meters[key] for key in grants if key in self._meters]
        for meter in meters:
            if meter.resets == "never":
                grants.fault(meter.key, "is a meter that never resets, so a pack cannot top it up. Remove it.")
        return Pack(
            key=key,
            name=table.text("name", key),
            price_cents=self._price(table, "price"),
            grants={meter.key: _units(grants, meter, least=Decimal(1).scaleb(-meter.decimals)) for meter in meters},
            expires_after_months=table.whole("expires_after_months", 1, 1200),
        )

    def _compute(self, table: Table) -> Compute:
        table.allow_only(Compute.model_fields)
        table.require("tokens", 'tokens = "tokens"')
        table.require("cost", 'cost = "cost_usd"')
        compute = Compute(
            tokens=table.choice("tokens", self._meters, ""),
            cost=table.choice("cost", self._meters, ""),
            warn_at_percent=table.whole("warn_at_percent", 1, 100) or 80,
            throttle_at_percent=table.whole("throttle_at_percent", 1, 100) or 95,
        )
        if compute.warn_at_percent > compute.throttle_at_percent:
            table.fault("warn_at_percent", "is above throttle_at_percent. Lower it.")
        return compute

    def _check_whole(self, catalog: Catalog) -> None:
        plans = catalog.plans.values()
        events = [event for meter in catalog.meters.values() for event in meter.events]
        self._check_distinct("meters", "event", [*events, *catalog.free_events])
        self._check_distinct("plans", "name", [fold(n) for plan in plans for n in (plan.key, *plan.aliases)])
        self._check_distinct("plans", "Stripe price", [id for plan in plans for id in plan.stripe_prices])
        self._check_distinct("packs", "name", [fold(key) for key in catalog.packs])
        if catalog.default_plan in catalog.plans_on_sale:
            self._root.fault("default_plan", "has a price, but everyone gets it free. Name a plan without one.")

    def _check_distinct(self, key: str, what: str, names: list[str]) -> None:
        for name, count in Counter(names).items():
            if count > 1:
                self._root.fault(key, f'the {what} "{name}" is used {count} times. Keep one.')


def _units(table: Table, meter: Meter, least: Decimal = money.ZERO) -> Decimal:
    return table.number(meter.key, decimals=meter.decimals, least=least, most=MOST_UNITS) or money.ZERO


def _as_json(values: dict[str, Any]) -> dict[str, Any]:
    """Features and resources are handed to the product as JSON, which has no decimals or dates."""

    def convert(value: object) -> float | str:
        return float(value) if isinstance(value, Decimal) and value.is_finite() else str(value)

    return dict(json.loads(json.dumps(values, default=convert)))
