"""What applying a catalogue does to the price book: new versions, a description, and reasons to refuse."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from tempobill.billing.catalog.plans import Catalog, Deal, Plan
from tempobill.billing.catalog.price_book import PlanVersion, PriceBook
from tempobill.billing.money import plain, show_money, to_major
from tempobill.billing.value import Value


@dataclass(frozen=True)
class InUse:
    accounts_by_plan: Mapping[str, int]
    meters: Collection[str]
    has_customers: bool


def revise(old: PriceBook | None, catalog: Catalog) -> PriceBook:
    """Whatever is new in the result has no ids in Stripe yet."""
    kept = old if old and old.catalog.currency == catalog.currency else PriceBook(catalog=catalog)
    versions = list(kept.versions)
    for plan in catalog.plans.values():
        newest = kept.newest_version(plan.key)
        if not (plan.deal.prices or plan.stripe_prices):
            continue
        if newest is None or newest.deal != plan.deal:
            newest = PlanVersion(plan=plan.key, version=newest.version + 1 if newest else 1, deal=plan.deal)
            versions.append(newest)
        # A price stays with the version that first adopted it, since its subscribers keep that version.
        adopted = {price_id for version in versions for price_id in version.adopted_price_ids}
        adopting = (*newest.adopted_price_ids, *(price for price in plan.stripe_prices if price not in adopted))
        versions[versions.index(newest)] = newest.model_copy(update={"adopted_price_ids": adopting})
    pack_prices = {
        key: price
        for key, price in kept.pack_prices.items()
        if key in catalog.packs and catalog.packs[key].price_cents == price.cents
    }
    return PriceBook(catalog=catalog, versions=tuple(versions), pack_prices=pack_prices)


def objections(old: PriceBook, catalog: Catalog, in_use: InUse) -> Iterator[str]:
    was = old.catalog
    if was.currency != catalog.currency and in_use.has_customers:
        yield f"currency: customers already pay in {was.currency}. Keep it, or start a new database."
    for plan, count in in_use.accounts_by_plan.items():
        if plan not in catalog.plans:
            yield f"plans.{plan}: {count} account(s) have this plan. Keep it; unpriced, it is no longer sold."
    for key in in_use.meters:
        before, after = was.meters.get(key), catalog.meters.get(key)
        if before and not after:
            yield f"meters.{key}: it has usage or unspent packs. Keep it."
        elif before and after and before.resets != after.resets:
            yield f'meters.{key}.resets: it has usage. Keep "{before.resets}", and add a new meter.'
        elif before and after and after.decimals < before.decimals:
            yield f"meters.{key}.decimals: it has usage. Keep at least {before.decimals}."
    for version in old.versions:
        for plan_now in catalog.plans.values():
            if plan_now.key != version.plan and (moved := set(plan_now.stripe_prices) & set(version.adopted_price_ids)):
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
    for plan in catalog.plans.values():
        before, after = old.newest_version(plan.key) if old else None, new.newest_version(plan.key)
        if after and (before is None or (before.version, before.deal) != (after.version, after.deal)):
            keeping = f"; subscribers keep version {before.version}" if before else ""
            changes.append(f"Sell {plan.key} as version {after.version} ({_terms(plan, catalog.currency)}){keeping}")
    return changes


def _setting_changed(name: str, value: object) -> str:
    if value is None or value == ():
        return f"Remove {name}"
    if isinstance(value, Value):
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
            changed += _changed_fields(was, now) if isinstance(now, Deal) else [name]
    return changed


def _terms(plan: Plan, currency: str) -> str:
    prices = [f"{show_money(cents, currency)} {interval}" for interval, cents in plan.deal.prices.items()]
    rates = [f"{key} overage at {plain(to_major(cents, currency))}" for key, cents in plan.deal.rates.items()]
    return ", ".join(prices + rates) or "imported subscribers only"
