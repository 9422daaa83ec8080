"""A schedule's phases as `billing` values and back. Stripe clears whatever an updated phase leaves out."""

from collections.abc import Collection, Iterable
from typing import Any

import stripe

from tempobill.billing.subscriptions.futures import Phase
from tempobill.payments.client import ADDON
from tempobill.payments.fields import id_of, moment, optional_id, tag

Settings = dict[str, Any]


def settings_of(subscription: stripe.Subscription, base: stripe.SubscriptionItem, at: int) -> Settings:
    """What a phase that starts at this time must say to change nothing."""

    def kept(discounts: Iterable[Any]) -> list[dict[str, str]]:
        return [{"discount": id_of(discount)} for discount in discounts if _lasts_beyond(discount, at)]

    def of_item(item: stripe.SubscriptionItem) -> Settings:
        return _without_blanks(discounts=kept(item.discounts), tax_rates=[rate.id for rate in item.tax_rates or ()])

    others = (item for item in subscription.items.data if item.id != base.id)
    return _without_blanks(
        discounts=kept(subscription.discounts),
        default_tax_rates=[rate.id for rate in subscription.default_tax_rates or ()],
        automatic_tax=subscription.automatic_tax.enabled and {"enabled": True},
        plan_item=of_item(base),
        other_items=_without_blanks(**{item.price.id: of_item(item) for item in others}),
        **_collection(subscription.collection_method, subscription.default_payment_method, subscription.days_until_due),
    )


def later_phases(subscription: stripe.Subscription) -> tuple[Phase, ...]:
    schedule = subscription.schedule
    if not isinstance(schedule, stripe.SubscriptionSchedule) or schedule.current_phase is None:
        return ()
    ahead = (phase for phase in schedule.phases if phase.start_date >= schedule.current_phase.end_date)
    return tuple(_read_phase(phase, subscription) for phase in ahead)


def live_discount_ids(subscription: stripe.Subscription, at: int) -> set[str]:
    discounts = [*subscription.discounts, *(each for item in subscription.items.data for each in item.discounts)]
    return {id_of(discount) for discount in discounts if _lasts_beyond(discount, at)}


def phase_params(phase: Phase, live_discounts: Collection[str]) -> dict[str, Any]:
    """Stripe refuses a phase that reuses a discount which has ended by its start."""

    def usable(settings: Settings) -> Settings:
        given = settings.get("discounts", ())
        discounts = [each for each in given if "discount" not in each or each["discount"] in live_discounts]
        return _without_blanks(**settings | {"discounts": discounts})

    params = usable(phase.settings)
    plan_price, *others = phase.price_ids
    own = params.pop("other_items", {}) | {plan_price: params.pop("plan_item", {})}
    params["items"] = [{"price": price, **usable(own.get(price, {}))} for price in (plan_price, *others)]
    for item in params["items"]:
        if item["price"] in phase.licensed:
            item["quantity"] = phase.licensed[item["price"]]
    if phase.resets_anchor:
        params["billing_cycle_anchor"] = "phase_start"
    return {"proration_behavior": "none", **params}


def _read_phase(phase: stripe.SubscriptionSchedule.Phase, subscription: stripe.Subscription) -> Phase:
    # A metered item has no quantity.
    counted = {id_of(item.price): item.quantity for item in phase.items if getattr(item, "quantity", None) is not None}
    addons = {item.price.id for item in subscription.items.data if tag(item.price, ADDON)}
    base, *others = sorted(
        phase.items, key=lambda item: (id_of(item.price) not in counted, id_of(item.price) in addons)
    )
    days_until_due = phase.invoice_settings.days_until_due if phase.invoice_settings else None
    automatic_tax = getattr(phase, "automatic_tax", None)
    is_at_renewal = phase.start_date <= max(item.current_period_end for item in subscription.items.data)
    prorates = not is_at_renewal or phase.start_date < subscription.items.data[0].current_period_end
    settings = _without_blanks(
        discounts=_discounts(phase.discounts),
        default_tax_rates=[rate.id for rate in getattr(phase, "default_tax_rates", None) or ()],
        automatic_tax=automatic_tax and automatic_tax.enabled and {"enabled": True},
        plan_item=_of_phase_item(base),
        other_items=_without_blanks(**{id_of(item.price): _of_phase_item(item) for item in others}),
        add_invoice_items=[
            {"price": id_of(extra.price), "quantity": extra.quantity or 1} for extra in phase.add_invoice_items
        ],
        metadata=phase.metadata and phase.metadata.to_dict(),
        proration_behavior=prorates and phase.proration_behavior != "none" and phase.proration_behavior,
        **_collection(
            phase.collection_method or subscription.collection_method,
            phase.default_payment_method or subscription.default_payment_method,
            days_until_due or subscription.days_until_due,
        ),
    )
    return Phase(
        starts_at=moment(phase.start_date),
        price_ids=tuple(id_of(item.price) for item in (base, *others)),
        quantities={price: count or 0 for price, count in counted.items() if (price, count) != (id_of(base.price), 1)},
        resets_anchor=phase.billing_cycle_anchor == "phase_start",
        settings=settings,
        is_trial=phase.trial_end is not None and phase.trial_end >= phase.end_date,
    )


def _of_phase_item(item: stripe.SubscriptionSchedule.Phase.Item) -> Settings:
    tax_rates = [rate.id for rate in getattr(item, "tax_rates", None) or ()]
    return _without_blanks(discounts=_discounts(item.discounts), tax_rates=tax_rates)


def _collection(method: str, payment_method: Any, days_until_due: int | None) -> Settings:
    if method == "send_invoice":
        return {"collection_method": method, "invoice_settings": {"days_until_due": days_until_due}}
    return {"default_payment_method": optional_id(payment_method)}


def _discounts(given: Iterable[Any]) -> list[dict[str, str]]:
    """Each names an existing discount or, failing that, what to make one from."""
    sources = ("discount", "promotion_code", "coupon")
    return [next({name: id_of(each[name])} for name in sources if getattr(each, name, None)) for each in given]


def _lasts_beyond(discount: Any, at: int) -> bool:
    return not isinstance(discount, stripe.Discount) or discount.end is None or discount.end > at


def _without_blanks(**settings: Any) -> Settings:
    return {name: setting for name, setting in settings.items() if setting}
