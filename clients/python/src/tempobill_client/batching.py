"""Sends an event at once if a lane is free. Those that gather while none is go together in the next request."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from tempobill_client.errors import error_from
from tempobill_client.wire import unreachable

_LANES = 4
_MOST_EVENTS = 1000
# Half of what the server takes, so that one huge event is refused alone.
_MOST_BYTES = 512 * 1024


class _Waiting(NamedTuple):
    event: bytes
    project: str | None
    answer: Future[Any]


class _Batch(list[_Waiting]):
    @property
    def body(self) -> bytes:
        return b'{"events":[%s]}' % b",".join(waiting.event for waiting in self)

    def answer(self, reply: Any) -> None:
        for waiting, result in zip(self, reply["results"], strict=True):
            if result["allowed"]:
                waiting.answer.set_result(result)
            else:
                waiting.answer.set_exception(error_from(result["error"], reply["request_id"]))

    def fail(self, error: Exception) -> None:
        for waiting in self:
            if not waiting.answer.done():
                waiting.answer.set_exception(error)


class _Queue:
    def __init__(self) -> None:
        self._waiting: list[_Waiting] = []
        self._lock = threading.Lock()

    def add(self, event: bytes, project: str | None) -> Future[Any]:
        with self._lock:
            self._waiting.append(waiting := _Waiting(event, project, Future()))
        return waiting.answer

    def take(self) -> _Batch:
        """Of one project, since that is a header. An event whose caller has given up is never sent."""
        batch, size = _Batch(), 0
        with self._lock:
            queued, self._waiting = self._waiting, []
            for waiting in queued:
                is_full = len(batch) == _MOST_EVENTS or size + len(waiting.event) > _MOST_BYTES
                if batch and (is_full or waiting.project != batch[0].project):
                    self._waiting.append(waiting)
                elif waiting.answer.set_running_or_notify_cancel():
                    batch.append(waiting)
                    size += len(waiting.event)
        return batch


class Batcher:
    def __init__(self, send: Callable[[bytes, str | None], Any]) -> None:
        self._send = send
        self._queue = _Queue()
        self._lanes = ThreadPoolExecutor(_LANES, "tempobill")

    def decide(self, event: bytes, project: str | None, timeout: float) -> Any:
        answer = self._queue.add(event, project)
        self._lanes.submit(self._send_next)
        try:
            return answer.result(timeout)
        except TimeoutError as late:
            raise unreachable(late) from None
        finally:
            answer.cancel()

    def _send_next(self) -> None:
        if batch := self._queue.take():
            try:
                batch.answer(self._send(batch.body, batch[0].project))
            except Exception as error:
                batch.fail(error)


class AsyncBatcher:
    def __init__(self, send: Callable[[bytes, str | None], Awaitable[Any]]) -> None:
        self._send = send
        self._queue = _Queue()
        self._lanes = asyncio.Semaphore(_LANES)
        self._tasks: set[asyncio.Task[None]] = set()

    async def decide(self, event: bytes, project: str | None, timeout: float) -> Any:
        answer = asyncio.wrap_future(self._queue.add(event, project))
        self._tasks.add(task := asyncio.create_task(self._send_next()))
        task.add_done_callback(self._tasks.discard)
        try:
            return await asyncio.wait_for(answer, timeout)
        except TimeoutError as late:
            raise unreachable(late) from None

    async def _send_next(self) -> None:
        async with self._lanes:
            if batch := self._queue.take():
                try:
                    batch.answer(await self._send(batch.body, batch[0].project))
                except Exception as error:
                    batch.fail(error)
