import json

from tests.support import dashboard
from tests.support.account import fields


async def audit(world, *options):
    code, printed = await world.run("audit", "--json", *options)
    return code, [fields(found, "kind", "cents") for found in json.loads(printed)["differences"]]


async def renewal_draft_with_overage(world):
    """The draft's one item of 2,500, after which the engine hears no more from Stripe."""
    acme = await world.subscribe("pro")
    await acme.use("chat", 10_500)
    await world.go_to("05-01T00:05")
    await world.control("/webhooks", mode="drop")
    [item] = (await world.stripe.invoice_items.list_async()).data
    return acme, item


async def test_a_missing_item_is_found_to_the_cent_and_billed_by_a_repair(items_world):
    acme, item = await renewal_draft_with_overage(items_world)
    await items_world.stripe.invoice_items.delete_async(item.id)

    assert await audit(items_world) == (1, [("overage", 2_500)])
    assert await audit(items_world, "--repair") == (0, [("overage", 2_500)])

    await items_world.advance(hours=2)
    assert await acme.invoice_totals() == [29_900, 32_400]


async def test_a_doubled_item_is_found_to_the_cent_and_credited_by_a_repair(items_world):
    acme, item = await renewal_draft_with_overage(items_world)
    copy = {name: item[name] for name in ("customer", "invoice", "amount", "currency")}
    await items_world.stripe.invoice_items.create_async(copy | {"metadata": item.metadata.to_dict()})
    await items_world.stripe.invoices.finalize_invoice_async(item.invoice)

    code, printed = await items_world.run("audit")
    assert (code, "25.00 EUR owed, 50.00 EUR billed" in printed, "-2500" in printed) == (1, True, True)
    assert (await audit(items_world, "--repair"))[0] == 0

    await items_world.advance(hours=2)
    assert await acme.invoice_totals() == [29_900, 34_900, -2_500]


async def test_a_wrong_plan_is_found_and_put_right(world):
    acme = await world.subscribe("pro")
    await world.sql("""UPDATE accounts SET terms = jsonb_set(terms, '{0,plan}', '"business"')""")
    assert await acme.plan() == "business"

    assert await audit(world, "--repair") == (0, [("plan", None)])

    assert await acme.plan() == "pro"


async def test_altered_counters_are_found_and_rebuilt_from_the_ledger(world):
    acme, free = await world.subscribe("pro"), world.account()
    await acme.use("chat", 10_500)
    await free.use("seats", 2)
    await world.sql("UPDATE counters SET used = used + 7 WHERE meter = 'operations'")
    await world.sql("DELETE FROM counters WHERE meter = 'seats'")
    await world.sql("UPDATE overage SET units = 400")

    found = [difference.description for difference in await world.differences()]
    assert "The use of operations from 2027-04-01 is 10507, but the ledger sums to 10500." in found
    assert await audit(world, "--repair") == (0, [("counter", None)] * 4)

    assert fields(await acme.meter(), "current", "overage_cents") == (10_500, 2_500)
    assert (await free.meter("seats"))["current"] == 2


async def test_an_altered_pack_is_found_and_rebuilt_from_the_ledger(start_world):
    world = await start_world("credits")
    acme = world.account()
    await acme.buy("starter")
    await acme.use("agent_run", 32)
    await world.sql("UPDATE pack_grants SET used = 0")

    assert await audit(world, "--repair", "--account", acme.id) == (0, [("counter", None)])

    assert (await acme.get("/credits"))["total_remaining"] == 38


async def test_a_change_in_stripe_that_never_reached_us_is_found(world):
    acme = await world.subscribe("pro")
    await world.control("/webhooks", mode="drop")
    await dashboard.cancel_at_once(acme)

    assert {difference.kind for difference in await world.differences()} == {"plan", "subscription"}

    await acme.post("/sync")
