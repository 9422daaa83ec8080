"""A command leaves alone what it does not name, a failed one changes nothing, and leaving always works."""

import pytest

from tests.support import dashboard
from tests.support.account import FAILS_LATER, PAYS, refusal
from tests.support.small_and_large import catalog


async def do(account, *commands):
    for command in commands:
        if command == "downgrade":
            await account.ask_for("small")
        else:
            await account.post(f"/{command}")


async def migrated_to_2400(world):
    acme = await world.subscribe("small")
    await world.apply(catalog(small="24"))
    assert (await world.run("catalog", "migrate", "small"))[0] == 0
    return acme


@pytest.mark.parametrize("commands", [["resume"], ["cancel", "resume", "resume"]], ids="-".join)
async def test_a_migration_survives(world, commands):
    acme = await migrated_to_2400(world)

    await do(acme, *commands)
    await world.go_to("05-02")

    assert await acme.invoice_totals() == [1_800, 2_400]


async def test_a_migration_comes_back_when_the_cancellation_is_undone_in_stripe(world):
    acme = await migrated_to_2400(world)
    await acme.cancel()

    await dashboard.update_subscription(acme, cancel_at_period_end=False)
    await world.go_to("05-02")

    assert await acme.invoice_totals() == [1_800, 2_400]


async def test_a_second_migration_takes_the_place_of_the_first(world):
    acme = await migrated_to_2400(world)

    await world.apply(catalog(small="21"))
    assert (await world.run("catalog", "migrate", "small"))[0] == 0
    await do(acme, "cancel", "resume")
    await world.go_to("05-02")

    assert await acme.invoice_totals() == [1_800, 2_100]


async def test_a_migration_does_not_undo_an_upgrade(world):
    acme = await migrated_to_2400(world)

    await acme.ask_for("large")
    await world.go_to("05-02")

    assert await acme.invoice_totals() == [1_800, 3_000, 4_800]


async def test_cancelling_brings_a_later_end_forward(world):
    acme = await world.subscribe("small")
    await dashboard.update_subscription(acme, cancel_at=dashboard.unix("10-01"))

    await acme.cancel()
    await world.go_to("06-02")

    assert (await acme.plan(), await acme.invoice_totals()) == ("free", [1_800])


@pytest.mark.parametrize(
    ("commands", "renewal"),
    [(["cancel", "resume"], 4_800), (["downgrade"], 1_800), (["downgrade", "cancel", "resume"], 4_800)],
    ids=str,
)
async def test_a_later_end_survives(world, commands, renewal):
    acme = await world.subscribe("large")
    await dashboard.update_subscription(acme, cancel_at=dashboard.unix("06-01"))

    await do(acme, *commands)
    await world.go_to("06-02")

    assert (await acme.plan(), await acme.invoice_totals()) == ("free", [4_800, renewal])


async def test_a_later_end_survives_an_upgrade(world):
    acme = await world.subscribe("small")
    await dashboard.update_subscription(acme, cancel_at=dashboard.unix("06-01"))

    await acme.ask_for("large")

    assert (await acme.stripe_subscription()).cancel_at == dashboard.unix("06-01")


@pytest.mark.parametrize(("is_paid", "totals"), [(False, [4_800, 1_800]), (True, [4_800, 43_200])])
async def test_a_scheduled_downgrade_is_dropped_only_by_an_upgrade_that_is_paid(world, is_paid, totals):
    acme = await world.subscribe("large")
    await do(acme, "downgrade")
    await acme.switch_card(FAILS_LATER)

    assert (await acme.ask_for("large", interval="yearly"))["outcome"] == "payment_required"
    await acme.switch_card(PAYS)
    if is_paid:
        await acme.pay_open_invoice()
    await world.go_to("05-02")

    assert await acme.invoice_totals() == totals


async def test_a_refused_command_leaves_the_schedule_as_it_was(world):
    acme = await world.subscribe("large")
    await do(acme, "downgrade")
    await world.control("/permissions", denied=["rak_subscription_write"])

    refused = await acme.try_post("/cancel")

    assert (refusal(refused), "rak_subscription_write" in refused.text) == ((502, "stripe_failed"), True)
    await world.control("/permissions", denied=[])
    await world.go_to("05-02")
    assert await acme.invoice_totals() == [4_800, 1_800]


async def test_a_coupon_added_while_a_downgrade_waits_carries_through_it(world):
    acme = await world.subscribe("large")
    await do(acme, "downgrade")

    await dashboard.add_coupon(acme, percent_off=50)
    await world.go_to("05-02")

    assert await acme.invoice_totals() == [4_800, 900]


async def test_a_discount_that_ends_first_does_not_stop_a_downgrade(world):
    acme = await world.subscribe("large", "yearly")
    await dashboard.add_coupon(acme, percent_off=50, duration="repeating", duration_in_months=1)
    await world.go_to("05-10")

    assert (await acme.ask_for("small"))["outcome"] == "scheduled"


async def test_a_schedule_made_in_stripe_survives_cancelling_and_resuming(world):
    acme = await world.subscribe("small")
    schedules, subscription = world.stripe.subscription_schedules, await acme.stripe_subscription()
    schedule = await schedules.create_async({"from_subscription": subscription.id})
    small, large = [[{"price": await dashboard.price_of(world, plan)}] for plan in ("small", "large")]
    phases = [
        {"items": small, "start_date": dashboard.unix("04-01"), "end_date": dashboard.unix("06-01")},
        {
            "items": large,
            "duration": {"interval": "month"},
            "discounts": [{"coupon": await dashboard.coupon(world, percent_off=25)}],
        },
    ]
    await schedules.update_async(schedule.id, {"phases": phases})

    await do(acme, "resume", "cancel", "resume")
    await world.go_to("06-02")

    assert await acme.invoice_totals() == [1_800, 1_800, 3_600]


async def parked(world):
    acme = await world.subscribe("small")
    await dashboard.swap_price(acme, await dashboard.foreign_price(world, currency="usd"), proration_behavior="none")
    assert [difference.kind for difference in await world.differences()] == ["parked"]
    return acme


async def test_a_parked_account_can_cancel(world):
    acme = await parked(world)

    assert (await acme.cancel())["cancel_at_period_end"]
    assert await acme.plan() == "small"
    await world.go_to("05-02")

    assert (await acme.plan(), await acme.invoice_totals()) == ("free", [1_800])


async def test_a_parked_account_loses_its_plan_and_is_billed_when_its_subscription_ends(world):
    acme = await parked(world)
    await acme.use("units", 150)

    await dashboard.cancel_at_once(acme)
    await world.advance(hours=2)

    assert (await acme.plan(), await acme.invoice_totals()) == ("free", [1_800, 1_100])


async def test_a_coupon_that_follows_a_downgrade_and_a_new_card_outlasts_the_renewal(world):
    acme = await world.subscribe("large")
    await acme.ask_for("small")
    await world.go_to("04-11")
    await world.control(f"/customers/{await acme.customer_id()}/card", card=PAYS)
    await world.go_to("04-16")

    await dashboard.add_coupon(acme, percent_off=15)
    await world.go_to("05-02")

    assert await acme.invoice_totals() == [4_800, 1_530]
