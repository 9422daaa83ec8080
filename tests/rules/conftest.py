import pytest

from tests.support.small_and_large import catalog


@pytest.fixture
async def world(start_world):
    return await start_world(catalog())


@pytest.fixture
async def graceful_world(start_world):
    return await start_world(catalog("grace_days = 7"))


@pytest.fixture(params=["invoice", "meter"])
async def either_world(start_world, request):
    return await start_world(catalog(f'overage_billing = "{request.param}"'))
