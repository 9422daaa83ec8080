"""What the gateway assumes about Stripe. Nothing here moves a clock, so it all holds in Stripe's test mode."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from harness.installation import example
from tempobill.billing.catalog.file import parse_catalog
from tempobill.billing.catalog.price_book import Offer
from tempobill.billing.catalog.revisions import revise
from tempobill.billing.invoices.discounts import LineTerms
from tempobill.billing.problems import StripeFailed
from tempobill.billing.subscriptions.addons import ItemChange
from tempobill.billing.subscriptions.arranging import moving_to
from tempobill.billing.subscriptions.checkouts import ReturnLinks
from tempobill.billing.subscriptions.entitlements import scheduled_offer
from tempobill.billing.subscriptions.futures import Future
from tempobill.billing.subscriptions.plan_changes import NewCheckout, Upgrade
from tempobill.billing.usage.overage import Charge
from tempobill.billing.windows import Window
from tempobill.payments.checkouts import Buyer
from tempobill.payments.pricing import with_stripe_ids
from tempobill.runtime.ids import new_id

SCALE, GOVERNANCE = (Offer(plan=plan, version=1, interval="monthly") for plan in ("scale", "governance"))
CATALOG = parse_catalog(example("traces").encode(), "traces")


@pytest.fixture(scope="module")
def gateway(stripe_account):
    return stripe_account[0]


@pytest.fixture(scope="module")
def client(stripe_account):
    return stripe_account[1]


@pytest.fixture(scope="module")
async def book(gateway):
    return await with_stripe_ids(gateway.prices, revise(None, CATALOG), None)


@pytest.fixture
async def customer_id(gateway, client):
    created = await gateway.customers.create(new_id("op"), "contract-test")
    yield created
    if not await gateway.customers.is_deleted(created):
        await client.customers.delete_async(created)


async def attach_card(client, customer_id, token):
    return (await client.payment_methods.attach_async(token, {"customer": customer_id})).id


@pytest.fixture
async def subscription(gateway, client, book, customer_id):
    """As Checkout leaves it: with the card on the subscription, not on the customer."""
    items = [{"price": price_id} for price_id in (book.price_id(SCALE), *book.metered_price_ids(SCALE))]
    card = await attach_card(client, customer_id, "pm_card_visa")
    await client.subscriptions.create_async({"customer": customer_id, "items": items, "default_payment_method": card})
    [created] = await gateway.subscriptions.of_customer(customer_id)
    return created


def upgrade_of(subscription):
    return Upgrade(offer=GOVERNANCE, proration_date=subscription.period_start, resets_anchor=False, ends_trial=False)


async def test_prices_and_meters_are_found_again(gateway, book):
    assert await with_stripe_ids(gateway.prices, revise(None, CATALOG), None) == book


async def test_a_customer_is_made_once_and_can_be_found_by_its_operation(gateway, client):
    operation_id, began = new_id("op"), datetime.now(UTC)

    made = {await gateway.customers.create(operation_id, "contract-test") for _ in range(2)}

    assert made == {await gateway.customers.find_created_by(operation_id, began)}
    await client.customers.delete_async(deleted := made.pop())
    assert await gateway.customers.is_deleted(deleted)


async def test_a_checkout_takes_metered_prices_and_can_be_expired_twice(gateway, book, customer_id):
    links = ReturnLinks(success_url="https://example.com/yes", cancel_url="https://example.com/no")
    buyer, order = Buyer(new_id("op"), "contract-test", customer_id, links), NewCheckout(offer=SCALE, trial_days=7)

    first, again = [(await gateway.checkouts.open_for_plan(buyer, order, book)).checkout for _ in range(2)]

    assert (first.state, first.id) == ("open", again.id)
    assert [(await gateway.checkouts.expire(new_id("op"), first)).state for _ in range(2)] == ["abandoned"] * 2


def items_to_governance(subscription, book):
    return [ItemChange(subscription.base_item.id, book.price_id(GOVERNANCE), 1)]


async def test_an_upgrade_charges_what_its_preview_said(gateway, book, subscription):
    change = subscription, upgrade_of(subscription), items_to_governance(subscription, book)

    quote = await gateway.subscriptions.quote(*change)
    await gateway.subscriptions.upgrade(new_id("op"), *change)
    assert await gateway.subscriptions.last_charge(subscription.id) == ("settled", None)

    invoice = (await gateway.invoices.of_customer(subscription.customer_id))[-1]
    assert (invoice.status, invoice.total_cents, quote.amount_due_cents) == ("paid", 40_000, 40_000)
    await gateway.subscriptions.set_metered_prices(new_id("op"), subscription, book.metered_price_ids(GOVERNANCE))
    upgraded = await gateway.subscriptions.read(subscription.id)
    assert {item.price_id for item in upgraded.items} == {
        book.price_id(GOVERNANCE),
        *book.metered_price_ids(GOVERNANCE),
    }


async def test_an_upgrade_whose_charge_fails_leaves_the_old_price(gateway, client, book, subscription):
    card = await attach_card(client, subscription.customer_id, "pm_card_chargeCustomerFail")
    await client.subscriptions.update_async(subscription.id, {"default_payment_method": card})

    await gateway.subscriptions.upgrade(
        new_id("op"), subscription, upgrade_of(subscription), items_to_governance(subscription, book)
    )

    url = (await gateway.subscriptions.last_charge(subscription.id)).invoice_url
    pending = await gateway.subscriptions.read(subscription.id)
    assert url and pending.pending_update_expires_at
    assert (pending.status, pending.base_item.price_id) == ("active", book.price_id(SCALE))
    assert (await gateway.invoices.of_customer(subscription.customer_id))[-1].has_failed


async def test_a_scheduled_change_can_be_read_back_and_released(gateway, book, subscription):
    yearly = Offer(plan="scale", version=1, interval="yearly")
    future = moving_to(yearly, subscription, None, book).future

    await gateway.schedules.set_future(new_id("op"), subscription.id, future, book)

    scheduled = await gateway.subscriptions.read(subscription.id)
    assert (scheduled_offer(scheduled, book), scheduled.scheduled_change.at) == (yearly, subscription.period_end)
    await gateway.schedules.set_future(new_id("op"), subscription.id, Future(), book)
    assert (await gateway.subscriptions.read(subscription.id)).scheduled_change is None


async def test_a_subscription_can_be_cancelled_resumed_refunded_and_ended_twice(gateway, book, subscription):
    subscriptions = gateway.subscriptions
    await gateway.schedules.set_future(new_id("op"), subscription.id, Future(ends_at=subscription.period_end), book)
    cancelling = await subscriptions.read(subscription.id)
    assert (cancelling.status, cancelling.cancel_at) == ("active", subscription.period_end)
    await gateway.schedules.set_future(new_id("op"), subscription.id, Future(), book)
    assert (await subscriptions.read(subscription.id)).cancel_at is None

    for _ in range(2):
        assert await subscriptions.refund(subscription.id) == 19_900
        await subscriptions.cancel_now(subscription.id)

    assert [found.status for found in await subscriptions.of_customer(subscription.customer_id)] == ["canceled"]


@pytest.mark.parametrize("cents", [2_500, 30], ids=["chargeable", "under the minimum"])
async def test_an_items_label_comes_back_on_its_line_and_a_finalized_invoice_takes_no_more(
    gateway, subscription, cents
):
    invoices, customer_id = gateway.invoices, subscription.customer_id
    window = Window(1, subscription.period_start, subscription.period_start + timedelta(days=1))
    charge = Charge(id=new_id("charge"), overage_key="label", amount_cents=cents, description="Overage")
    terms = await gateway.overage_terms.at(subscription.id, window.end, None)
    draft = await invoices.open_overage_draft(new_id("op"), customer_id, "eur", terms.invoice)

    await invoices.finalize(await invoices.add(customer_id, draft, [(charge, LineTerms())], window))

    [listed] = [invoice for invoice in await invoices.of_customer(customer_id) if invoice.id == draft.id]
    assert [(line.overage_key, line.charge_id, line.amount_cents) for line in listed.lines] == [
        ("label", charge.id, cents)
    ]
    assert not (listed.is_draft or listed.has_failed)
    another = charge.model_copy(update={"id": new_id("charge")})
    with pytest.raises(StripeFailed) as refused:
        await invoices.add(customer_id, draft, [(another, LineTerms())], window)
    assert refused.value.details["stripe_code"] == "invoice_not_editable"


async def test_a_repeated_meter_identifier_is_refused_in_the_words_that_we_take_for_success(
    gateway, client, book, customer_id
):
    identifier, event_name = new_id("report"), book.metered_prices(SCALE)["traces"].event_name
    await gateway.meters.report(identifier, event_name, customer_id, Decimal(5), datetime.now(UTC))

    # Another value makes another idempotency key, so that this reaches the meter.
    await gateway.meters.report(identifier, event_name, customer_id, Decimal(6), datetime.now(UTC))

    payload = {"stripe_customer_id": customer_id, "value": "7"}
    with pytest.raises(Exception, match="already exists with identifier"):
        await client.billing.meter_events.create_async(
            {"event_name": event_name, "identifier": identifier, "payload": payload}
        )
