"""What applying a catalogue does to the price book: new versions, a description, and reasons to refuse."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

from tempobill.billing.catalog.plans import Catalog, Deal, Plan
from tempobill.billing.catalog.price_book import PlanVersion, PriceBook
from tempobill.billing.catalog.wording import describe_rate
from tempobill.billing.money import show_money
from tempobill.billing.value import Value

_SHOWN_AS = {
    **dict.fromkeys(("further_deals", "further_prices"), "prices"),
    **dict.fromkeys(("least", "most"), "quantity"),
}


@dataclass(frozen=True)
class InUse:
    accounts_by_plan: Mapping[str, int]
    meters: Collection[str]
    has_customers: bool
    currencies: Collection[str] = ()


def revise(old: PriceBook | None, catalog: Catalog) -> PriceBook:
    """Whatever is new in the result has no ids in Stripe yet."""
    kept = old if old and old.catalog.currency == catalog.currency else PriceBook(catalog=catalog)
    versions = list(kept.versions)
    for plan in catalog.plans.values():
        for currency in catalog.all_currencies if plan.deal.prices or plan.adopted_prices else ():
            newest, deal = kept.newest_version(plan.key, currency), plan.deal_in(currency)
            if newest is None or newest.deal != deal:
                number = 1 + max((version.version for version in versions if version.plan == plan.key), default=0)
                versions.append(newest := PlanVersion(plan=plan.key, version=number, deal=deal, currency=currency))
            versions[versions.index(newest)] = _adopting(newest, plan, versions)
    cents = {
        kept.pack_price_key(pack.key, currency): pack.cents_in(currency)
        for pack in catalog.packs_on_sale
        for currency in catalog.all_currencies
    }
    return PriceBook(
        catalog=catalog,
        versions=tuple(versions),
        pack_prices={key: price for key, price in kept.pack_prices.items() if cents.get(key) == price.cents},
        limits_edition=old.limits_edition + (_limits(old.catalog) != _limits(catalog)) if old else 0,
    )


def _adopting(newest: PlanVersion, plan: Plan, versions: list[PlanVersion]) -> PlanVersion:
    """A price stays with the version that first adopted it, since its subscribers keep that version."""
    taken = {price_id for each in versions if each.currency == newest.currency for price_id in each.adopted_price_ids}
    new = {price_id: addon for price_id, addon in plan.adopted_prices.items() if price_id not in taken}
    addons = newest.adopted_addons | {price_id: addon for price_id, addon in new.items() if addon}
    return newest.model_copy(update={"adopted_price_ids": (*newest.adopted_price_ids, *new), "adopted_addons": addons})


def _limits(catalog: Catalog) -> object:
    return {plan.key: plan.deal.limits for plan in catalog.plans.values() if plan.deal.limits}


def objections(old: PriceBook, catalog: Catalog, in_use: InUse) -> Iterator[str]:
    was = old.catalog
    if was.currency != catalog.currency and in_use.has_customers:
        yield f"currency: customers already pay in {was.currency}. Keep it, or start a new database."
    for currency in was.currencies:
        if currency in in_use.currencies and currency not in catalog.all_currencies:
            yield f"currencies: customers already pay in {currency}. Keep it."
    for plan, count in in_use.accounts_by_plan.items():
        if plan not in catalog.plans:
            yield f"plans.{plan}: {count} account(s) have this plan. Keep it; unpriced, it is no longer sold."
    for key in in_use.meters:
        before, after = was.meters.get(key), catalog.meters.get(key)
        if before and not after:
            yield f"meters.{key}: it has usage or unspent packs. Keep it."
        elif before and after and before.resets != after.resets:
            yield f'meters.{key}.resets: it has usage. Keep "{before.resets}", and add a new meter.'
        elif before and after and before.counts != after.counts:
            yield f'meters.{key}.counts: it has usage. Keep "{before.counts}", and add a new meter.'
        elif before and after and after.decimals < before.decimals:
            yield f"meters.{key}.decimals: it has usage. Keep at least {before.decimals}."
    for version in old.versions:
        for plan_now in catalog.plans.values():
            if plan_now.key != version.plan and (moved := plan_now.adopted_prices.keys() & version.adopted_price_ids):
                yield f"plans.{plan_now.key}.stripe_prices: {min(moved)} already stands for the {version.plan} plan."


def describe_revision(old: PriceBook | None, new: PriceBook) -> list[str]:
    catalog, was = new.catalog, old.catalog if old else None
    changes = [
        *_differences("meter", was.meters if was else {}, catalog.meters),
        *_differences("plan", was.plans if was else {}, catalog.plans),
        *_differences("pack", was.packs if was else {}, catalog.packs),
    ]
    if was:
        settings = [name for name in _changed_fields(was, catalog) if name not in ("meters", "plans", "packs")]
        changes += [_setting_changed(name, getattr(catalog, name)) for name in settings]
        if [key for key in was.plans if key in catalog.plans] != [key for key in catalog.plans if key in was.plans]:
            changes.append(f"Rank the plans: {', '.join(catalog.plans)}")
    for plan, currency in product(catalog.plans, catalog.all_currencies):
        before, after = old.newest_version(plan, currency) if old else None, new.newest_version(plan, currency)
        if after and (before is None or (before.version, before.deal) != (after.version, after.deal)):
            keeping = f"; subscribers keep version {before.version}" if before else ""
            changes.append(f"Sell {plan} as version {after.version} ({_terms(after.deal, currency)}){keeping}")
    return changes


def _setting_changed(name: str, value: object) -> str:
    if value in (None, (), {}):
        return f"Remove {name}"
    if isinstance(value, Value | dict):
        return f"Change {name}"
    shown = ", ".join(value) if isinstance(value, tuple) else str(value).lower() if isinstance(value, bool) else value
    return f"Set {name} to {shown}"


def _differences(kind: str, before: Mapping[str, Value], after: Mapping[str, Value]) -> Iterator[str]:
    for key, item in after.items():
        if key not in before:
            yield f"Add the {kind} {key}"
        elif fields := _changed_fields(before[key], item):
            yield f"Change the {kind} {key}: {', '.join(fields)}"
    yield from (f"Remove the {kind} {key}" for key in before if key not in after)


def _changed_fields(before: Value, after: Value) -> list[str]:
    changed = []
    for name in type(after).model_fields:
        was, now = getattr(before, name), getattr(after, name)
        if was != now:
            changed += _changed_fields(was, now) if isinstance(now, Deal) else [_SHOWN_AS.get(name, name)]
    return list(dict.fromkeys(changed))


def _terms(deal: Deal, currency: str) -> str:
    prices = [f"{show_money(cents, currency)} {interval}" for interval, cents in deal.prices.items()]
    addons = [f"the {key} add-on" for key in deal.addons]
    rates = [f"{key} overage at {describe_rate(rate, currency)}" for key, rate in deal.rates.items()]
    credit = [f"{show_money(deal.usage_credit.cents, currency)} of usage included"] if deal.usage_credit else []
    return ", ".join(prices + addons + rates + credit) or "imported subscribers only"
