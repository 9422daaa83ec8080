"""A catalogue in words, so that its author can see whether it says what they meant."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from tempobill.billing.catalog.plans import AddOn, Catalog, Deal, Interval, Meter, Pack, Plan
from tempobill.billing.catalog.wording import describe_rate
from tempobill.billing.money import plain, show_money

_WINDOWS = {"monthly": "each month", "daily": "each day", "never": "that an account holds"}
_COUNTED = {"sum": "units", "peak": "each subject's highest quantity", "unique": "distinct subjects"}


def summarize(catalog: Catalog) -> Iterator[tuple[str, list[str]]]:
    """Headings, each with its facts."""
    yield "Meters", [_meter(meter) for meter in catalog.meters.values()]
    for plan in catalog.plans.values():
        yield f"Plan {plan.key}", list(_plan(plan, catalog))
    if catalog.packs:
        yield "Packs", [_pack(pack, catalog) for pack in catalog.packs.values()]
    if guards := list(_guards(catalog)):
        yield "Guards against a wrong bill", guards


def _guards(catalog: Catalog) -> Iterator[str]:
    """Those that are set, and those that are worth setting because a mistaken quantity would be charged."""
    charged = {event for plan in catalog.plans.values() for event in plan.deal.rates}
    for meter in catalog.meters.values():
        if meter.most_per_event:
            yield f"One event of {meter.key} is at most {plain(meter.most_per_event)}"
        elif meter.counts != "unique" and charged.intersection(meter.events):
            yield f"Consider most_per_event for {meter.key}, so that an absurd quantity is refused"
    if catalog.review_above:
        amounts = (show_money(cents, currency) for currency, cents in catalog.review_above.items())
        yield f"A window's overage above {' or '.join(amounts)} waits for approval"
    elif charged:
        cost = ". Overage then goes as invoice items, not by meter" if catalog.overage_billing == "meter" else ""
        yield f"Consider review_above, so that unusually high overage waits for approval{cost}"


def _meter(meter: Meter) -> str:
    counted = "money" if meter.unit == "money" and meter.counts == "sum" else _COUNTED[meter.counts]
    weights = {event: f" at {plain(weight)}" for event, weight in meter.weights.items()}
    events = ", ".join(
        event + weights.get(event, "") for event in meter.events if event != meter.key or event in weights
    )
    return f"{meter.key}: counts {counted} {_WINDOWS[meter.resets]}" + (f", from {events}" if events else "")


def _plan(plan: Plan, catalog: Catalog) -> Iterator[str]:
    deals, main = {currency: plan.deal_in(currency) for currency in catalog.all_currencies}, plan.deal
    if main.prices:
        price = _prices({currency: deal.prices for currency, deal in deals.items()})
        yield price + ("" if plan.listed else ", unlisted")
    else:
        yield "The default" if plan.key == catalog.default_plan else "Not on sale"
    if plan.trial_days:
        yield f"Trial: {plan.trial_days} days, {'with' if plan.trial_card else 'without'} a card"
    yield f"Includes: {_units(main.included)}"
    for key in main.rates:
        rates = (f"{describe_rate(deal.rates[key], currency)} ({currency.upper()})" for currency, deal in deals.items())
        yield f"Overage of {key}: {', or '.join(rates)}"
        yield from _idle_tiers(key, main, catalog)
    if credit := main.usage_credit:
        amounts = (show_money(it.usage_credit.cents, code) for code, it in deals.items() if it.usage_credit)
        yield f"Included spend: {' or '.join(amounts)} a month, on {', '.join(credit.meters) or 'all overage'}"
    for key, addon in main.addons.items():
        price = _prices({currency: deal.addons[key].prices for currency, deal in deals.items()})
        yield f"Add-on {key}: {'; '.join([f'{price} each', *_addon(addon)])}"
    yield from (f"Limit on {limit.meter}: {limit}" for limit in main.limits)
    if main.rollover:
        yield f"Rolls over up to: {_units(main.rollover)}"


def _idle_tiers(key: str, deal: Deal, catalog: Catalog) -> Iterator[str]:
    """People expect `up_to` to count from the first unit of overage."""
    meter = catalog.meter_for(key)
    included = deal.included[meter.key] if meter else None
    for tier in deal.rates[key].tiers:
        if tier.cents and tier.up_to and included and tier.up_to <= included:
            yield f"  Warning: the tier up to {plain(tier.up_to)} is never charged, as up_to counts the allowance too"


def _addon(addon: AddOn) -> Iterator[str]:
    if addon.grants:
        yield f"grants {_units(addon.grants)}"
    if addon.least or addon.most:
        yield f"from {addon.least} to {addon.most}" if addon.most else f"at least {addon.least}"
    if addon.follows:
        yield f"follows the {addon.follows} in use"
    yield "a decrease is credited" if addon.decrease == "credit" else "a decrease waits for the renewal"


def _pack(pack: Pack, catalog: Catalog) -> str:
    price = " or ".join(show_money(pack.cents_in(currency), currency) for currency in catalog.all_currencies)
    facts = [f"{_units(pack.grants)} {'given at sign-up' if pack.given else f'for {price}'}"]
    if pack.most > 1:
        facts.append(f"sold {pack.least} to {pack.most} at a time")
    if lasts := pack.expires_after_days or pack.expires_after_months:
        facts.append(f"expires after {lasts} {'day' if pack.expires_after_days else 'month'}{'s' * (lasts > 1)}")
    return f"{pack.key}: {'; '.join(facts)}"


def _prices(by_currency: Mapping[str, Mapping[Interval, int]]) -> str:
    return ", ".join(
        f"{' or '.join(show_money(prices[interval], currency) for currency, prices in by_currency.items())} {interval}"
        for interval in next(iter(by_currency.values()))
    )


def _units(by_meter: Mapping[str, Decimal | None]) -> str:
    return ", ".join(f"{'unlimited' if units is None else plain(units)} {meter}" for meter, units in by_meter.items())
