"""Each example catalogue, with the states and the changes that are particular to it."""

import asyncio
from functools import partial

from harness.installation import example
from tests.page.visitor import Screen, assert_shows, visit
from tests.support.account import FAILS_LATER, NEEDS_AUTHENTICATION
from tests.support.waiting import until


async def test_operations_shows_a_payment_ahead_of_its_webhook_and_then_overage(world):
    await world.control("/webhooks", mode="drop")
    admin = await visit(acme := world.account())
    await acme.use("chat", 100)
    free = await admin.open()
    assert_shows(free, "Current plan Free", "100 of 100 Limit reached", "€0.015 each", "No invoices yet")
    assert "Yearly" not in free.links

    clicks = await asyncio.gather(*(admin.press("Subscribe to Pro", free) for _ in range(2)))
    assert clicks[0] == clicks[1] and len(await acme.events("plan.requested")) == 1
    way_back = await admin.pay(clicks[0])

    await world.stop_worker()
    waiting = await admin.open(way_back)
    assert_shows(waiting, "Your payment is being confirmed", "Current plan Free")
    await world.start_worker()
    await until(partial(acme.is_on, "pro"))
    assert_shows(await admin.open(waiting.links["Check again"]), "You are now on Pro", "Renews on May 1, 2027")

    # The first page is still open, and its button never named an amount.
    assert Screen(await admin.send(free.forms["Subscribe to Business"])).status == 409

    await acme.use("chat", 10_500)
    assert_shows(await admin.open(), "Overage so far €25.00", "10,500 of 10,000", "500 over")
    # The day also holds what was used on the free plan.
    assert_shows(await admin.open(), "Apr 1, 2027 10,600")


async def test_credits_sells_packs_and_years(start_world):
    world = await start_world("credits")
    admin = await visit(acme := world.account())
    thanks = await admin.open(await admin.pay(await admin.press("Buy Starter boost")))
    assert_shows(thanks, "Starter boost has been added", "50 of 50 Credits Jul 1, 2027")

    await acme.use("agent_run", 30)
    await acme.use("cost_usd", "0.123456")
    await acme.use("tokens", 1_234)
    assert_shows(await admin.open(), "30 of 20", "40 left in packs")
    assert_shows(await admin.follow("Tokens"), "Apr 1, 2027 1,234")
    assert "Model cost" not in (await admin.open(f"{admin.url}?meter=cost_usd")).text

    yearly = await admin.follow("Yearly")
    assert_shows(yearly, "$290 / year Save $58 a year")
    subscribed = await admin.open(await admin.pay(await admin.press("Subscribe to Pro", yearly)))
    assert_shows(subscribed, "$290.00 a year. Renews on Apr 1, 2028")


async def test_traces_schedules_a_downgrade_and_asks_for_payment_of_an_upgrade(start_world):
    world = await start_world("traces")
    admin = await visit(acme := await world.subscribe("governance"))
    confirmation = await admin.follow("Downgrade to Scale")
    assert_shows(confirmation, "until May 1, 2027", "Due today €0.00", "€199.00 a month")
    scheduled = await admin.open(await admin.press("Confirm change", confirmation))
    assert_shows(scheduled, "Changes to Scale, billed monthly, on May 1, 2027", "€0.0005 each")
    assert_shows(await admin.open(await admin.press("Keep current plan")), "Renews on May 1, 2027")

    await acme.switch_card(NEEDS_AUTHENTICATION)
    invoice_page = await admin.press("Confirm and pay €900.00", await admin.follow("Upgrade to Enterprise"))
    assert invoice_page == (await acme.stripe_invoices())[-1].hosted_invoice_url
    assert_shows(await admin.open(), "Your upgrade is waiting for payment", "Current plan Governance", "Due €900.00")


async def test_identities_goes_from_trial_to_past_due(start_world):
    world = await start_world("identities")
    admin = await visit(acme := world.account())
    trial = await admin.open(await admin.pay(await admin.press("Start 7-day trial of Starter")))
    assert_shows(trial, "You are now on Starter", "Starter Trial", "Free until Apr 8, 2027")

    await acme.switch_card(FAILS_LATER)
    await world.advance(days=8)
    admin = await visit(acme)
    late = await admin.open()
    assert_shows(late, "Starter Past due", "Due $29.00")
    assert "Upgrade to Growth" not in late.links
    assert (await admin.press("Fix payment")).startswith(world.sandbox_url)

    confirmation = await admin.follow("Cancel subscription")
    assert_shows(confirmation, "ends at once")
    assert_shows(await admin.open(await admin.press("Cancel subscription", confirmation)), "Current plan No plan")


async def test_agents_in_yen_shows_a_plan_given_by_contract(start_world):
    world = await start_world(example("agents", ('"gbp"', '"jpy"'), ('.00"', '00"')))
    acme = world.account()
    await acme.post("/assign", plan="white_glove", included={"units": 20_000}, until="2027-07-01T00:00:00Z")
    await acme.use("units", 150)
    screen = await (await visit(acme)).open()
    assert_shows(screen, "¥2,900 / month", "¥500", "150 of 20,000", "Resets daily", "Changes to No plan on Jul 1, 2027")


async def test_a_self_hosted_installation_shows_usage_alone(start_world):
    world = await start_world(mode="self_hosted")
    admin = await visit(acme := world.account())
    await acme.use("chat", 250)
    screen = await admin.open()
    assert_shows(screen, "Self-hosted", "250 used Unlimited")
    assert (screen.forms, screen.links) == ({}, {}) and "€" not in screen.text
    assert (await admin.open(f"{admin.url}/change?plan=pro")).status == 404
