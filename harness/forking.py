"""The `tempobill` command as a real process that skips its imports, which cost seconds at every start."""

import asyncio
import multiprocessing.forkserver
import os
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["harness.preloaded"])


def begin_importing():
    """So that it goes on while the caller does something else."""
    multiprocessing.forkserver.ensure_running()


class Fork:
    """As much of `asyncio.subprocess.Process` as the harness uses. Both streams are appended to `log`."""

    def __init__(self, arguments, environment, folder, log):
        self._process = _FORKS.Process(target=_run, args=(arguments, environment, folder, log), daemon=True)
        self._process.start()

    @property
    def returncode(self):
        return self._process.exitcode

    def kill(self):
        self._process.kill()

    async def wait(self):
        while self.returncode is None:
            await asyncio.sleep(0.02)
        return self.returncode


def _run(arguments, environment, folder, log):
    from harness.preloaded import run

    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    with Path(log).open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    run(arguments)
