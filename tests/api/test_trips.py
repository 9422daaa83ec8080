"""Statements that share a round trip, on a connection that the driver also uses."""

import asyncio

import psycopg
import pytest

from tempobill.store.database import value
from tempobill.store.trips import in_one_trip
from tests.support.waiting import until

HALF = "SELECT 2 / %s::int"
SLEEP = "SELECT pg_sleep(61)"


async def test_the_statement_that_fails_is_named_and_those_after_it_can_run_later(world):
    async with world.services.database.connection() as connection:
        with pytest.raises(psycopg.errors.DivisionByZero):
            await in_one_trip(connection, (HALF, [0]), ("SELECT 5 %% 3", ()))

        assert await in_one_trip(connection, (HALF, [1]), (HALF, [2]), ("SELECT 5 %% 3", ())) == [
            [(2,)],
            [(1,)],
            [(2,)],
        ]


async def test_statements_are_prepared_again_after_the_driver_has_dropped_them(world):
    async with world.services.database.connection() as connection:
        await in_one_trip(connection, (HALF, [1]))
        await connection.execute("SELECT 1", prepare=True)
        async with connection.transaction(force_rollback=True):
            pass
        assert await value(connection, "SELECT count(*) FROM pg_prepared_statements") == 0

        assert await in_one_trip(connection, (HALF, [2])) == [[(1,)]]


async def test_a_trip_that_is_cancelled_leaves_no_answers_for_the_next(world):
    async with world.services.database.connection() as connection:
        trip = asyncio.create_task(in_one_trip(connection, (SLEEP, ()), (HALF, [1])))
        await until(lambda: world.sql("SELECT true FROM pg_stat_activity WHERE query = %s", SLEEP))
        trip.cancel()
        with pytest.raises(asyncio.CancelledError):
            await trip

        assert await in_one_trip(connection, (HALF, [2])) == [[(1,)]]
