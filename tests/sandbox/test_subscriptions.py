import pytest
import stripe

from tests.sandbox.harness import FAILS_LATER, NEEDS_AUTHENTICATION, PAYS, UPGRADE, at


async def test_subscribe_renew_upgrade_and_cancel(world, receiver):
    pro = await world.subscribe(29_900)
    await world.go_to("05-01")
    draft = (await world.reread(pro)).latest_invoice
    assert (draft.status, draft.automatically_finalizes_at) == ("draft", at("05-01T01:00"))
    await world.add_item(pro.customer, 2_100, invoice=draft.id)
    await world.go_to("05-16T12:00")
    await world.swap(pro, await world.price(69_900), proration_date=at("05-16T12:00"), **UPGRADE)
    await world.update(pro, cancel_at_period_end=True)
    await world.add_item(pro.customer, 2_002)
    await world.go_to("06-02")

    invoices = await world.invoices(pro)
    assert [(each.total, each.status, each.billing_reason) for each in invoices] == [
        (29_900, "paid", "subscription_create"),
        (32_000, "paid", "subscription_cycle"),
        (20_000, "paid", "subscription_update"),
        (2_002, "paid", "subscription_cycle"),
    ]
    assert [line.amount for line in invoices[2].lines] == [-14_950, 34_950]
    ended = await world.reread(pro)
    assert (ended.status, ended.canceled_at, ended.ended_at) == ("canceled", at("05-16T12:00"), at("06-01"))
    assert receiver.types.count("invoice.paid") == 4
    assert receiver.types.count("customer.subscription.deleted") == 1


async def test_the_anchor_day_comes_back_after_a_short_month(world):
    await world.go_to("05-31")
    plan = await world.subscribe(1_000)
    await world.go_to("08-01")
    ends = [each.lines.data[0].period.end for each in await world.invoices(plan)]
    assert ends == [at("06-30"), at("07-31"), at("08-31")]


async def test_nothing_left_to_bill_means_no_final_invoice_and_a_second_cancel_is_a_404(world):
    plan = await world.subscribe(1_000, await world.metered_price(5))
    await world.update(plan, cancel_at_period_end=True)
    await world.go_to("05-02")
    assert await world.totals(plan) == [1_000]
    with pytest.raises(stripe.InvalidRequestError) as refused:
        await world.v1.subscriptions.cancel_async(plan.id)
    assert (refused.value.http_status, refused.value.code) == (404, "resource_missing")
    assert (await world.v1.subscriptions.list_async({"customer": plan.customer})).data == []


async def test_cancelling_at_once_can_credit_unused_time(world):
    plan = await world.subscribe(3_000)
    await world.go_to("04-11")
    await world.v1.subscriptions.cancel_async(plan.id, {"prorate": True, "invoice_now": True})
    await world.go_to("04-12")
    assert await world.totals(plan) == [3_000, -2_000]
    assert (await world.v1.customers.retrieve_async(plan.customer)).balance == -2_000


async def test_the_portal_sets_only_cancel_at_and_the_flag_does_not_undo_it(world):
    plan = await world.subscribe(1_000)
    await world.control(f"portal/{plan.customer}/cancel")
    still = await world.update(plan, cancel_at_period_end=False)
    assert (still.cancel_at, still.cancel_at_period_end) == (at("05-01"), False)
    assert (await world.update(plan, cancel_at="")).cancel_at is None


@pytest.mark.parametrize(("then", "status"), [("cancel", "canceled"), ("unpaid",) * 2, ("past_due",) * 2])
async def test_a_failed_renewal_is_retried_for_two_weeks(world, then, status):
    plan = await world.subscribe(1_000)
    await world.control("dunning", then=then)
    await world.use_card(plan, FAILS_LATER)
    await world.go_to("05-02")
    late = await world.reread(plan)
    assert (late.status, late.latest_invoice.next_payment_attempt) == ("past_due", at("05-04T01:00"))
    await world.go_to("05-15T01:00")
    over = await world.reread(plan)
    assert (over.status, over.latest_invoice.attempt_count) == (status, 6)
    await world.control(f"invoices/{over.latest_invoice.id}/pay")
    assert (await world.reread(plan)).status == ("canceled" if then == "cancel" else "active")


