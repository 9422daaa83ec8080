"""The sandbox, put together as an ASGI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.server.calls import Answer
from tempobill.sandbox.server.controls import Controls
from tempobill.sandbox.server.faults import Traffic
from tempobill.sandbox.server.gateway import Gateway, respond
from tempobill.sandbox.server.pages import Pages
from tempobill.sandbox.server.timeline import Engine, Timeline
from tempobill.sandbox.server.webhooks import Courier


class Sandbox:
    """Serve `app` at `url`, once. All state lives in `folder`, whose clock wins over `frozen_at`."""

    def __init__(
        self,
        *,
        folder: Path,
        url: str,
        api_key: str,
        webhook_secret: str,
        webhook_url: str | None,
        frozen_at: int | None = None,
        engine: Engine | None = None,
    ) -> None:
        self._account = Account(folder, url, frozen_at, webhook_url)
        self._courier = Courier(self._account, webhook_secret)
        self._timeline = Timeline(self._account, self._courier, engine)
        traffic = Traffic()
        self.app = Starlette(
            routes=[
                *Gateway(self._account, self._timeline, traffic, api_key).routes(),
                *Controls(self._account, self._timeline, self._courier, traffic, api_key).routes(),
                *Pages(self._account, self._timeline).routes(),
            ],
            exception_handlers=dict.fromkeys((ApiError, ClientDisconnect, 404, 405), _refuse),
            lifespan=self._lifespan,
        )

    @property
    def webhook_url(self) -> str | None:
        return self._account.webhook_url

    @webhook_url.setter
    def webhook_url(self, url: str | None) -> None:
        self._account.webhook_url = url

    @asynccontextmanager
    async def _lifespan(self, _: Starlette) -> AsyncIterator[None]:
        self._account.outbox.retry_now()
        background = asyncio.create_task(self._timeline.run_in_background())
        try:
            yield
        finally:
            background.cancel()
            with suppress(asyncio.CancelledError):
                await background
            await self._courier.close()
            self._account.store.db.close()


async def _refuse(request: Request, error: Exception) -> Response:
    if not isinstance(error, ApiError):
        message = f"The sandbox does not model {request.method} {request.url.path}."
        error = ApiError(message, status=404, code="sandbox_not_modelled")
    return respond(Answer.refusing(error))
