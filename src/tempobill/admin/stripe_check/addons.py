"""The steps for add-ons and seats, and for subscriptions that start without Checkout."""

from tempobill.admin.stripe_check.changing import upgrade_as_quoted, with_future
from tempobill.admin.stripe_check.selling import card, contact, prices, subscription
from tempobill.admin.stripe_check.stage import LARGE, SEAT, SMALL, SMALL_YEARLY, Stage
from tempobill.admin.stripe_check.step import expect, step
from tempobill.billing.catalog.price_book import Offer
from tempobill.billing.subscriptions.addons import item_changes
from tempobill.billing.subscriptions.arranging import renewing_offer, renewing_with
from tempobill.billing.subscriptions.entitlements import offer_of
from tempobill.billing.subscriptions.plan_changes import NewCheckout, Upgrade
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.payments.invoices import Invoices
from tempobill.payments.schedules import Schedules
from tempobill.payments.subscriptions import Subscriptions
from tempobill.runtime.ids import new_id


@step("Add an add-on, and take it along in an upgrade", Subscriptions.upgrade, needs=[subscription])
async def bought(stage: Stage) -> None:
    current = await stage.subscribe(SMALL)
    for offer in (SMALL.with_addons({SEAT: 2}), LARGE.with_addons({SEAT: 3})):
        current = await upgrade_as_quoted(stage, current, offer)
        expect("the subscription's items", offer_of(current, stage.book), offer)


@step("Schedule fewer of an add-on", Schedules.set_future, needs=[subscription])
async def lowered(stage: Stage) -> None:
    made = await stage.subscribe(SMALL.with_addons({SEAT: 3}))
    after = await with_future(stage, made, renewing_with({SEAT: 1}, made, None, stage.book).future)
    expect("the present items", offer_of(after, stage.book), SMALL.with_addons({SEAT: 3}))
    expect("the later phase's items", renewing_offer(after, stage.book), SMALL.with_addons({SEAT: 1}))


@step(
    "Prorate seats, and invoice them apart",
    Subscriptions.prorate,
    Invoices.pending_items,
    Invoices.sweep_pending,
    needs=[subscription],
)
async def seats(stage: Stage) -> None:
    gateway, currency = stage.gateway, stage.book.catalog.currency
    for offer in (SMALL, SMALL_YEARLY):
        made, wanted, mark = await stage.subscribe(offer), offer.with_addons({SEAT: 2}), new_id("op")
        changes = item_changes(made, offer, wanted, stage.book)
        after = await gateway.subscriptions.prorate(mark, made, changes, made.period_start)
        expect("the items and their mark", (offer_of(after, stage.book), after.seat_mark), (wanted, mark))
        pending = await gateway.invoices.pending_items(stage.customer_id)
        expect("the pending items' subscriptions", {item.subscription_id for item in pending}, {made.id})
        terms = (await gateway.overage_terms.at(made.id, made.period_start, None)).invoice
        await gateway.invoices.sweep_pending(new_id("op"), stage.customer_id, currency, terms)
        expect("the items still pending", list(await gateway.invoices.pending_items(stage.customer_id)), [])


@step("Start a trial without a card", Subscriptions.start, needs=[prices, contact])
async def trial(stage: Stage) -> None:
    offer = SMALL.with_addons({SEAT: 2})
    made = await _start(stage, NewCheckout(offer=offer, trial_days=7, trial_without_card=True))
    expect("the trial", (made.status, made.awaits_card, offer_of(made, stage.book)), ("trialing", True, offer))


@step("Start a subscription that is invoiced", Subscriptions.start, needs=[prices, contact])
async def invoiced(stage: Stage) -> None:
    made = await _start(stage, NewCheckout(offer=LARGE, trial_days=0, days_until_due=30))
    expect("the subscription and its days to pay", (made.status, made.days_until_due), ("active", 30))


@step("Change from card to invoice, and back", Subscriptions.upgrade, needs=[subscription, contact, card])
async def collection(stage: Stage) -> None:
    current = await stage.subscribe(LARGE)
    for seats_wanted, days in ((1, 30), (2, None)):
        current = await _collect(stage, current, LARGE.with_addons({SEAT: seats_wanted}), days)
        expect("the collection", (current.charged_automatically, current.days_until_due), (days is None, days))


async def _collect(stage: Stage, before: Subscription, offer: Offer, days: int | None) -> Subscription:
    change = Upgrade(
        offer=offer,
        proration_date=before.period_start,
        resets_anchor=False,
        ends_trial=False,
        changes_collection=True,
        days_until_due=days,
    )
    items = item_changes(before, offer_of(before, stage.book), offer, stage.book)
    await stage.gateway.subscriptions.upgrade(new_id("op"), before, change, items)
    return await stage.gateway.subscriptions.read(before.id)


async def _start(stage: Stage, order: NewCheckout) -> Subscription:
    subscriptions, intent = stage.gateway.subscriptions, new_id("op")
    stage.clear_later("Unpaid invoices of", stage.rehearsal.drop_unpaid_invoices, stage.customer_id)
    before = {each.id for each in await subscriptions.of_customer(stage.customer_id)}
    for _ in range(2):
        await subscriptions.start(intent, stage.name, stage.customer_id, order, stage.book)
    made = [each for each in await subscriptions.of_customer(stage.customer_id) if each.id not in before]
    expect("the number of new subscriptions", len(made), 1)
    return made[0]


STEPS = (bought, lowered, seats, trial, invoiced, collection)
