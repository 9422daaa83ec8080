"""What is on sale, and what a deal costs."""

import orjson

from tempobill.api import answers
from tempobill.api.envelope import REQUEST_ID, to_json
from tempobill.billing.catalog.limits import Limit
from tempobill.billing.catalog.plans import AddOn, Catalog, Deal, Pack, Plan
from tempobill.billing.catalog.rates import Rate
from tempobill.billing.money import ZERO, to_major

_written: dict[tuple[str, str], tuple[Catalog, dict[str, orjson.Fragment]]] = {}


def on_sale(catalog: Catalog, current_plan: str | None, currency: str | None = None) -> answers.Plans:
    currency = currency or catalog.currency
    return answers.Plans(
        plans=[_plan(plan, currency, current_plan) for plan in catalog.plans.values() if plan.listed],
        packs=[_pack(pack, currency) for pack in catalog.packs_on_sale],
        current_plan=current_plan,
        currencies=list(catalog.all_currencies),
    )


def on_sale_as_json(catalog: Catalog, current_plan: str, currency: str) -> dict[str, object]:
    """The same, for a hot route. It changes only with the catalogue, and costs more to write than all else there."""
    known, written = _written.get((current_plan, currency), (None, {}))
    if known is not catalog:
        fields = on_sale(catalog, current_plan, currency).model_dump(exclude={"request_id"})
        written = {name: orjson.Fragment(to_json(value)) for name, value in fields.items()}
        _written[current_plan, currency] = catalog, written
    return {"request_id": REQUEST_ID.get(), **written}


def pricing(plan: Plan, deal: Deal, currency: str) -> answers.Pricing:
    prices = {interval: to_major(cents, currency) for interval, cents in deal.prices.items()}
    credit = deal.usage_credit
    return answers.Pricing(
        currency=currency,
        price_monthly=prices.get("monthly"),
        price_yearly=prices.get("yearly"),
        limits=deal.included,
        overage={
            key: to_major(rate.cents_after(deal.included.get(key) or ZERO), currency)
            for key, rate in deal.rates.items()
        },
        rates={key: _rate(rate, currency) for key, rate in deal.rates.items()},
        usage_credit=answers.UsageCredit(amount=to_major(credit.cents, currency), meters=list(credit.meters))
        if credit
        else None,
        addons=[_addon(key, addon, plan, currency) for key, addon in deal.addons.items()],
        usage_limits=list(map(limit, deal.limits)),
        rollover=deal.rollover,
    )


def limit(wall: Limit) -> answers.UsageLimit:
    return answers.UsageLimit.model_validate(wall, from_attributes=True)


def _plan(plan: Plan, currency: str, current_plan: str | None) -> answers.Plan:
    return answers.Plan(
        **dict(pricing(plan, plan.deal_in(currency), currency)),
        tier=plan.key,
        display_name=plan.name,
        description=plan.description,
        features=plan.features,
        resources=plan.resources,
        trial_days=plan.trial_days,
        trial_card=plan.trial_card,
        self_service=bool(plan.deal.prices),
        is_current=plan.key == current_plan,
        is_popular=plan.popular,
    )


def _rate(rate: Rate, currency: str) -> answers.Rate:
    tiers = [answers.Tier(up_to=tier.up_to, price=to_major(tier.cents, currency)) for tier in rate.tiers]
    return answers.Rate(tiers=tiers, per=rate.per, round="up" if rate.rounds_up else None)


def _addon(key: str, addon: AddOn, plan: Plan, currency: str) -> answers.AddOn:
    prices = {interval: to_major(cents, currency) for interval, cents in addon.prices.items()}
    return answers.AddOn(
        key=key,
        display_name=plan.addon_name(key),
        price_monthly=prices.get("monthly"),
        price_yearly=prices.get("yearly"),
        features=plan.addons[key].features if key in plan.addons else {},
        **addon.model_dump(exclude={"prices"}),
    )


def _pack(pack: Pack, currency: str) -> answers.Pack:
    return answers.Pack(
        pack_type=pack.key,
        display_name=pack.name,
        currency=currency,
        price=to_major(pack.cents_in(currency), currency),
        price_cents=pack.cents_in(currency),
        grants=pack.grants,
        expires_after_months=pack.expires_after_months,
        expires_after_days=pack.expires_after_days,
        quantity=answers.Bounds(least=pack.least, most=pack.most),
    )
