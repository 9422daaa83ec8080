"""What is changed in uvicorn's HTTP, to make a small request cheap. It relies on the insides of one release."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Protocol, cast, runtime_checkable

from starlette.types import Scope
from uvicorn.protocols.http.flow_control import HIGH_WATER_LIMIT
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol, RequestResponseCycle

Headers = list[tuple[bytes, bytes]]
# From a scope and its whole body: the status, the headers with a length among them, and the body. It raises nothing.
Shortcut = Callable[[Scope, bytes], Awaitable[tuple[int, Headers, bytes]]]

_CONTROL_CHARACTERS = bytes([*range(32), 127])


@runtime_checkable
class HasShortcuts(Protocol):
    def shortcut(self, method: str, path: str, headers: dict[bytes, bytes]) -> Shortcut | None: ...


class _WholeAnswers:
    """A transport that sends all that is written in one turn of the loop together.

    Uvicorn writes an answer's head and body separately, and a second packet costs as much as rating the event.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._call_soon = asyncio.get_running_loop().call_soon
        self._unsent: list[bytes] = []
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._unsent:
            self._call_soon(self._send)
        self._unsent.append(data)

    def close(self) -> None:
        self._send()
        self._transport.close()

    def _send(self) -> None:
        if self._unsent and not self.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()


class WholeAnswersProtocol(HttpToolsProtocol):
    def connection_made(self, transport: Any) -> None:
        super().connection_made(cast(asyncio.Transport, _WholeAnswers(transport)))


class _Exchange:
    """Stands in for uvicorn's record of a request, as far as its connection reads and writes that."""

    body = b""
    keep_alive = True
    disconnected = response_started = response_complete = False
    # Nothing waits on it.
    message_event = asyncio.Event()

    def __init__(self, shortcut: Shortcut) -> None:
        self.shortcut = shortcut


class ShortcutProtocol(WholeAnswersProtocol):
    """Goes round ASGI, which costs a small request more than its work does.

    It takes only the plainest requests. Uvicorn deals with the rest: chunks, large bodies, pipelining and so on.
    """

    _arriving: _Exchange | None = None
    _idle_check: asyncio.TimerHandle
    _idle_since: RequestResponseCycle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._write = transport.write
        self._shortcuts = cast(HasShortcuts, self.config.app)
        self._idle_check = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)

    def connection_lost(self, exc: Exception | None) -> None:
        self._idle_check.cancel()
        super().connection_lost(exc)

    def on_headers_complete(self) -> None:
        parser, headers = self.parser, dict(self.headers)
        method, (path, _, query) = parser.get_method().decode(), self.url.partition(b"?")
        is_plain = (
            (self.cycle is None or self.cycle.response_complete)
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and not (self.expect_100_continue or self.flow.write_paused or parser.should_upgrade())
            and b"transfer-encoding" not in headers
            and int(headers.get(b"content-length", 0)) <= HIGH_WATER_LIMIT
            and path.isascii()
            and b"%" not in path
            and b"#" not in self.url
        )
        if is_plain and (shortcut := self._shortcuts.shortcut(method, text := path.decode(), headers)):
            self.scope.update({"method": method, "path": text, "query_string": query})
            self._arriving = _Exchange(shortcut)
            self.cycle = cast(RequestResponseCycle, self._arriving)
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._arriving:
            self._arriving.body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if exchange := self._arriving:
            self._arriving = None
            self.tasks.add(self.loop.create_task(self._answer(exchange, cast(Scope, self.scope))))
        else:
            super().on_message_complete()

    async def _answer(self, exchange: _Exchange, scope: Scope) -> None:
        try:
            status, headers, body = await exchange.shortcut(scope, exchange.body)
            head = _head(self.server_state.default_headers + headers, exchange.keep_alive)
        except BaseException:
            self.transport.close()
            raise
        finally:
            self.tasks.discard(cast(asyncio.Task[None], asyncio.current_task()))
        exchange.response_complete = True
        if not self.transport.is_closing():
            self._write(b"%b%b\r\n\r\n%b" % (STATUS_LINE[status], head, body))
        if not exchange.keep_alive:
            self.transport.close()
        elif self.pipeline:
            self.on_response_complete()

    def _close_if_idle(self) -> None:
        """One timer for the connection, where uvicorn sets one for each request."""
        cycle = self.cycle
        if cycle is self._idle_since and (cycle is None or cycle.response_complete):
            self.transport.close()
        else:
            self._idle_since = cycle if cycle.response_complete else None
            self._idle_check = self.loop.call_later(self.timeout_keep_alive, self._close_if_idle)


def _head(headers: Headers, keep_alive: bool) -> bytes:
    lines = b"\r\n".join(map(b": ".join, headers))
    if len(lines) - len(lines.translate(None, _CONTROL_CHARACTERS)) != 2 * (len(headers) - 1):
        raise ValueError("A header has a control character.")
    return lines if keep_alive else lines + b"\r\nconnection: close"
