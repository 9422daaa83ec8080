"""A recorded April, rated again under drafts. Every figure is worked out by hand."""

import json
from datetime import UTC, datetime

from tempobill.admin.replay import replay_month
from tests.support.account import LINKS, fields
from tests.support.in_memory import parse

APRIL = datetime(2027, 4, 1, tzinfo=UTC)
CATALOG = """
currency = "usd"
default_plan = "free"
free_events = ["ping"]
meters.calls = { resets = "monthly", events = { heavy = 2 } }
meters.seats.resets = "never"
plans.free.included = { calls = 50, seats = 3 }
packs.boost = { price = "5", grants.calls = 100 }

[plans.pro]
price = { monthly = "30", yearly = "240" }
included = { calls = 100, seats = 5 }
overage.calls = "0.10"

[plans.max]
price.monthly = "90"
included = { calls = 1000, seats = 9 }
overage.calls = "0.04"
"""
EARLIER = CATALOG.replace('"30"', '"20"').replace('"0.10"', '"0.08"')


async def record_april(world):
    names = ("older", "capped", "upgraded", "packed", "contract", "free", "yearly", "midmonth")
    accounts = {name: world.account(name) for name in names}
    older, capped, upgraded, packed, contract, free, yearly, midmonth = accounts.values()
    await older.subscribe("pro")
    await world.apply(CATALOG)
    for account in (capped, upgraded, packed):
        await account.subscribe("pro")
    await yearly.subscribe("pro", "yearly")
    checkout = await contract.put("/contract", plan="pro", price="10", overage={"calls": "0.01"}, **LINKS)
    await world.control(f"/checkout/{checkout['session_id']}/pay")

    await world.go_to("04-05")
    await older.use("calls", 200)
    await contract.use("heavy", 150)
    await capped.put("/spend-cap", amount_cents=1_000)
    await capped.use("calls", 300, enforce=False)
    await capped.put("/spend-cap", amount_cents=1_500)
    await capped.use("calls", 50)
    await capped.put("/spend-cap", amount_cents=0)
    await packed.use("calls", 110)
    await yearly.use("seats", 4)
    for event, quantity in [("calls", 30), ("calls", 15), ("ping", 7)]:
        await free.use(event, quantity)
    await world.go_to("04-16")
    await packed.buy("boost")
    await packed.use("calls", 120)
    await upgraded.ask_for("max")
    await upgraded.use("calls", 950)
    await upgraded.use("calls", 80, timestamp="2027-04-10T00:00:00Z")
    await midmonth.subscribe("pro")
    await world.go_to("05-03")
    await midmonth.use("calls", 130)
    await older.use("calls", 50, timestamp="2027-04-30T12:00:00Z")
    await older.use("calls", 999)
    return {account.id: name for name, account in accounts.items()}


