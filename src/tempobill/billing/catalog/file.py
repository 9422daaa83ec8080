"""Turns a catalogue file into a `Catalog`, or lists everything that is wrong with it."""

import json
import re
import tomllib
from collections import Counter
from decimal import Decimal
from typing import Any, get_args

from tempobill.billing import money
from tempobill.billing.catalog.deal_reader import DEAL_KEYS, DealReader
from tempobill.billing.catalog.plans import (
    INTERVALS,
    MOST_QUANTITY,
    MOST_UNITS,
    AddOnListing,
    Catalog,
    Compute,
    Counts,
    Meter,
    Pack,
    Plan,
    Resets,
)
from tempobill.billing.catalog.toml_table import Fault, Table
from tempobill.billing.problems import SetupError
from tempobill.billing.text import NOT_UNICODE, decode_typed_file, fold, undecodable_line

# Stripe's bound on a trial.
_MOST_TRIAL_DAYS = 730
_WEIGHT_DECIMALS = 18

_PLAN_KEYS = sorted({*Plan.model_fields, *DEAL_KEYS} - {"key", "deal", "further_deals"})
_PACK_KEYS = ["name", "price", "grants", "quantity", "given", "expires_after_months", "expires_after_days"]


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
        self._currencies = self._read_currencies()
        self._meters = {key: self._meter(key, table) for key, table in root.named_tables("meters")}
        self._deal_readers = [DealReader(self._meters, each, self._currencies) for each in self._currencies]

    def catalog(self) -> Catalog:
        root = self._root
        root.require("meters", "[meters.requests]")
        root.require("plans", "[plans.free]")
        root.require("default_plan", 'default_plan = "free"')
        plans = {key: self._plan(key, table) for key, table in root.named_tables("plans")}
        catalog = Catalog(
            currency=self._currencies[0],
            currencies=self._currencies[1:],
            default_plan=root.choice("default_plan", plans, ""),
            meters=self._meters,
            plans=plans,
            packs={key: self._pack(key, table) for key, table in root.named_tables("packs")},
            free_events=root.names("free_events"),
            overage_billing=root.choice("overage_billing", ("invoice", "meter"), "invoice"),
            downgrades=root.choice("downgrades", ("period_end", "refuse"), "period_end"),
            upgrade_allowance=root.choice("upgrade_allowance", ("full", "prorated"), "full"),
            grace_days=root.whole("grace_days", 0, 365),
            review_above={
                currency: reader.cents(root, "review_above")
                for currency, reader in zip(self._currencies, self._deal_readers, strict=True)
                if "review_above" in root
            },
            credits_meter=root.choice("credits_meter", self._meters, "") or None,
            compute=self._compute(root.table("compute")) if "compute" in root else None,
            promotion_codes=root.flag("promotion_codes"),
            automatic_tax=root.flag("automatic_tax"),
        )
        self._check_whole(catalog)
        return catalog

    def _read_currencies(self) -> tuple[str, ...]:
        """The main one comes first."""
        root = self._root
        root.require("currency", 'currency = "usd"')
        main = root.text("currency").lower()
        is_usable = isinstance(root.values.get("currency"), str) and self._is_currency("currency", main)
        further = [
            code for code in map(str.lower, root.names("currencies", '"gbp"')) if self._is_currency("currencies", code)
        ]
        return tuple(dict.fromkeys([main if is_usable else "usd", *further]))

    def _is_currency(self, key: str, code: str) -> bool:
        if reason := money.UNCONFIRMED_CURRENCIES.get(code):
            why = f"{reason}, and how Stripe rounds it is unconfirmed"
            self._root.fault(key, f"{code.upper()} is not supported: {why}. Use another currency.")
        elif code not in money.DECIMALS:
            remedy = 'Use the three-letter code of one that Stripe takes, such as "usd".'
            self._root.fault(key, f'"{code}" is not a known currency. {remedy}')
        return code in money.DECIMALS

    def _meter(self, key: str, table: Table) -> Meter:
        table.allow_only(Meter.model_fields.keys() - {"key", "weights"})
        table.require("resets", 'resets = "monthly"')
        weights = _weights(table.table("events")) if table.holds_table("events") else {}
        meter = Meter(
            key=key,
            name=table.text("name", key),
            resets=table.choice("resets", get_args(Resets), "monthly"),
            events=tuple(dict.fromkeys((key, *(weights if table.holds_table("events") else table.names("events"))))),
            decimals=table.whole("decimals", 0, 9) or 0,
            byok_exempt=table.flag("byok_exempt"),
            counts=table.choice("counts", get_args(Counts), "sum"),
            weights=weights,
            unit=table.choice("unit", ("units", "money"), "units"),
            hidden=table.flag("hidden"),
        )
        most = table.number("most_per_event", decimals=meter.decimals, least=meter.smallest_unit, most=MOST_UNITS)
        if weights and meter.counts == "unique":
            table.fault("events", 'cannot have weights, because each subject counts once. Use counts = "peak".')
        if weights and meter.resets == "never":
            table.fault("events", "cannot have weights in a meter that never resets. Make it a list of names.")
        return meter.model_copy(update={"most_per_event": most})

    def _plan(self, key: str, table: Table) -> Plan:
        table.allow_only(_PLAN_KEYS)
        deal, *further = (reader.deal(table) for reader in self._deal_readers)
        plan = Plan(
            key=key,
            name=table.text("name", key),
            deal=deal,
            further_deals=dict(zip(self._currencies[1:], further, strict=True)),
            description=table.text("description"),
            aliases=table.names("aliases"),
            popular=table.flag("popular"),
            listed=table.flag("listed", default=True),
            trial_days=table.whole("trial_days", 0, _MOST_TRIAL_DAYS) or 0,
            trial_card=table.flag("trial_card", default=True),
            features=_as_json(table.table("features").values),
            resources=_as_json(table.table("resources").values),
            stripe_prices=self._stripe_prices(table),
            addons={name: self._listing(name, addon) for name, addon in table.named_tables("addons")},
        )
        # Imported subscribers and contracts pay for a plan, and so can owe overage, even if it is not sold.
        is_paid_for = plan.adopted_prices or not plan.listed
        for needs_price in ("trial_days",) if is_paid_for else ("overage", "trial_days", "addons"):
            if table.values.get(needs_price) and not table.values.get("price"):
                hint = "" if needs_price == "trial_days" else ' The price may be "0".'
                table.fault(needs_price, f"needs a plan that is paid for. Add a price, or remove it.{hint}")
        if not (plan.trial_card or plan.trial_days):
            table.fault("trial_card", "needs a trial. Add trial_days = 14, or remove it.")
        return plan

    def _listing(self, key: str, table: Table) -> AddOnListing:
        features = _as_json(table.table("features").values)
        return AddOnListing(name=table.text("name", key), features=features, stripe_prices=self._stripe_prices(table))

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
        table.allow_only(_PACK_KEYS)
        if "given" not in table:
            table.require("price", 'price = "9.00"')
        for of_a_sale in ("price", "quantity"):
            if "given" in table and of_a_sale in table:
                table.fault(of_a_sale, "does not go with a pack that is given. Remove one or the other.")
        if "expires_after_months" in table and "expires_after_days" in table:
            table.fault("expires_after_days", "does not go with expires_after_months. Keep one.")
        quantity = table.table("quantity", "least = 5, most = 1000")
        quantity.allow_only(["least", "most"])
        least = quantity.whole("least", 1, MOST_QUANTITY) or 1
        price, *further = (reader.cents(table, "price") for reader in self._deal_readers)
        return Pack(
            key=key,
            name=table.text("name", key),
            price_cents=price,
            further_prices=dict(zip(self._currencies[1:], further, strict=True)),
            grants=self._deal_readers[0].pack_grants(table),
            expires_after_months=table.whole("expires_after_months", 1, 1200),
            expires_after_days=table.whole("expires_after_days", 1, 36_500),
            least=least,
            most=quantity.whole("most", least, MOST_QUANTITY) or (MOST_QUANTITY if "quantity" in table else 1),
            given=table.choice("given", ["signup"], "signup") if "given" in table else None,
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
        self._check_distinct("plans", "Stripe price", [id for plan in plans for id in _stripe_prices_of(plan)])
        self._check_distinct("packs", "name", [fold(key) for key in catalog.packs])
        if catalog.default_plan in catalog.plans_on_sale:
            self._root.fault("default_plan", "has a price, but everyone gets it free. Name a plan without one.")
        if (default := catalog.plans.get(catalog.default_plan)) and default.deal.rollover:
            remedy = "Carried units end with a subscription, so put it on a plan that has a price."
            self._root.fault(f"plans.{default.key}.rollover", f"is not possible on the default plan. {remedy}")

    def _check_distinct(self, key: str, what: str, names: list[str]) -> None:
        for name, count in Counter(names).items():
            if count > 1:
                self._root.fault(key, f'the {what} "{name}" is used {count} times. Keep one.')


def _weights(table: Table) -> dict[str, Decimal]:
    weights = {}
    for event in table:
        table.check_name(event, event)
        if table.holds_table(event):
            inner = next(iter(table.values[event]), "input")
            table.fault(event, f'is a table. A name with a dot needs quotes, as in "{event}.{inner}" = "0.5".')
        else:
            least = Decimal(1).scaleb(-_WEIGHT_DECIMALS)
            weights[event] = table.number(event, decimals=_WEIGHT_DECIMALS, least=least, most=MOST_UNITS) or least
    return weights


def _stripe_prices_of(plan: Plan) -> list[str]:
    return [*plan.stripe_prices, *(price_id for addon in plan.addons.values() for price_id in addon.stripe_prices)]


def _as_json(values: dict[str, Any]) -> dict[str, Any]:
    """Features and resources are handed to the product as JSON, which has no decimals or dates."""

    def convert(value: object) -> float | str:
        return float(value) if isinstance(value, Decimal) and value.is_finite() else str(value)

    return dict(json.loads(json.dumps(values, default=convert)))
