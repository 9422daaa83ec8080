"""The steps up to a first subscription: the key, the catalogue, a customer and Checkout."""

from decimal import Decimal

from tempobill.admin.stripe_check.stage import METER, PACK, SEAT, SMALL, Stage
from tempobill.admin.stripe_check.step import expect, step
from tempobill.billing.catalog.price_book import PackPrice
from tempobill.billing.subscriptions.checkouts import ReturnLinks
from tempobill.billing.subscriptions.plan_changes import NewCheckout
from tempobill.payments.checkouts import Buyer, Checkouts
from tempobill.payments.customers import Customers
from tempobill.payments.meters import Meters
from tempobill.payments.prices import Prices
from tempobill.payments.rehearsal import CARD_THAT_PAYS
from tempobill.payments.subscriptions import Subscriptions
from tempobill.runtime.ids import new_id

_LINKS = ReturnLinks(success_url="https://example.com/paid", cancel_url="https://example.com/left")


@step("Present the key", needs=[])
async def key(stage: Stage) -> None:
    await stage.rehearsal.present_key()


@step("Make and rename a product", Prices.product, needs=[key])
async def product(stage: Stage) -> None:
    stage.clear_later("Product", stage.rehearsal.archive_product, stage.name)
    for name in ("Tempobill's check, to be renamed", "Tempobill's check"):
        await stage.gateway.prices.product(stage.name, name)


@step("Make monthly, yearly, add-on and one-off prices", Prices.fixed, Prices.exists, needs=[product])
async def prices(stage: Stage) -> None:
    stage.clear_later("Prices of", stage.rehearsal.archive_prices, stage.name)
    fixed, currency = stage.gateway.prices.fixed, stage.book.catalog.currency
    for version in stage.book.versions:
        price_ids = {
            interval: await fixed(stage.name, stage.name, currency, cents, interval)
            for interval, cents in version.deal.prices.items()
        }
        addon_price_ids = {
            key: {
                interval: await fixed(f"{stage.name} {key}", stage.name, currency, cents, interval, key)
                for interval, cents in addon.prices.items()
            }
            for key, addon in version.deal.addons.items()
        }
        stage.update_version(version.plan, price_ids=price_ids, addon_price_ids=addon_price_ids)
    cents = stage.book.catalog.packs[PACK].price_cents
    made = await fixed(stage.name, stage.name, currency, cents, None)
    expect("the price found again", await fixed(stage.name, stage.name, currency, cents, None), made)
    expect("the price's existence", await stage.gateway.prices.exists(made), True)
    stage.book = stage.book.model_copy(update={"pack_prices": {PACK: PackPrice(price_id=made, cents=cents)}})


@step("Make a meter and its price", Prices.metered, Prices.meter_ids, needs=[prices])
async def meter(stage: Stage) -> None:
    stage.clear_later("Meter", stage.rehearsal.deactivate_meters, stage.name)
    rate = stage.book.version(SMALL.plan, SMALL.version).deal.rates[METER].tiers[0].cents
    price = await stage.gateway.prices.metered(stage.name, stage.name, stage.name, stage.book.catalog.currency, rate)
    stage.update_version(SMALL.plan, metered={METER: price})
    expect("the meter's being listed", price.event_name in await stage.gateway.prices.meter_ids(), True)


@step("Make a customer", Customers.create, needs=[key])
async def customer(stage: Stage) -> None:
    async def delete(operation_id: str) -> None:
        if made := stage.customer_id or await stage.gateway.customers.find_created_by(operation_id, stage.began):
            await stage.rehearsal.delete_customer(made)

    stage.clear_later("Customer and subscriptions of", delete, stage.name)
    stage.customer_id = await stage.gateway.customers.create(stage.name, stage.name)
    # Stripe's clock, which neither this machine's nor a sandbox's need agree with.
    stage.began = await stage.rehearsal.creation_time(stage.customer_id)


@step("Find and edit a customer", Customers.find_created_by, Customers.set_contact, needs=[customer])
async def contact(stage: Stage) -> None:
    customers = stage.gateway.customers
    expect("the customer found", await customers.find_created_by(stage.name, stage.began), stage.customer_id)
    await customers.set_contact(new_id("op"), stage.customer_id, "Tempobill's check", "check@example.com")


@step("Open the customer portal", Customers.open_portal, needs=[customer])
async def portal(stage: Stage) -> None:
    await stage.gateway.customers.open_portal(new_id("op"), stage.customer_id, _LINKS.cancel_url)


@step(
    "Open, read and expire a plan's Checkout, with an add-on",
    Checkouts.open_for_plan,
    Checkouts.read,
    Checkouts.expire,
    needs=[prices, customer],
)
async def plan_checkout(stage: Stage) -> None:
    checkouts, order = stage.gateway.checkouts, NewCheckout(offer=SMALL.with_addons({SEAT: 2}), trial_days=7)
    opened, _ = await checkouts.open_for_plan(_buyer(stage), order, stage.book)
    expect("the new Checkout", (await checkouts.read(opened)).state, "open")
    expect("the expired Checkout", (await checkouts.expire(new_id("op"), opened)).state, "abandoned")


@step("Open a pack's Checkout, for a quantity and to save the card", Checkouts.open_for_pack, needs=[prices, customer])
async def pack_checkout(stage: Stage) -> None:
    checkouts, pack = stage.gateway.checkouts, stage.book.catalog.packs[PACK]
    for quantity, save_card in ((1, False), (3, True)):
        opened, _ = await checkouts.open_for_pack(_buyer(stage), pack, stage.book, quantity, save_card=save_card)
        expect("the new Checkout", opened.state, "open")


@step("Report usage, and repeat the report", Meters.report, needs=[meter, customer])
async def usage(stage: Stage) -> None:
    identifier, event_name = new_id("report"), stage.book.metered_prices(SMALL)[METER].event_name
    # Another value makes another idempotency key, so that the repeat reaches the meter.
    for units in (5, 6):
        await stage.gateway.meters.report(identifier, event_name, stage.customer_id, Decimal(units), stage.began)


@step("Set-up: attach a test card", needs=[customer])
async def card(stage: Stage) -> None:
    stage.card_id = await stage.rehearsal.attach_card(stage.customer_id, CARD_THAT_PAYS)


@step("Set-up: make a coupon", needs=[key])
async def coupon(stage: Stage) -> None:
    stage.clear_later("Coupon", stage.rehearsal.delete_coupon, stage.name)
    await stage.rehearsal.create_coupon(stage.name, stage.percent_off)
    stage.coupon_id = stage.name


@step("Subscribe, and read the subscription", Subscriptions.read, needs=[prices, card])
async def subscription(stage: Stage) -> None:
    made = await stage.subscribe(SMALL)
    expect("the subscription", made.status, "active")
    expect("its price", made.base_item.price_id, stage.book.price_id(SMALL))
    stage.subscription_id = made.id


def _buyer(stage: Stage) -> Buyer:
    stage.clear_later("Open Checkouts of", stage.rehearsal.expire_checkouts, stage.customer_id)
    return Buyer(new_id("op"), stage.name, stage.customer_id, _LINKS)


STEPS = (
    *(key, product, prices, meter, customer, contact, portal),
    *(plan_checkout, pack_checkout, usage, card, coupon, subscription),
)
