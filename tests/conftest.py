import asyncio
import gc
import logging
from pathlib import Path

import pytest
import uvloop

from tempobill.runtime.logs import configure_logs

pytest.register_assert_rewrite("tests.support")

from harness.installation import BY_INVOICE, example  # noqa: E402
from tests.support.servers import servers_for_tests  # noqa: E402
from tests.support.world import World  # noqa: E402

# The loop that the API and the worker run on.
asyncio.set_event_loop_policy(uvloop.EventLoopPolicy())

# Workers take files in this order, so that none is left alone with a long one at the end. The rest go between.
LONGEST_FIRST = ("simulation", "deployment", "integrators", "cli", "workflows")
SHORTEST_LAST = ("runtime", "sandbox")


def pytest_collection_modifyitems(items):
    order = [*LONGEST_FIRST, None, *SHORTEST_LAST]

    def turn(item):
        folder = item.path.relative_to(Path(__file__).parent).parts[0]
        return order.index(folder if folder in order else None)

    items.sort(key=turn)
    # All that was imported stays to the end, so the collector need not walk it again.
    gc.freeze()


@pytest.fixture(scope="session")
async def servers():
    async with servers_for_tests() as running:
        yield running


@pytest.fixture(scope="session")
def log_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "tempobill.log"
    with path.open("ab") as stream:
        configure_logs("info", stream)
        yield path
        # Whatever asyncio reports as the run ends goes to stderr, and not to this file once it is closed.
        logging.basicConfig(force=True)


@pytest.fixture
async def start_world(servers, log_file, tmp_path):
    """Every world ends its test with a clean audit and no unexpected error in its log."""
    worlds = []

    async def start(catalog="operations", *, database_url=None, temporal=None, with_worker=True, **settings):
        folder = tmp_path / f"world-{len(worlds)}"
        folder.mkdir(exist_ok=True)
        worlds.append(world := World(servers, folder, log_file))
        await world.start(catalog, settings, database_url=database_url, temporal=temporal, with_worker=with_worker)
        return world

    yield start
    try:
        for world in worlds:
            for line in world.logged():
                if line["level"] != "info":
                    print(*line.values())
            if not world.expects_differences:
                await world.assert_books_balance()
                assert [line for line in world.logged() if "exception" in line] == []
    finally:
        for world in worlds:
            await world.close()


@pytest.fixture
async def world(start_world):
    return await start_world()


@pytest.fixture(params=["invoice", "meter"])
def overage_billing(request):
    return request.param


@pytest.fixture
async def either_world(start_world, overage_billing):
    """The `operations` example, once for each way of billing overage."""
    return await start_world(example("operations", BY_INVOICE) if overage_billing == "invoice" else "operations")


@pytest.fixture
async def items_world(start_world):
    """The `operations` example, billing overage with invoice items."""
    return await start_world(example("operations", BY_INVOICE))
