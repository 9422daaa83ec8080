"""Lets requests that arrive together share a transaction, without ever waiting to fill one.

An account whose row stays locked is moved to a side lane of its own, so that the others go on without it.
"""

import asyncio
import contextvars
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, cast

from tempobill.billing.problems import DependencyTimeout, Overloaded, Problem
from tempobill.billing.usage.events import Decision, UsageEvent
from tempobill.billing.usage.orders import Order, Result
from tempobill.recording import Ledger
from tempobill.services import Services
from tempobill.store.database import LockedOut
from tempobill.store.subscriptions import accounts

# While one lane waits for PostgreSQL, the other rates. An account keeps to one, so they never wait for each other.
_BATCH_LANES = 2
_SIDE_LANES_AT_ONCE = 2
_EVENTS_PER_TRANSACTION = 3000
_MOST_EVENTS_WAITING = 100_000
_PATIENCE_SECONDS = 9


class UsageQueue:
    def __init__(self, services: Services) -> None:
        self._database = services.usage_database
        self._ledger = Ledger(self._database, services.price_books, services.clock, services.settings)
        # Somebody is waiting on each single event, so they never queue behind batches.
        self._singles = _Lane(self._ledger, self._move_locked_aside)
        self._batches = [_Lane(self._ledger, self._move_locked_aside) for _ in range(_BATCH_LANES)]
        self._side_lanes: dict[str, _Lane] = {}
        self._side_turn = asyncio.Semaphore(_SIDE_LANES_AT_ONCE)
        # Locked accounts may not take all of the process's room for requests.
        self._most_requests_aside = max(1, services.settings.max_requests_in_flight // 2)

    async def record_one(self, order: Order) -> Result:
        """Returns after the commit."""
        lane = self._side_lane_of(order.account_id) or self._singles
        self._require_room(lane, 1)
        [result] = await lane.record([order], time.monotonic() + _PATIENCE_SECONDS)
        return result

    async def record(self, events: Sequence[UsageEvent]) -> list[Decision]:
        """Returns after the commits, with a decision per event, in order."""
        ids = {event.account_id for event in events}
        lanes = {id: self._side_lane_of(id) or self._batches[hash(id) % _BATCH_LANES] for id in ids}
        for lane in set(lanes.values()):
            self._require_room(lane, len(events))
        return cast(list[Decision], await _spread(events, lanes, time.monotonic() + _PATIENCE_SECONDS))

    def _side_lane_of(self, account_id: str) -> "_Lane | None":
        lane = self._side_lanes.get(account_id)
        if lane and lane.is_idle:
            del self._side_lanes[account_id]
            return None
        return lane

    def _require_room(self, lane: "_Lane", more_events: int) -> None:
        if lane is self._singles:
            return
        alike = self._batches if lane in self._batches else list(self._side_lanes.values())
        if more_events + sum(each.events_waiting for each in alike) > _MOST_EVENTS_WAITING:
            raise Overloaded
        if alike is not self._batches and sum(each.requests_waiting for each in alike) >= self._most_requests_aside:
            raise Overloaded

    async def _move_locked_aside(self, lane: "_Lane") -> None:
        try:
            async with self._database.connection() as connection:
                locked = await accounts.locked_among(connection, lane.account_ids())
        except DependencyTimeout:
            # A migration has the whole table, or PostgreSQL is away. The lane's next try deals with either.
            return
        self._side_lanes = {id: side for id, side in self._side_lanes.items() if not side.is_idle}
        for account_id in locked - self._side_lanes.keys():
            self._side_lanes[account_id] = _Lane(self._ledger, turn=self._side_turn)
        lane.hand_over({id: self._side_lanes[id] for id in locked})


class _Waiting(NamedTuple):
    events: Sequence[Order]
    answer: asyncio.Future[list[Result]]
    deadline: float


class _Lane:
    """One transaction at a time, which takes whatever has gathered during the one before."""

    def __init__(
        self,
        ledger: Ledger,
        when_locked_out: "Callable[[_Lane], Awaitable[None]] | None" = None,
        turn: asyncio.Semaphore | None = None,
    ) -> None:
        self._ledger = ledger
        self._when_locked_out = when_locked_out
        self._turn = turn or nullcontext()
        self.events_waiting = 0
        self._waiting: deque[_Waiting] = deque()
        self._working: asyncio.Task[None] | None = None

    @property
    def is_idle(self) -> bool:
        return self._working is None or self._working.done()

    @property
    def requests_waiting(self) -> int:
        return len(self._waiting)

    def account_ids(self) -> set[str]:
        return {event.account_id for request in self._waiting for event in request.events}

    def record(self, events: Sequence[Order], deadline: float) -> asyncio.Future[list[Result]]:
        loop = asyncio.get_running_loop()
        request = _Waiting(events, loop.create_future(), deadline)
        self._queue(request)
        if self.is_idle:
            # It serves many requests, so it must not log under the id of the first, or count against its account.
            self._working = loop.create_task(self._work_through(), context=contextvars.Context())
        return request.answer

    def hand_over(self, others: "dict[str, _Lane]") -> None:
        """Gives these accounts' waiting events to other lanes, and keeps the rest in order."""
        lanes = defaultdict(lambda: self, others)
        for request in self._take_all():
            if any(event.account_id in others for event in request.events):
                _spread(request.events, lanes, request.deadline).add_done_callback(partial(_pass_on, request))
            else:
                self._queue(request)

    def _queue(self, request: _Waiting) -> None:
        self._waiting.append(request)
        self.events_waiting += len(request.events)

    async def _work_through(self) -> None:
        while self._waiting:
            async with self._turn:
                await self._commit(self._take_batch())

    def _take_batch(self, most_events: int = _EVENTS_PER_TRANSACTION) -> list[_Waiting]:
        batch, size = [], 0
        while self._waiting and size < most_events:
            batch.append(self._waiting.popleft())
            size += len(batch[-1].events)
        self.events_waiting -= size
        return batch

    def _take_all(self) -> list[_Waiting]:
        return self._take_batch(self.events_waiting)

    async def _commit(self, batch: list[_Waiting]) -> None:
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                decisions = await self._ledger.record([event for request in batch for event in request.events])
        except (DependencyTimeout, TimeoutError) as outage:
            if isinstance(outage.__cause__, LockedOut):
                return await self._try_again_later(batch, outage)
            # Those behind would only wait out the same outage, a batch at a time.
            _fail(batch + self._take_all(), outage if isinstance(outage, Problem) else DependencyTimeout())
        except Exception as error:
            if len(batch) == 1:
                return _fail(batch, error)
            # It was rolled back. Whichever request caused that must not spoil the others.
            for request in batch:
                await self._commit([request])
        else:
            start = 0
            for events, answer, _ in batch:
                if not answer.done():
                    answer.set_result(decisions[start : start + len(events)])
                start += len(events)
        return None

    async def _try_again_later(self, batch: list[_Waiting], error: Exception) -> None:
        for request in batch + self._take_all():
            if time.monotonic() < request.deadline:
                self._queue(request)
            else:
                _fail([request], error)
        if self._when_locked_out:
            await self._when_locked_out(self)


def _spread(events: Sequence[Order], lanes: dict[str, _Lane], deadline: float) -> asyncio.Future[list[Result]]:
    """Queues each event in its account's lane, and puts the decisions back in the events' order."""
    shares: dict[_Lane, list[Order]] = defaultdict(list)
    for event in events:
        shares[lanes[event.account_id]].append(event)
    decided = asyncio.gather(*(lane.record(share, deadline) for lane, share in shares.items()))

    async def in_order() -> list[Result]:
        by_lane = dict(zip(shares, map(iter, await decided), strict=True))
        return [next(by_lane[lanes[event.account_id]]) for event in events]

    return asyncio.ensure_future(in_order())


def _pass_on(request: _Waiting, decided: asyncio.Future[list[Result]]) -> None:
    if decided.cancelled():
        request.answer.cancel()
    elif error := decided.exception():
        _fail([request], error)
    elif not request.answer.done():
        request.answer.set_result(decided.result())


def _fail(batch: list[_Waiting], error: BaseException) -> None:
    for request in batch:
        if not request.answer.done():
            request.answer.set_exception(error)
