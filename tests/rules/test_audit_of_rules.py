"""The audit reports overage that was billed on the wrong terms, or for coming late."""

import json

from tests.support import dashboard


async def found(world):
    return [(difference.kind, difference.description) for difference in await world.differences()]


async def test_an_overage_invoice_without_the_subscriptions_discount_tax_and_collection_is_found(world):
    acme = await world.subscribe("small", "yearly")
    await acme.put("/account", email="billing@example.com")
    rate = await world.stripe.tax_rates.create_async({"display_name": "VAT", "percentage": 10, "inclusive": False})
    await dashboard.update_subscription(acme, default_tax_rates=[rate.id])
    await dashboard.add_coupon(acme, percent_off=50)
    await acme.ask_for("large", interval="yearly")
    await acme.use("units", 800)
    await world.go_to("05-02")
    [item] = (await world.stripe.invoice_items.list_async({"invoice": (await acme.stripe_invoices())[-1].id})).data
    # Settings that are changed afterwards do not count against the invoice.
    await dashboard.update_subscription(acme, default_tax_rates="", discounts="")
    await dashboard.update_subscription(acme, collection_method="send_invoice", days_until_due=30)
    assert await found(world) == []

    await dashboard.update_subscription(acme, default_tax_rates=[rate.id], collection_method="charge_automatically")
    await world.control("/webhooks", mode="drop")
    sent = {"collection_method": "send_invoice", "days_until_due": 30, "metadata": {"tempobill_purpose": "overage"}}
    bare = await world.stripe.invoices.create_async({"customer": item.customer, **sent})
    copy = {name: item[name] for name in ("customer", "amount", "currency")}
    await world.stripe.invoice_items.create_async(copy | {"invoice": bare.id, "metadata": item.metadata.to_dict()})
    await world.stripe.invoices.finalize_invoice_async(bare.id)

    assert [text.partition(f"{bare.id} ")[2] for kind, text in await found(world) if kind == "terms"] == [
        "has no discount, where the subscription's would have 50% off.",
        f"has no tax, where the subscription's would have {rate.id}.",
        "is sent to be paid, where the subscription's would be charged automatically.",
    ]
    world.expects_differences = True


async def test_a_late_event_that_was_charged_with_allowance_left_is_found(world):
    acme = await world.subscribe("small")
    await world.go_to("04-16")
    await acme.ask_for("large")
    await world.go_to("04-17")
    await acme.use("units", 100)
    await acme.use("units", 30, timestamp="2027-04-05T00:00:00Z")
    assert await found(world) == []

    overcharged = json.dumps({"idempotency_key": "copy", "quantity": 20, "from_allowance": 0, "overage": 20})
    await world.sql(
        "INSERT INTO ledger SELECT (jsonb_populate_record(ledger, %s)).* FROM ledger WHERE has_timestamp", overcharged
    )

    what = "20 of units, stamped before the change of plan on 2027-04-16"
    assert ("late", f"{what}, came late and are overage, with allowance left for them.") in await found(world)
    world.expects_differences = True
