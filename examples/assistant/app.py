"""An assistant that streams a model's answer, paid for from the prepaid balance of Tempobill's `wallet` catalogue."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, FastAPI, Header, HTTPException
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from tempobill_client import AsyncTempobill, Unavailable, Wall

# A real product takes the account from its session, never from a header that the caller chooses.
AccountId = Annotated[str, Header(alias="X-Account-Id", pattern=r"^[A-Za-z0-9_-]{1,128}$")]


class Question(BaseModel):
    prompt: str = Field(min_length=1, max_length=100_000)
    max_tokens: int = Field(default=1000, ge=1, le=100_000)


@dataclass
class Call:
    question: Question
    output_tokens: int = 0


async def echo(question: Question) -> AsyncIterator[str]:
    """Stands for a model. Its tokens are words, and it says the prompt back."""
    for word in question.prompt.split()[: question.max_tokens]:
        await asyncio.sleep(0.02)
        yield f"{word} "


def create_app(model: Callable[[Question], AsyncIterator[str]] = echo) -> FastAPI:
    billing = AsyncTempobill()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with billing:
            yield

    async def paid_call(question: Question, account_id: AccountId) -> AsyncIterator[Call]:
        """Holds the most that the call can cost before it starts, and settles once the stream has ended or broken."""
        input_tokens, call = len(question.prompt.split()), Call(question)
        async with AsyncExitStack() as stack:
            # An output token is the dearer kind, so counting all as such needs no prices here.
            holding = billing.account(account_id).hold("large.output", input_tokens + question.max_tokens)
            try:
                hold = await stack.enter_async_context(holding)
            except Wall:
                raise HTTPException(402, "The balance does not cover this. Top up, or lower max_tokens.") from None
            except Unavailable as outage:
                raise HTTPException(503, "Billing is unavailable. Try again.") from outage
            try:
                yield call
            finally:
                if call.output_tokens:
                    hold.used(input_tokens, "large.input")
                    hold.used(call.output_tokens, "large.output")

    app = FastAPI(title="Example assistant", lifespan=lifespan)

    @app.post("/answers")
    async def answer(call: Annotated[Call, Depends(paid_call)]) -> StreamingResponse:
        async def tokens() -> AsyncIterator[str]:
            async for token in model(call.question):
                call.output_tokens += 1
                yield token

        return StreamingResponse(tokens(), media_type="text/plain")

    return app
