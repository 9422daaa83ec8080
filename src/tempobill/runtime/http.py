"""Serves an ASGI application inside a process that has other things to do."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import uvicorn
from starlette.types import ASGIApp

from tempobill.billing.problems import SetupError
from tempobill.runtime.http_protocols import HasShortcuts, ShortcutProtocol, WholeAnswersProtocol

LOOPBACK = "127.0.0.1"


def listen(host: str, port: int) -> socket.socket:
    """Port 0 takes any that is free."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, OverflowError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise SetupError(f"Cannot listen on {host} port {port}: {reason}. Choose another port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@asynccontextmanager
async def serving(
    app: ASGIApp, listener: socket.socket, *, lifespan: bool = False, drain_seconds: int = 15
) -> AsyncIterator[None]:
    """On the way out it stops listening, and lets requests in progress finish."""
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="on" if lifespan else "off",
        http=ShortcutProtocol if isinstance(app, HasShortcuts) else WholeAnswersProtocol,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        # Longer than clients and load balancers keep an idle connection, so that they close first.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=drain_seconds,
    )
    config.load()
    server = uvicorn.Server(config)
    # `Server.serve` would do these steps too, but it takes over the process's signals.
    server.lifespan = config.lifespan_class(config)
    await server.startup([listener])
    ticking = asyncio.create_task(server.main_loop())
    try:
        yield
    finally:
        ticking.cancel()
        await server.shutdown([listener])