async def test_a_new_card_is_tried_at_the_next_retry_and_not_before(world):
    plan = await world.subscribe(1_000)
    await world.use_card(plan, FAILS_LATER)
    await world.go_to("05-02")
    await world.use_card(plan, PAYS)
    assert (await world.reread(plan)).status == "past_due"
    await world.go_to("05-05")
    assert (await world.reread(plan)).status == "active"


async def test_a_renewal_that_needs_authentication_is_not_retried(world, receiver):
    plan = await world.subscribe(1_000, card=NEEDS_AUTHENTICATION)
    assert plan.status == "active"
    await world.go_to("05-02")
    late = await world.reread(plan)
    assert (late.status, late.latest_invoice.next_payment_attempt) == ("past_due", None)
    assert "invoice.payment_action_required" in receiver.types


async def test_a_trial_turns_active_an_hour_before_it_is_charged(world, receiver):
    plan = await world.subscribe(1_000, card=FAILS_LATER, subscription_data={"trial_period_days": 14})
    await world.go_to("04-15")
    assert (plan.status, (await world.reread(plan)).status) == ("trialing", "active")
    await world.go_to("04-15T01:00")
    assert (await world.reread(plan)).status == "past_due"
    notices = [each.created for each in receiver.events if each.type.endswith("trial_will_end")]
    assert notices == [at("04-12")]


async def test_a_trial_without_a_card_pauses_until_resumed(world):
    plan = await world.v1.subscriptions.create_async(
        {
            "customer": await world.customer(None),
            "items": [{"price": await world.price(1_000)}],
            "trial_period_days": 7,
            "trial_settings": {"end_behavior": {"missing_payment_method": "pause"}},
        }
    )
    await world.go_to("06-10")
    assert (await world.reread(plan)).status == "paused"
    await world.use_card(plan, PAYS)
    resumed = await world.v1.subscriptions.resume_async(plan.id)
    assert (resumed.status, resumed.items.data[0].current_period_end) == ("active", at("07-10"))
    assert await world.totals(plan) == [0, 1_000]


async def test_a_first_payment_that_fails_expires_or_leaves_nothing(world):
    params = {
        "customer": await world.customer("pm_card_chargeCustomerFail"),
        "items": [{"price": await world.price(900)}],
    }
    with pytest.raises(stripe.CardError):
        await world.v1.subscriptions.create_async(params | {"payment_behavior": "error_if_incomplete"})
    plan = await world.v1.subscriptions.create_async(params)
    await world.go_to("04-01T23:00")
    assert (plan.status, (await world.reread(plan)).status) == ("incomplete", "incomplete_expired")
    assert [each.status for each in await world.invoices(plan)] == ["void"]


@pytest.mark.parametrize(
    ("behavior", "status"), [("void", "void"), ("keep_as_draft", "draft"), ("mark_uncollectible", "uncollectible")]
)
async def test_paused_collection_leaves_the_status_alone(world, behavior, status):
    plan = await world.subscribe(1_000)
    await world.update(plan, pause_collection={"behavior": behavior})
    await world.go_to("05-02")
    assert (await world.update(plan, pause_collection="")).status == "active"
    await world.go_to("06-02")
    assert [each.status for each in await world.invoices(plan)] == ["paid", status, "paid"]


async def test_deleting_a_customer_cancels_and_keeps_the_history(world):
    plan = await world.subscribe(1_000)
    await world.v1.customers.delete_async(plan.customer)
    listed = await world.v1.subscriptions.list_async(
        {"customer": plan.customer, "status": "all", "expand": ["data.customer"]}
    )
    assert [(each.status, each.customer.deleted) for each in listed] == [("canceled", True)]
    assert await world.totals(plan) == [1_000]
    with pytest.raises(stripe.InvalidRequestError) as refused:
        await world.add_item(plan.customer, 500)
    assert refused.value.code == "resource_missing"


async def test_an_archived_price_or_product_renews_but_is_not_sold(world):
    first, second = await world.start(1_000), await world.start(2_000)
    archived, of_archived = first.items.data[0].price, second.items.data[0].price
    await world.v1.prices.update_async(archived.id, {"active": False})
    await world.v1.products.update_async(of_archived.product, {"active": False})
    with pytest.raises(stripe.InvalidRequestError, match="inactive"):
        await world.checkout(archived.id)
    with pytest.raises(stripe.InvalidRequestError, match="inactive"):
        await world.swap(first, of_archived.id)
    await world.go_to("05-02")
    assert await world.totals(first) == [1_000, 1_000]
