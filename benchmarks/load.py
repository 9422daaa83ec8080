"""A closed-loop load generator: each connection sends its next request when the last is answered.

It speaks just enough HTTP itself, because a client library would cost more than the servers that it measures.
"""

import asyncio
import statistics
import time
from collections import Counter
from dataclasses import dataclass, field

from tempobill.runtime.http import LOOPBACK


@dataclass
class Measured:
    seconds: float = 0
    latencies: list = field(default_factory=list)
    events_stored: int = 0
    # By who used them.
    cpu_seconds: Counter = field(default_factory=Counter)

    def add(self, other):
        self.seconds += other.seconds
        self.latencies += other.latencies
        self.events_stored += other.events_stored
        self.cpu_seconds += other.cpu_seconds

    @property
    def per_second(self):
        """Events, or where none is stored, requests."""
        return (self.events_stored or len(self.latencies)) / self.seconds

    def microseconds_each(self, user):
        return self.cpu_seconds[user] / self.seconds / self.per_second * 1e6

    @property
    def median_ms(self):
        return statistics.median(self.latencies) * 1000

    @property
    def p99_ms(self):
        return statistics.quantiles(self.latencies, n=100)[98] * 1000


class _Connection(asyncio.Protocol):
    def __init__(self, next_request, measured):
        self.finished = asyncio.get_running_loop().create_future()
        self._next_request, self._measured = next_request, measured
        self._received = bytearray()

    def connection_made(self, transport):
        self._transport = transport

    def send_until(self, deadline):
        self._deadline = deadline
        request = self._next_request()
        self._sent_at = time.perf_counter()
        self._transport.write(request)

    def data_received(self, data):
        received = self._received
        received += data
        if (body_start := received.find(b"\r\n\r\n") + 4) < 4:
            return None
        length_start = received.index(b"content-length: ") + 16
        if len(received) < body_start + int(received[length_start : received.index(b"\r", length_start)]):
            return None
        now = time.perf_counter()
        if not received.startswith(b"HTTP/1.1 200") or b'"allowed":false' in received:
            return self.finished.set_exception(RuntimeError(f"A request was refused: {bytes(received[:900])}"))
        self._measured.latencies.append(now - self._sent_at)
        self._measured.events_stored += received.count(b'"event_id":"')
        received.clear()
        if now < self._deadline:
            return self.send_until(self._deadline)
        self.finished.set_result(None)
        return self._transport.close()

    def connection_lost(self, error):
        if not self.finished.done():
            self.finished.set_exception(error or ConnectionError("The server closed the connection."))


async def generate(port, next_request, connections, seconds):
    """Every request that is sent is waited for, so that all that the server stored is counted."""
    loop, measured = asyncio.get_running_loop(), Measured()
    opening = (
        loop.create_connection(lambda: _Connection(next_request, measured), LOOPBACK, port) for _ in range(connections)
    )
    opened = [connection for _, connection in await asyncio.gather(*opening)]
    started = time.perf_counter()
    for connection in opened:
        connection.send_until(started + seconds)
    await asyncio.gather(*(connection.finished for connection in opened))
    measured.seconds = time.perf_counter() - started
    return measured
