import pytest

from harness.installation import BY_INVOICE, example
from tempobill.billing.problems import SetupError
from tests.support.account import fields

DEARER_PRO = (('monthly = "299.00"', "monthly = 349.99"), ("operations = 10_000", "operations = 12_000"))
DEARER_OVERAGE = ('operations = "0.05"', 'operations = "0.06"')


@pytest.mark.parametrize("name", ["operations", "credits", "identities", "agents", "traces"])
async def test_applying_again_changes_nothing(start_world, name):
    world = await start_world(name)
    await world.forget_stripe_calls()

    assert await world.apply(name) == []

    assert await world.stripe_calls(method="POST") == []
    assert await world.sql("SELECT count(*) FROM price_books") == [(1,)]


async def test_subscribers_keep_their_version_until_they_are_migrated(world):
    early = await world.subscribe("pro")
    dearer = example("operations", *DEARER_PRO, DEARER_OVERAGE, ('support = "email"', 'support = "chat"'))
    (world.folder / "catalog.toml").write_text(dearer)

    code, printed = await world.run("catalog", "apply", "--dry-run")
    assert (code, "Sell pro as version 2 (349.99 EUR monthly" in printed) == (0, True)
    assert (await early.get("/plans"))["plans"][1]["price_monthly"] == 299
    await world.apply(dearer)

    late = await world.subscribe("pro")
    assert (await late.meter())["limit"] == 12_000
    assert (await early.use("chat", 10_100))["overage"] == 100
    assert (await early.get("/subscription"))["features"] == {"support": "chat"}
    await world.go_to("05-02")
    assert (await early.invoice_totals(), await late.invoice_totals()) == ([29_900, 30_400], [34_999, 34_999])

    code, printed = await world.run("catalog", "migrate", "pro")
    assert (code, printed.splitlines()[-1]) == (0, "1 done, 1 already done.")
    assert (await early.use("chat", 10_200))["overage"] == 200
    await world.go_to("06-02")
    assert (await early.use("chat", 12_100))["overage"] == 100
    await world.go_to("07-02")
    assert sum((await early.invoice_totals())[2:]) == 34_999 + 1_000 + 34_999 + 600


async def test_what_is_in_use_cannot_be_removed_or_redefined(world):
    acme = await world.subscribe("pro")
    await acme.use("chat")
    harmful = (
        ("[plans.pro]", "[plans.plus]"),
        ('currency = "eur"', 'currency = "usd"'),
        ('name = "Operations"\nresets = "monthly"', 'name = "Operations"\nresets = "daily"'),
    )

    with pytest.raises(SetupError) as refused:
        await world.apply(example("operations", *harmful))

    keys = [line.split(": ")[1] for line in str(refused.value).splitlines()]
    assert keys == ["currency", "plans.pro", "meters.operations.resets"]
    assert "Remove the plan business" in await world.apply(example("operations", ("[plans.business]", "[plans.top]")))


async def test_an_apply_that_stripe_interrupts_is_finished_by_the_next(start_world):
    world = await start_world(None)
    await world.fault("lost_reply", "/v1/prices", count=1000)
    code, printed = await world.run("catalog", "apply", "credits")
    assert code == 1
    assert printed.startswith("Stripe is not answering (no connection). The catalogue in force has not changed.")

    await world.clear_faults()
    await world.fault("lost_reply", "/v1/prices", "POST")
    await world.apply("credits")

    prices = (await world.stripe.prices.list_async({"limit": 100})).data
    assert sorted(price.unit_amount for price in prices) == [900, 2_900, 2_900, 7_900, 9_900, 29_000, 79_000]


@pytest.mark.parametrize("order", [1, -1], ids=["to meters", "to items"])
async def test_switching_how_overage_is_billed_in_mid_period_loses_nothing(start_world, order):
    before, after = [example("operations", BY_INVOICE), "operations"][::order]
    world = await start_world(before)
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_100)
    await world.go_to("04-10")

    await world.apply(after)
    await acme.post("/sync")
    await acme.use("chat", 200)
    await world.go_to("05-02")

    assert sum(await acme.invoice_totals()) == 29_900 + 29_900 + 1_500
    assert fields(await acme.get("/subscription"), "plan", "status") == ("pro", "active")
