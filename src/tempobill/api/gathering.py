"""Lets reads that arrive together share their round trips, without ever waiting for more to come."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from tempobill.billing.problems import DependencyTimeout

Question = TypeVar("Question")
Answer = TypeVar("Answer")

_PATIENCE_SECONDS = 9


class Gathering(Generic[Question, Answer]):
    """A question never joins a read that has begun, so its answer sees every write that was acknowledged before it."""

    def __init__(self, answer_all: Callable[[Sequence[Question]], Awaitable[Sequence[Answer]]]) -> None:
        self._answer_all = answer_all
        self._waiting: list[tuple[Question, asyncio.Future[Answer]]] = []
        self._working: asyncio.Task[None] | None = None

    def ask(self, question: Question) -> asyncio.Future[Answer]:
        loop = asyncio.get_running_loop()
        self._waiting.append((question, answer := loop.create_future()))
        if self._working is None or self._working.done():
            # It serves many requests, so it must not log under the id of the first, or count against its account.
            self._working = loop.create_task(self._work_through(), context=contextvars.Context())
        return answer

    async def _work_through(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            await self._answer(batch)

    async def _answer(self, batch: list[tuple[Question, asyncio.Future[Answer]]]) -> None:
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                answers = await self._answer_all([question for question, _ in batch])
        except Exception as error:
            is_outage = isinstance(error, DependencyTimeout | TimeoutError)
            if not is_outage and len(batch) > 1:
                # Whichever question caused that must not spoil the others.
                for one in batch:
                    await self._answer([one])
                return
            for _, answer in batch:
                if not answer.done():
                    answer.set_exception(DependencyTimeout() if isinstance(error, TimeoutError) else error)
        else:
            for (_, answer), found in zip(batch, answers, strict=True):
                if not answer.done():
                    answer.set_result(found)
