"""How commands find their settings, get connected, and stop."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
import uvloop

from tempobill.cli.local.folder import DEFAULT_FOLDER, DataFolder
from tempobill.runtime.env_file import load_env_file
from tempobill.runtime.logs import configure_logs
from tempobill.runtime.settings import PREFIX, Settings, load_settings

if TYPE_CHECKING:
    from temporalio.client import Client

    from tempobill.services import Services

Result = TypeVar("Result")
DataDir = Annotated[
    Path | None,
    typer.Option(
        help=f"Act on the `tempobill dev` that runs in this folder. Without DATABASE_URL, {DEFAULT_FOLDER} is tried.",
        show_default=False,
    ),
]


def production_settings() -> Settings:
    load_env_file()
    settings = load_settings()
    configure_logs(settings.log_level)
    return settings


def operator_settings(data_dir: Path | None) -> Settings:
    load_env_file()
    folder = DataFolder(data_dir or DEFAULT_FOLDER)
    if data_dir or (not os.environ.get("DATABASE_URL") and folder.is_in_use()):
        forget_variables(PREFIX, "TEMPORAL_", "DATABASE_")
        os.environ.update(folder.read_environment())
    configure_logs("error")
    return load_settings()


def forget_variables(*prefixes: str) -> None:
    """So that settings meant for another installation do not reach the local stack."""
    for name in [name for name in os.environ if name.upper().startswith(prefixes)]:
        del os.environ[name]


@asynccontextmanager
async def connected(settings: Settings, temporal: "Client | None" = None) -> AsyncIterator["Services"]:
    from tempobill.services import open_services
    from tempobill.store.schema import require_current_schema

    require_current_schema(settings.database_url.get_secret_value())
    async with open_services(settings, temporal) as services:
        yield services


def run_connected(settings: Settings, work: Callable[["Services"], Awaitable[Result]]) -> Result:
    async def main() -> Result:
        async with connected(settings) as services:
            return await work(services)

    return asyncio.run(main())


async def stay_up(seconds: float = float("inf")) -> None:
    """Sleeps, unless the process was told to stop earlier and some library swallowed the cancellation."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
    await asyncio.sleep(seconds)


def run_until_stopped(work: Coroutine[Any, Any, object]) -> None:
    """Ctrl-C or SIGTERM cancels the work once, and lets it clean up."""

    async def main() -> None:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        with suppress(asyncio.CancelledError):
            await task

    uvloop.run(main())
