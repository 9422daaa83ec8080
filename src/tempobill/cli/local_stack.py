"""The commands that start the local stack."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tempobill.billing.problems import SetupError
from tempobill.cli.catalog import load_catalog
from tempobill.cli.local.folder import DEFAULT_FOLDER, DataFolder
from tempobill.cli.local.programs import require_programs
from tempobill.cli.options import parse_time, port_option
from tempobill.cli.output import say
from tempobill.cli.running import run_until_stopped
from tempobill.runtime.env_file import load_env_file

if TYPE_CHECKING:
    from tempobill.cli.local.stack import Stack


def dev(
    catalog: Annotated[
        str | None,
        typer.Option(metavar="FILE_OR_EXAMPLE", help="By default the one last applied here, or `operations`."),
    ] = None,
    data_dir: Annotated[Path, typer.Option(help="Where everything is kept.")] = DEFAULT_FOLDER,
    port: Annotated[int, port_option("The API's port. 0 picks every port freely.")] = 8001,
    now: Annotated[str | None, typer.Option(help="Start a new folder's clock here, and keep it still.")] = None,
    stripe: Annotated[
        bool, typer.Option("--stripe", help="Use the Stripe account of a test STRIPE_SECRET_KEY.")
    ] = False,
) -> None:
    """Run PostgreSQL, Temporal, the sandbox, a worker and the API on this machine."""
    load_env_file()
    require_programs()
    frozen_at = parse_time("--now", now)
    if frozen_at and stripe:
        raise SetupError("--now needs the sandbox, because Stripe keeps its own time. Leave out --now or --stripe.")
    chosen = (catalog, load_catalog(catalog)) if catalog else None
    from tempobill.cli.local.stack import StackOptions, local_stack

    async def work() -> None:
        folder = DataFolder(data_dir)
        async with local_stack(folder, StackOptions(port, frozen_at, chosen, stripe)) as stack:
            if frozen_at and (clock := stack.services.clock()) != frozen_at.replace(microsecond=0):
                say(f"--now was not used: this folder already has a clock, at {clock:%Y-%m-%d %H:%M} UTC.", "yellow")
                say("Move it forward with `tempobill sandbox clock --to`, or start afresh with another --data-dir.\n")
            await _welcome(folder, stack)
            await stack.watch_servers()

    run_until_stopped(work())


def demo(
    keep: Annotated[bool, typer.Option("--keep", help="Keep running afterwards, to look at Temporal's UI.")] = False,
) -> None:
    """Play two months of one account's billing, from the free plan to the last invoice."""
    require_programs()
    from tempobill.cli.local.demo import STORY_BEGINS, play_story
    from tempobill.cli.local.stack import StackOptions, local_stack

    async def work(folder: DataFolder) -> None:
        say("Starting PostgreSQL, Temporal, the sandbox, a worker and the API ...", "dim")
        async with local_stack(folder, StackOptions(0, STORY_BEGINS, reads_environment=False)) as stack:
            await play_story(stack.connection)
            if keep:
                say(f"Read the story in Temporal's UI: {stack.connection.temporal_ui_url}")
                say(f"Or from the shell: tempobill account show acme --data-dir {folder.path}")
                say("Ctrl-C stops everything.", "dim")
                await stack.watch_servers()

    with tempfile.TemporaryDirectory(prefix="tempobill-demo-") as path:
        run_until_stopped(work(DataFolder(Path(path))))


async def _welcome(folder: DataFolder, stack: "Stack") -> None:
    from tempobill.api.call import BASE_PATH

    connection, usage_body = stack.connection, await stack.sample_event()
    places = {
        "API": f"{connection.api_url}/docs",
        "API key": connection.api_key,
        "Billing page": await stack.sample_page_url(),
        "Console": stack.services.settings.console and f"{connection.api_url}/console  (sign in with the API key)",
        "Temporal UI": connection.temporal_ui_url,
        "Sandbox": connection.stripe_url,
        "Clock": connection.stripe_url and f"{stack.services.clock():%Y-%m-%d %H:%M} UTC",
        "Details": folder.path / "dev.json",
        "Logs": folder.logs,
    }
    mode = ", self-hosted: no limits and no payments" if stack.services.settings.self_hosted else ""
    say(f"Tempobill is running{mode}. Ctrl-C stops it.\n", "bold")
    for name, place in places.items():
        if place:
            say(f"  {name:<13} {place}")
    base_url = connection.api_url + BASE_PATH
    say("\nCount an event:\n")
    say(f"  curl {base_url}/usage \\")
    say(f"    -H 'Authorization: Bearer {connection.api_key}' \\")
    say(f"    -H 'X-Account-Id: sample' -d {usage_body}\n")
    if not connection.stripe_url:
        say(f"Forward Stripe's events: stripe listen --forward-to {base_url}/stripe/webhook")
