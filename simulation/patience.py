"""Waiting, and giving up."""

import asyncio
import time

PATIENCE_SECONDS = 300
# The HTTP client's work for each request grows with the number under way.
_AT_ONCE = 16


class Violation(Exception):
    """A guarantee was broken."""


async def persist(attempt, what):
    """Tries until the attempt returns something, as a patient client does."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if result := await attempt():
            return result
        await asyncio.sleep(0.2)
    raise Violation(f"Gave up waiting for {what}.")


async def together(coroutines):
    """The first failure stops the rest, and is raised as it is."""
    waiting = iter(coroutines)

    async def lane():
        for coroutine in waiting:
            await coroutine

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(_AT_ONCE):
                group.create_task(lane())
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
