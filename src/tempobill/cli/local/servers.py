"""A server that runs as a child process, and is found and stopped again even if its parent was killed."""

import asyncio
import json
import random
import signal
import subprocess
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import psutil

from tempobill.billing.problems import SetupError
from tempobill.cli.local.folder import DataFolder, write_private
from tempobill.runtime.http import LOOPBACK, listen

# Below those that the system hands to outgoing connections, one of which could take ours before the server does.
_PORTS = range(20_000, 32_000)
_START_SECONDS = 90
_STOP_SECONDS = 8
_POLL_SECONDS = 0.05


def free_port(preferred: int = 0) -> int:
    for port in filter(None, (preferred, *random.SystemRandom().sample(_PORTS, 100))):
        with suppress(SetupError), listen(LOOPBACK, port):
            return port
    raise SetupError(f"No port from {_PORTS[0]} to {_PORTS[-1]} is free.")


class Server(ABC):
    name: ClassVar[str]
    stop_signal: ClassVar[signal.Signals] = signal.SIGINT

    def __init__(self, folder: DataFolder) -> None:
        self.log: Path = folder.logs / f"{self.name}.log"
        self._record = folder.path / f"{self.name}.process.json"
        self._child: subprocess.Popen[bytes] | None = None
        self._is_starting = False

    @abstractmethod
    async def start(self) -> None:
        """Returns once it answers."""

    @abstractmethod
    async def _is_ready(self) -> bool: ...

    def check_alive(self) -> None:
        if self._child and (code := self._child.poll()) is not None:
            last_line = (self.log.read_text(errors="replace").strip().splitlines() or [""])[-1]
            cause = f"it was killed by signal {-code}" if code < 0 else last_line
            raise SetupError(f"{self.name} stopped: {cause} (see {self.log})")

    async def stop(self, *, abruptly: bool = False) -> None:
        """Also stops the one that an earlier, killed run left behind."""
        if process := self._recorded_process():
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                # One that is still starting has nothing to save, and may not hear the signal.
                if not (abruptly or self._is_starting):
                    process.send_signal(self.stop_signal)
                    await _until_gone(family)
                for member in family:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
                await _until_gone(family)
        if self._child:
            self._child.wait()
        self._child = None
        self._record.unlink(missing_ok=True)

    async def _spawn(self, command: list[Any], **options: Any) -> None:
        # In a session of its own, so that Ctrl-C reaches us alone and things stop in order.
        with self.log.open("ab") as log:
            self._child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True, **options
            )
        self._is_starting = True
        started_at = psutil.Process(self._child.pid).create_time()
        write_private(self._record, json.dumps({"pid": self._child.pid, "started_at": started_at}))
        deadline = time.monotonic() + _START_SECONDS
        while not await self._is_ready():
            self.check_alive()
            if time.monotonic() > deadline:
                raise SetupError(f"{self.name} did not start in {_START_SECONDS} seconds (see {self.log}).")
            await asyncio.sleep(_POLL_SECONDS)
        self._is_starting = False

    def _recorded_process(self) -> psutil.Process | None:
        """The start time tells it from a stranger that has been given the same id since."""
        with suppress(FileNotFoundError, psutil.NoSuchProcess):
            record = json.loads(self._record.read_bytes())
            process = psutil.Process(record["pid"])
            if self._child or abs(process.create_time() - record["started_at"]) < 2:
                return process
        return None


def _is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


async def _until_gone(processes: list[psutil.Process]) -> None:
    deadline = time.monotonic() + _STOP_SECONDS
    while any(map(_is_running, processes)) and time.monotonic() < deadline:
        await asyncio.sleep(_POLL_SECONDS)
