import os

import pytest

RATES = int(os.environ.get("CATALOG_RATES", "12"))
EVENTS = [f"model_{number}" for number in range(RATES)]
CATALOG = f"""
currency = "usd"
default_plan = "free"
overage_billing = "meter"
meters.calls = {{ resets = "monthly", events = {EVENTS} }}
plans.free = {{ included = {{ calls = 0 }} }}

[plans.pro]
price = {{ monthly = "10" }}
included = {{ calls = 0 }}
overage = {{ calls = "0.01", {", ".join(f'{event} = "0.02"' for event in EVENTS)} }}
"""


class Interrupted(Exception):
    pass


async def test_an_apply_that_is_interrupted_goes_on_where_it_stopped(start_world):
    """CATALOG_RATES makes it larger."""
    world, seen = await start_world(None, with_worker=False), []

    async def progress(steps, _description, total):
        async for step in steps:
            seen.append(total)
            if len(seen) == RATES * 3 // 2:
                raise Interrupted
            yield step

    with pytest.raises(Interrupted):
        await world.apply(CATALOG, progress=progress)
    assert (await world.web.get("/readyz")).status_code == 503

    await world.fault("500_after", "/v1/billing/meters", "POST")
    (world.folder / "catalog.toml").write_text(CATALOG)
    command = await world.spawn("catalog", "apply", TTY_COMPATIBLE="1", TTY_INTERACTIVE="1", TERM="xterm")
    _, bar = await command.communicate()
    assert (command.returncode, b"Products and prices" in bar) == (0, True), bar
    # A product and a price for the plan, for its meter, and for each event.
    assert set(seen) == {2 * (RATES + 2)}
    prices = [price async for price in (await world.stripe.prices.list_async({"limit": 100})).auto_paging_iter()]
    assert len({price.product for price in prices}) == len(prices) == RATES + 2
    assert len({price.recurring.meter for price in prices}) == RATES + 2
    assert await world.apply(CATALOG) == []
