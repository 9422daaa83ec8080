"""A process stops whenever it is told to."""

import asyncio

import pytest

from tempobill.store.database import Database


async def test_a_cancellation_that_comes_with_a_connection_is_not_lost(servers):
    async def wait_for_a_connection(database):
        async with database.connection():
            await asyncio.sleep(30)

    async with Database(servers.postgres.url(), 1) as database:
        for turns in range(6):
            async with database.connection():
                waiting = asyncio.create_task(wait_for_a_connection(database))
                await asyncio.sleep(0.01)
            for _ in range(turns):
                await asyncio.sleep(0)
            waiting.cancel()
            with pytest.raises(asyncio.CancelledError):
                await waiting