async def test_a_month_is_rated_again_under_each_kind_of_draft(start_world, tmp_path):
    world = await start_world(EARLIER)
    names = await record_april(world)

    async def under(old, new, **options):
        """What each bill moves by, and who would have been refused."""
        assert old in CATALOG
        found = await replay_month(world.services, parse(CATALOG.replace(old, new)), APRIL, **options)
        assert found.accounts_estimated == 0
        moves = {names[each.account_id]: each.difference_cents for each in found.largest_changes}
        assert found.totals[0].difference_cents == sum(moves.values())
        return moves, {names[each.account_id]: (each.refused_events, *each.reasons) for each in found.walls}

    assert await under("", "") == ({}, {})
    # The older version moves too: 10 on the fee, and 150 calls from 0.08 to 0.20. The cap now refuses 50 calls.
    dearer = {"older": 1_000 + 1_800, "packed": 300, "midmonth": 300, "capped": -500}
    assert await under('"0.10"', '"0.20"') == (dearer, {"capped": (1, "spend_cap_reached")})
    # The upgraded account was on the plan for half of April.
    fees = {"capped": 600, "packed": 600, "midmonth": 600, "upgraded": 300}
    assert await under('"30"', '"36"', keep_older_versions=True) == (fees, {})
    assert await under('"240"', '"360"', keep_older_versions=True) == ({"yearly": 1_000}, {})
    assert await under("calls = 50", "calls = 40") == ({}, {"free": (1, "limit_exceeded")})
    assert await under('"5", grants.calls = 100', '"7", grants.calls = 110') == ({"packed": 200 - 100}, {})
    # A contract keeps its rates, but not what an event weighs.
    assert await under("heavy = 2", "heavy = 3") == ({"contract": 150}, {})
    metered = 'meters.calls = { resets = "monthly", events = { ping = 1, '
    assert await under('free_events = ["ping"]\nmeters.calls = { resets = "monthly", events = { ', metered) == (
        {},
        {"free": (1, "limit_exceeded")},
    )
    per_seat = (
        'seats = 1 }\naddons.seat = { price = { monthly = "6", yearly = "60" }, grants.seats = 1, follows = "seats" }'
    )
    assert await under("seats = 5 }", per_seat, keep_older_versions=True) == ({"yearly": 3 * 500}, {})

    (draft := tmp_path / "draft.toml").write_text(CATALOG.replace('"90"', '"100"'))
    code, printed = await world.run("catalog", "replay", draft, "--month", "2027-04", "--json")
    assert code == 0, printed
    pro = (2_000 + 1_200) + (3_000 + 1_500) + (1_500 + 0) + (3_000 + 500 + 300) + (1_000 + 200) + 2_000 + (3_000 + 300)
    # The upgraded account's late 80 calls find 50 left, and the rest cost the lower of its two rates.
    assert [fields(each, "plan", "before_cents", "after_cents") for each in json.loads(printed)["plans"]] == [
        ("free", 0, 0),
        ("pro", pro, pro),
        ("max", 4_500 + 120, 5_000 + 120),
    ]
    code, printed = await world.run("catalog", "replay", draft)
    assert (code, "+5.00 USD" in printed, printed.startswith("April 2027")) == (0, True, True)
    assert "has not begun" in (await world.run("catalog", "replay", draft, "--month", "2027-06"))[1]

    # An allowance that has changed since is not the draft's doing.
    await world.apply(smaller := CATALOG.replace("calls = 50", "calls = 40"))
    found = await replay_month(world.services, parse(smaller), APRIL)
    assert (found.accounts_changed, found.accounts_at_a_wall, found.accounts_estimated) == (0, 0, 1)


async def test_a_month_opens_with_what_the_one_before_left_and_follows_the_accounts_settings(start_world):
    daily = """
        currency = "usd"
        default_plan = "free"
        meters.jobs = { resets = "daily", byok_exempt = true }
        plans.free.included.jobs = 0
        plans.pro = { price.monthly = "10", included.jobs = 10, overage.jobs = "1" }
        packs.boost = { price = "5", grants.jobs = 20 }
    """
    world = await start_world(daily)
    await world.go_to("04-01T12:00")
    acme = await world.subscribe("pro")
    await acme.buy("boost")
    await acme.use("jobs", 22)
    await world.go_to("05-01T06:00")
    await acme.use("jobs", 7)
    await world.go_to("05-01T18:00")
    # The day has 3 left, and the pack 8.
    assert (await acme.use("jobs", 15))["overage"] == 4
    await acme.use("jobs", 900, idempotency_key="wrong")
    await acme.post("/usage/void", idempotency_key="wrong", reason="Sent by mistake")
    await acme.put("/limits", limits=[{"meter": "jobs", "most": 2, "per": "hour", "subject": "ann"}])
    assert (await acme.use("jobs", 5, subject="ann", enforce=False))["overage"] == 2
    await acme.put("/byok", provider="openrouter", api_key="their-own-key")
    await acme.use("jobs", 100)

    found = await replay_month(world.services, parse(daily.replace('"1"', '"3"')), APRIL.replace(month=5))
    assert (found.accounts_estimated, found.totals[0][3:5]) == (0, (1_000 + 600, 1_000 + 1_800))
