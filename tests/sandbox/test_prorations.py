import pytest
import stripe

from tests.sandbox.harness import UPGRADE, at

TWENTY_PERCENT = {"percent_off": 20}
SPENT = {"amount_off": 500, "duration": "once"}


def amounts(invoice):
    return [line.amount for line in invoice.lines]


@pytest.mark.parametrize(
    ("old", "new", "quantity", "elapsed", "coupon", "lines"),
    [
        (1_000, 3_000, 1, 1, None, [-1_000, 3_000]),
        (999, 1_999, 1, 615_600, None, [-769, 1_540]),
        (2_500, 3_000, 1, 778_377, None, [-1_773, 2_128]),
        (1_001, 3_003, 1, 1_339_200, None, [-501, 1_502]),
        (1_000, None, 3, 864_000, None, [-677, 2_032]),
        (1_000, 3_000, 1, 864_000, TWENTY_PERCENT, [-542, 1_626]),
        (1_000, 3_000, 1, 864_000, SPENT, [-338, 2_032]),
    ],
)
async def test_prorations_match_recordings_of_stripe(world, old, new, quantity, elapsed, coupon, lines):
    await world.go_to("05-01")
    plan = await world.start(old, discounts=[{"coupon": await world.coupon(**coupon)}] if coupon else "")
    await world.control("clock", advance_seconds=elapsed)
    items = [{"id": plan.items.data[0].id, "quantity": quantity} | ({"price": await world.price(new)} if new else {})]
    details = {"items": items, "proration_behavior": "always_invoice"}
    quoted = await world.v1.invoices.create_preview_async({"subscription": plan.id, "subscription_details": details})
    assert amounts(quoted) == amounts((await world.update(plan, **details)).latest_invoice) == lines


async def test_a_credit_has_the_discount_that_was_billed_and_a_debit_the_one_in_force(world):
    plan = await world.start(1_000, item={"discounts": [{"coupon": await world.coupon(percent_off=10)}]})
    await world.update(plan, discounts=[{"coupon": await world.coupon(percent_off=50)}])
    await world.go_to("04-16")
    assert amounts((await world.swap(plan, await world.price(4_000), **UPGRADE)).latest_invoice) == [-450, 900]


async def test_a_proration_date_is_refused_beside_an_anchor_reset(world):
    plan = await world.start(1_000)
    details = {"proration_date": at("04-01"), "billing_cycle_anchor": {"type": "now"}}
    with pytest.raises(stripe.InvalidRequestError, match="proration_date"):
        await world.update(plan, **details)
    with pytest.raises(stripe.InvalidRequestError, match="proration_date"):
        await world.v1.invoices.create_preview_async({"subscription": plan.id, "subscription_details": details})


@pytest.mark.parametrize(("behavior", "totals"), [("none", [3_000, 0]), ("create_prorations", [3_000, -2_000])])
async def test_free_time_for_a_payer_moves_the_anchor(world, behavior, totals):
    plan = await world.start(3_000)
    await world.go_to("04-11")
    free = await world.update(plan, trial_end=at("05-20"), proration_behavior=behavior)
    assert (free.status, free.billing_cycle_anchor, await world.totals(plan)) == ("trialing", at("05-20"), totals)
    await world.go_to("05-21")
    assert ((await world.reread(plan)).status, await world.totals(plan)) == ("active", [*totals, 3_000])


async def test_the_period_that_holds_a_later_cancellation_is_billed_only_that_far(world):
    plan = await world.start(3_000)
    await world.update(plan, cancel_at=at("06-11"))
    await world.go_to("07-02")
    assert (await world.totals(plan), (await world.reread(plan)).ended_at) == ([3_000, 3_000, 1_000], at("06-11"))


async def test_undoing_that_cancellation_bills_the_rest_of_the_period(world):
    plan = await world.start(3_000, cancel_at=at("06-11"))
    await world.go_to("06-05")
    await world.update(plan, cancel_at="")
    await world.go_to("07-02")
    assert await world.totals(plan) == [3_000, 3_000, 1_000, 5_000]
