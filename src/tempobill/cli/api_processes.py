"""Runs several API processes on one port."""

import asyncio
import os
import socket
import sys
import tempfile
from contextlib import suppress

from tempobill.billing.problems import SetupError

# Tells a child the descriptor of the socket that it shares with the others.
INHERITED_SOCKET = "_TEMPOBILL_API_SOCKET"


async def run_api_processes(count: int, listener: socket.socket) -> None:
    """If one ends they all do, so that whatever restarts the command starts a whole set."""
    children: list[asyncio.subprocess.Process] = []
    with tempfile.TemporaryDirectory(prefix="tempobill-metrics-") as metrics_folder:
        shared = {INHERITED_SOCKET: str(listener.fileno()), "PROMETHEUS_MULTIPROC_DIR": metrics_folder}
        try:
            for _ in range(count):
                child = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-m", "tempobill", "api"),
                    env=os.environ | shared,
                    stdin=asyncio.subprocess.PIPE,
                    pass_fds=[listener.fileno()],
                )
                children.append(child)
            endings = [asyncio.create_task(child.wait()) for child in children]
            ended, _ = await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            raise SetupError(f"An API process ended with code {ended.pop().result()}, so the others were stopped.")
        finally:
            for child in children:
                with suppress(ProcessLookupError):
                    child.terminate()
            for child in children:
                await child.wait()


def inherited_socket() -> socket.socket | None:
    """In a child. It is then also stopped when its parent is gone, which closes its standard input."""
    if (descriptor := os.environ.get(INHERITED_SOCKET)) is None:
        return None
    loop, task = asyncio.get_running_loop(), asyncio.current_task()

    def stop() -> None:
        loop.remove_reader(0)
        if task and not task.cancelling():
            task.cancel()

    loop.add_reader(0, stop)
    return socket.socket(fileno=int(descriptor))
