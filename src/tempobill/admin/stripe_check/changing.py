"""The steps that change a subscription, at once or later."""

from datetime import timedelta

from tempobill.admin.stripe_check.selling import coupon, meter, subscription
from tempobill.admin.stripe_check.stage import LARGE, SMALL, SMALL_YEARLY, Stage
from tempobill.admin.stripe_check.step import Surprise, expect, step
from tempobill.billing.catalog.price_book import Offer
from tempobill.billing.subscriptions.addons import ItemChange, item_changes
from tempobill.billing.subscriptions.arranging import moving_to
from tempobill.billing.subscriptions.entitlements import offer_of
from tempobill.billing.subscriptions.futures import Future
from tempobill.billing.subscriptions.plan_changes import Upgrade
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.payments.rehearsal import CARD_THAT_FAILS
from tempobill.payments.schedules import Schedules
from tempobill.payments.subscriptions import Subscriptions
from tempobill.runtime.ids import new_id

_UPGRADING = (Subscriptions.quote, Subscriptions.upgrade, Subscriptions.last_charge)


@step("Remove and add a metered price", Subscriptions.set_metered_prices, needs=[subscription, meter])
async def metered_prices(stage: Stage) -> None:
    subscriptions, current = stage.gateway.subscriptions, await stage.subscribe(SMALL)
    for wanted in ([], stage.book.metered_price_ids(SMALL)):
        await subscriptions.set_metered_prices(new_id("op"), current, wanted)
        current = await subscriptions.read(current.id)
        expect("the metered prices", [item.price_id for item in current.metered_items], wanted)


@step("Preview and make an upgrade", *_UPGRADING, needs=[subscription])
async def upgrade(stage: Stage) -> None:
    await upgrade_as_quoted(stage, await stage.subscribe(SMALL), LARGE)


@step("Go from monthly to yearly with a coupon", *_UPGRADING, needs=[subscription, coupon])
async def yearly(stage: Stage) -> None:
    after = await upgrade_as_quoted(stage, await stage.subscribe(SMALL, discounted=True), SMALL_YEARLY)
    expect("the new period's days", min(365, (after.period_end - after.period_start).days), 365)
    expect("the coupons kept", [discount.coupon_id for discount in after.discounts], [stage.coupon_id])


@step("End a trial with an upgrade", *_UPGRADING, needs=[subscription])
async def trial(stage: Stage) -> None:
    after = await upgrade_as_quoted(stage, await stage.subscribe(SMALL, trial_days=7), LARGE)
    expect("the subscription", after.status, "active")


@step("Keep the old plan when an upgrade is declined", Subscriptions.upgrade, needs=[subscription])
async def declined(stage: Stage) -> None:
    subscriptions, made = stage.gateway.subscriptions, await stage.subscribe(SMALL)
    await stage.rehearsal.use_card(made.id, await stage.rehearsal.attach_card(stage.customer_id, CARD_THAT_FAILS))
    await _upgrade(stage, await subscriptions.read(made.id), LARGE)
    expect("the charge", (await subscriptions.last_charge(made.id)).state, "failed")
    expect("the price", (await subscriptions.read(made.id)).base_item.price_id, made.base_item.price_id)
    expect("the invoice's failure", (await stage.newest_invoice(made.id)).has_failed, True)


@step("Schedule a downgrade, change it and release it", Schedules.set_future, needs=[subscription])
async def schedule(stage: Stage) -> None:
    current = made = await stage.subscribe(LARGE, discounted=True)
    for offer in (SMALL, SMALL_YEARLY):
        current = await with_future(stage, current, moving_to(offer, current, None, stage.book).future)
        ahead = [(phase.price_ids[0], phase.starts_at) for phase in current.later_phases]
        expect("the later phases", ahead, [(stage.book.price_id(offer), made.period_end)])
        expect("the later discounts", current.later_phases[0].settings.get("discounts"), made.settings.get("discounts"))
    current = await with_future(stage, current, Future())
    expect("the released schedule", current.schedule_id, None)
    expect("the discounts kept", current.discounts, made.discounts)


@step("Cancel at period end or on a date, and resume", Schedules.set_future, needs=[subscription])
async def ending(stage: Stage) -> None:
    current = await stage.subscribe(SMALL)
    for end in (current.period_end, None, current.period_end + timedelta(days=45), None):
        current = await with_future(stage, current, Future(ends_at=end))
        expect("the subscription's end", current.cancel_at, end)


@step("Cancel at once, twice", Subscriptions.cancel_now, needs=[subscription])
async def cancel(stage: Stage) -> None:
    made = await stage.subscribe(SMALL)
    for _ in range(2):
        await stage.gateway.subscriptions.cancel_now(made.id)
    expect("the subscription", (await stage.gateway.subscriptions.read(made.id)).status, "canceled")


async def with_future(stage: Stage, current: Subscription, future: Future) -> Subscription:
    await stage.gateway.schedules.set_future(new_id("op"), current.id, future, stage.book)
    return await stage.gateway.subscriptions.read(current.id)


async def upgrade_as_quoted(stage: Stage, before: Subscription, offer: Offer) -> Subscription:
    subscriptions, price_id, change = stage.gateway.subscriptions, stage.book.price_id(offer), _change(before, offer)
    quoted = (await subscriptions.quote(before, change, _items(stage, before, offer))).amount_due_cents
    await _upgrade(stage, before, offer)
    expect("the charge", (await subscriptions.last_charge(before.id)).state, "settled")
    after, charged = await subscriptions.read(before.id), (await stage.newest_invoice(before.id)).total_cents
    expect("the price", after.base_item.price_id, price_id)
    # A new period is prorated to the second, and the small plan costs under a cent in four minutes.
    if abs(charged - quoted) > (1 if change.resets_anchor else 0):
        raise Surprise(f"The preview said {quoted} cents, but Stripe charged {charged}.")
    return after


async def _upgrade(stage: Stage, before: Subscription, offer: Offer) -> None:
    """In the engine's order: metered prices go first."""
    subscriptions, intent = stage.gateway.subscriptions, new_id("op")
    await subscriptions.set_metered_prices(intent, before, [])
    await subscriptions.upgrade(intent, before, _change(before, offer), _items(stage, before, offer))


def _change(before: Subscription, offer: Offer) -> Upgrade:
    return Upgrade(
        offer=offer,
        proration_date=before.period_start,
        resets_anchor=offer.interval != before.base_item.interval,
        ends_trial=before.status == "trialing",
    )


def _items(stage: Stage, before: Subscription, offer: Offer) -> list[ItemChange]:
    return item_changes(before, offer_of(before, stage.book), offer, stage.book)


STEPS = (metered_prices, upgrade, yearly, trial, declined, schedule, ending, cancel)
