import json

from harness.installation import example
from tests.support import dashboard
from tests.support.account import fields


async def run_import(world, *options):
    code, printed = await world.run("import", "--json", *options)
    return code, {move["account_id"]: move["verdict"] for move in json.loads(printed)["subscribers"]}


async def test_existing_subscribers_are_adopted_once_without_a_charge(world):
    legacy, unrelated = await dashboard.foreign_price(world, 25_000), await dashboard.foreign_price(world)
    acme, twice, stranger = world.account(), world.account(), world.account()
    for account, prices in ((acme, [legacy]), (twice, [legacy, legacy]), (stranger, [unrelated]), (None, [legacy])):
        customer_id = await dashboard.paying_customer(world, **({"org": account.id} if account else {}))
        for price_id in prices:
            await dashboard.add_subscription(world, customer_id, price_id)
    await world.go_to("05-10")
    await world.apply(example("operations", ('name = "Pro"', f'name = "Pro"\nstripe_prices = ["{legacy}"]')))
    await world.forget_stripe_calls()
    refused = {twice.id: "failed", None: "failed"}

    assert await run_import(world, "--account-key", "org", "--dry-run") == (1, {acme.id: "to do", **refused})
    assert await acme.plan() == "free"
    assert await run_import(world, "--account-key", "org") == (1, {acme.id: "done", **refused})
    assert await run_import(world, "--account-key", "org") == (1, {acme.id: "already done", **refused})

    await world.settle()
    assert await world.stripe_calls(method="POST") == []
    assert fields(await acme.get("/subscription"), "plan", "current_period_end") == ("pro", "2027-06-01T00:00:00Z")
    assert (await acme.get("/invoices"))["total"] == 2
    await acme.use("chat", 10_100)
    await world.go_to("06-02")
    assert await acme.invoice_totals() == [25_000, 25_000, 25_500]
