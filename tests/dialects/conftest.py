import pytest


@pytest.fixture
def speaking(start_world):
    """Starts a world with a dialect on, and with the example catalogue of the same name."""

    async def start(dialect, **settings):
        return await start_world(dialect, dialect=dialect, app_url="https://app.example.com", **settings)

    return start
