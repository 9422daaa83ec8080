"""Keeps the sandbox, its webhooks and the engine in step as time passes or is moved."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.clock import DAY, iso
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.model import timers
from tempobill.sandbox.server.webhooks import Courier

log = logging.getLogger(__name__)

TICK_SECONDS = 0.25
EVENTS_KEPT = 30 * DAY
MOST_ROUNDS = 100  # of webhooks and the engine's answers to them, before a control stops waiting


class Engine(Protocol):
    """How the sandbox waits for the billing engine."""

    async def catch_up(self) -> bool:
        """Returns once the engine has done all that is due now; False if it gave up waiting."""

    async def next_due(self) -> int | None:
        """The next unix second at which the engine has something to do."""


class Timeline:
    def __init__(self, account: Account, courier: Courier, engine: Engine | None) -> None:
        self._account = account
        self._courier = courier
        self._engine = engine
        self._stirred = asyncio.Event()
        self._moving = asyncio.Lock()

    @contextmanager
    def up_to_date(self) -> Iterator[None]:
        """Runs due work before a request, so it sees the present, and after, for what it set off."""
        timers.run_due(self._account)
        try:
            yield
        finally:
            timers.run_due(self._account)
            self._stirred.set()

    async def run_in_background(self) -> None:
        while True:
            self._stirred.clear()
            try:
                self._run_due()
                await self._courier.deliver()
            except Exception:
                log.exception("The sandbox's background work failed, and will be tried again")
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_SECONDS):
                    await self._stirred.wait()

    async def settle(self) -> bool:
        """Delivers webhooks, earlier failures included, and waits for the engine. False if it gave up."""
        self._account.outbox.retry_now()
        return await self._settle(ask_engine=True)

    async def move(self, *, to: int | None, by: int, wait: bool) -> bool:
        """Moves the clock, stopping at each due moment, and says whether the engine kept up."""
        async with self._moving:
            clock = self._account.clock
            target = clock.now() + by if to is None else to
            if to is not None and to < clock.now():
                raise ApiError(f"The clock only goes forward, and it is {iso(clock.now())}.", param="to")
            caught_up = wait and await self.settle()
            while clock.now() < target:
                clock.move_to(await self._next_stop(target, ask_engine=caught_up))
                self._run_due()
                self._stirred.set()
                if wait:
                    caught_up = await self._settle(ask_engine=caught_up)
                else:
                    await asyncio.sleep(0)
            return caught_up

    async def _next_stop(self, target: int, *, ask_engine: bool) -> int:
        engine_due = await self._engine.next_due() if self._engine and ask_engine else None
        self._run_due()
        moments = (engine_due, self._account.store.next_due())
        return min([target, *(each for each in moments if each and each > self._account.clock.now())])

    async def _settle(self, *, ask_engine: bool) -> bool:
        await self._courier.deliver()
        if self._engine is None or not ask_engine:
            return ask_engine
        for _ in range(MOST_ROUNDS):
            # Counted, because the background task may deliver what the engine causes before we look.
            delivered = self._courier.delivered
            caught_up = await self._engine.catch_up()
            await self._courier.deliver()
            if not caught_up or self._courier.delivered == delivered:
                return caught_up
        return False

    def _run_due(self) -> None:
        timers.run_due(self._account)
        self._account.store.forget("event", before=self._account.clock.now() - EVENTS_KEPT)
