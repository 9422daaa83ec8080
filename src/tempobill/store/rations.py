"""Keeps one account's requests from taking all of a pool's connections."""

import asyncio
from contextlib import AbstractAsyncContextManager, nullcontext
from contextvars import ContextVar
from weakref import WeakValueDictionary

# The account whose request this task is answering, if any.
ACCOUNT_SERVED: ContextVar[str | None] = ContextVar("account_served", default=None)


class Rations:
    def __init__(self, each: int) -> None:
        self._each = each
        self._turns: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    def turn(self) -> AbstractAsyncContextManager[None]:
        if (account_id := ACCOUNT_SERVED.get()) is None:
            return nullcontext()
        return self._turns.setdefault(account_id, asyncio.Semaphore(self._each))
