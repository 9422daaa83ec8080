"""A late event never costs more than it would have on time."""

import pytest

BEFORE = "2027-04-05T00:00:00Z"


@pytest.mark.parametrize(
    ("earlier", "later", "late", "cents"),
    [(0, 100, 30, 0), (40, 100, 30, 20 * 11), (50, 100, 30, 30 * 11), (0, 400, 30, 75), (0, 390, 30, 50)],
)
async def test_an_event_stamped_before_an_upgrade_costs_what_it_would_have(world, earlier, later, late, cents):
    acme = await world.subscribe("small")
    await acme.use("units", earlier)
    await world.go_to("04-16")
    await acme.ask_for("large")
    await acme.use("units", later)

    await acme.use("units", late, timestamp=BEFORE)

    assert (await acme.get("/usage"))["overage_cents"] == cents


async def test_late_events_in_one_batch_share_the_old_plans_allowance(world):
    acme = await world.subscribe("small")
    await world.go_to("04-16")
    await acme.ask_for("large")
    late = {"event": "units", "quantity": 30, "timestamp": BEFORE}

    answer = await acme.post("/usage/batch", events=[{"event": "units", "quantity": 100}, late, late])

    assert [result["overage"] for result in answer["results"]] == [0, 0, 10]


async def test_an_event_stamped_before_a_pack_draws_on_it_if_later_events_took_its_allowance(world):
    acme = await world.subscribe("small")
    await world.go_to("04-16")
    await acme.buy("hundred")
    await acme.use("units", 50)

    answer = await acme.use("units", 30, timestamp=BEFORE)

    assert (answer["from_packs"], answer["overage"]) == (30, 0)
