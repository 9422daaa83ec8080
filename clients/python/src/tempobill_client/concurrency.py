"""The two things that the synchronous and the asynchronous client do differently, besides batching."""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

Made = TypeVar("Made")

_finishing: set[asyncio.Task[None]] = set()


class Local(Generic[Made]):
    """One for each process, made when it is first used, because connections and threads do not survive a fork."""

    def __init__(self, make: Callable[[], Made]) -> None:
        self._make = make
        self._made: dict[Any, Made] = {}
        self._lock = threading.Lock()

    def get(self) -> Made:
        if (made := self._made.get(owner := self._owner())) is not None:
            return made
        with self._lock:
            if owner not in self._made:
                self._made = {other: made for other, made in self._made.items() if self._is_alive(other)}
                self._made[owner] = self._make()
            return self._made[owner]

    def pop(self) -> Made | None:
        return self._made.pop(self._owner(), None)

    def _owner(self) -> Any:
        return os.getpid()

    def _is_alive(self, owner: Any) -> bool:
        return True


class AsyncLocal(Local[Made]):
    """One for each event loop. A test client may start a loop for every request."""

    def _owner(self) -> Any:
        return asyncio.get_running_loop()

    def _is_alive(self, owner: Any) -> bool:
        return not owner.is_closed()


def finish(work: Callable[[], None]) -> None:
    work()


async def async_finish(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """The work goes on even if its caller is cancelled, as when a user closes a stream."""
    _finishing.add(task := asyncio.create_task(work()))
    task.add_done_callback(_finishing.discard)
    await asyncio.shield(task)
