"""Lets requests that arrive together share a transaction, without ever waiting to fill one."""

import asyncio
import contextvars
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from tempobill.billing.problems import DependencyTimeout, Overloaded, Problem
from tempobill.billing.usage.events import Decision, UsageEvent
from tempobill.recording import Ledger

# While one lane waits for PostgreSQL, the other rates. An account keeps to one, so they never wait for each other.
_BATCH_LANES = 2
_EVENTS_PER_TRANSACTION = 3000
_MOST_EVENTS_WAITING = 100_000
_TRANSACTION_SECONDS = 9


class UsageQueue:
    def __init__(self, ledger: Ledger) -> None:
        # Somebody is waiting on each single event, so they never queue behind batches.
        self._singles = _Lane(ledger)
        self._batches = [_Lane(ledger) for _ in range(_BATCH_LANES)]

    async def record_one(self, event: UsageEvent) -> Decision:
        """Returns after the commit."""
        [decision] = await self._singles.record([event])
        return decision

    async def record(self, events: Sequence[UsageEvent]) -> list[Decision]:
        """Returns after the commits, with a decision per event, in order."""
        if len(events) + sum(lane.events_waiting for lane in self._batches) > _MOST_EVENTS_WAITING:
            raise Overloaded
        numbers = [hash(event.account_id) % _BATCH_LANES for event in events]
        shares: dict[int, list[UsageEvent]] = {number: [] for number in numbers}
        for number, event in zip(numbers, events, strict=True):
            shares[number].append(event)
        decided = await asyncio.gather(*(self._batches[number].record(share) for number, share in shares.items()))
        by_lane = dict(zip(shares, map(iter, decided), strict=True))
        return [next(by_lane[number]) for number in numbers]


class _Waiting(NamedTuple):
    events: Sequence[UsageEvent]
    answer: asyncio.Future[list[Decision]]


class _Lane:
    """One transaction at a time, which takes whatever has gathered during the one before."""

    def __init__(self, ledger: Ledger) -> None:
        self.events_waiting = 0
        self._ledger = ledger
        self._waiting: deque[_Waiting] = deque()
        self._working: asyncio.Task[None] | None = None

    def record(self, events: Sequence[UsageEvent]) -> asyncio.Future[list[Decision]]:
        loop = asyncio.get_running_loop()
        request = _Waiting(events, loop.create_future())
        self._waiting.append(request)
        self.events_waiting += len(events)
        if self._working is None or self._working.done():
            # It serves many requests, so it must not log under the id of the first.
            self._working = loop.create_task(self._work_through(), context=contextvars.Context())
        return request.answer

    async def _work_through(self) -> None:
        while self._waiting:
            await self._commit(self._take_batch())

    def _take_batch(self) -> list[_Waiting]:
        batch, size = [], 0
        while self._waiting and size < _EVENTS_PER_TRANSACTION:
            batch.append(self._waiting.popleft())
            size += len(batch[-1].events)
        self.events_waiting -= size
        return batch

    async def _commit(self, batch: list[_Waiting]) -> None:
        try:
            async with asyncio.timeout(_TRANSACTION_SECONDS):
                decisions = await self._ledger.record([event for request in batch for event in request.events])
        except (DependencyTimeout, TimeoutError) as outage:
            # Those behind would only wait out the same outage, a batch at a time.
            while self._waiting:
                batch += self._take_batch()
            _fail(batch, outage if isinstance(outage, Problem) else DependencyTimeout())
        except Exception as error:
            if len(batch) == 1:
                return _fail(batch, error)
            # It was rolled back. Whichever request caused that must not spoil the others.
            for request in batch:
                await self._commit([request])
        else:
            start = 0
            for events, answer in batch:
                if not answer.done():
                    answer.set_result(decisions[start : start + len(events)])
                start += len(events)
        return None


def _fail(batch: list[_Waiting], error: Exception) -> None:
    for request in batch:
        if not request.answer.done():
            request.answer.set_exception(error)
