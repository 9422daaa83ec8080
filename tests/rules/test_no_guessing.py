"""Money is never moved on a guess."""

from tests.support import dashboard
from tests.support.account import FAILS_LATER, refusal


async def give_another(account, plan):
    world = account.world
    made = await dashboard.add_subscription(world, await account.customer_id(), await dashboard.price_of(world, plan))
    await world.settle()
    return made


async def test_a_replacement_for_an_unpaid_subscription_is_followed_and_nothing_is_refunded(world):
    await world.control("/dunning", then="unpaid")
    acme = await world.subscribe("small")
    await world.go_to("06-02")
    await acme.switch_card(FAILS_LATER)
    await world.go_to("07-20")
    assert await acme.plan() == "free"

    replacement = await give_another(acme, "small")

    assert await dashboard.refunds(world) == []
    assert (await acme.plan(), (await acme.get("/subscription"))["id"]) == ("small", replacement.id)


async def test_a_replacement_for_one_that_is_cancelling_is_followed(world):
    acme = await world.subscribe("small")
    await acme.cancel()

    await give_another(acme, "large")
    await world.go_to("05-02")

    assert (await acme.plan(), await dashboard.refunds(world)) == ("large", [])


async def test_two_paid_up_subscriptions_park_the_account_until_one_is_left(world):
    acme = await world.subscribe("small")
    first = await acme.stripe_subscription()

    await give_another(acme, "large")

    [difference] = await world.differences()
    assert (difference.kind, "Cancel all but one in Stripe" in difference.description) == ("parked", True)
    assert refusal(await acme.try_ask_for("large")) == (409, "account_parked")
    assert (await acme.plan(), await dashboard.refunds(world)) == ("small", [])

    await world.stripe.subscriptions.cancel_async(first.id)
    await world.settle()
    assert (await acme.plan(), await dashboard.refunds(world)) == ("large", [])


async def test_the_subscription_that_is_left_does_not_take_over_the_past(world):
    acme = await world.subscribe("small")
    first = await acme.stripe_subscription()
    await world.go_to("04-10")
    await give_another(acme, "large")
    await world.go_to("04-20")
    await world.stripe.subscriptions.cancel_async(first.id)
    await world.settle()

    late = await acme.use("units", 60, timestamp="2027-04-15T00:00:00Z")

    assert (await acme.plan(), late["from_allowance"], late["overage"]) == ("large", 50, 10)


async def test_cancelling_ends_both_of_two_subscriptions(world):
    acme = await world.subscribe("small")
    await give_another(acme, "large")

    await acme.cancel()
    await world.go_to("05-02")

    assert (await acme.plan(), await acme.invoice_totals()) == ("free", [1_800, 4_800])


async def test_what_our_own_checkout_has_just_sold_a_second_time_is_refunded(world):
    acme = world.account()
    checkout = await acme.ask_for("large")
    kept = await give_another(acme, "small")

    await world.control(f"/checkout/{checkout['session_id']}/pay")

    assert (await acme.plan(), await dashboard.refunds(world)) == ("small", [4_800])
    assert [each.id for each in await acme.stripe_subscriptions() if each.status == "active"] == [kept.id]
