"""Writing, checking and applying a catalogue."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tempobill.billing.catalog.file import parse_catalog
from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.catalog.summary import summarize
from tempobill.billing.problems import SetupError
from tempobill.cli.moves import DryRun, carry_out
from tempobill.cli.output import AsJson, print_json, say, with_progress
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.services import Services

app = typer.Typer(no_args_is_help=True, help="Check and apply the catalogue of plans.")

DEFAULT_FILE = "catalog.toml"
EXAMPLES = {file.name.removesuffix(".toml"): file for file in (files("tempobill") / "examples").iterdir()}
_EXAMPLE_NAMES = ", ".join(sorted(EXAMPLES))
Source = Annotated[str, typer.Argument(metavar="[FILE]", help=f"A catalogue file, or an example: {_EXAMPLE_NAMES}.")]


def load_catalog(source: str) -> Catalog:
    """From a file, or by an example's name."""
    file = EXAMPLES[source] if source in EXAMPLES and not Path(source).is_file() else Path(source)
    try:
        return parse_catalog(file.read_bytes(), source)
    except OSError as error:
        raise SetupError(f"{source}: {error.strerror}. Name a catalogue file, or one of {_EXAMPLE_NAMES}.") from None


def init(
    example: Annotated[str, typer.Argument(help=f"One of {_EXAMPLE_NAMES}.")] = "operations",
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path(DEFAULT_FILE),
) -> None:
    """Write out an example catalogue to start from."""
    if example not in EXAMPLES:
        raise SetupError(f"There is no example {example!r}. Choose one of {_EXAMPLE_NAMES}.")
    try:
        with file.open("xb") as output:
            output.write(EXAMPLES[example].read_bytes())
    except OSError as error:
        raise SetupError(f"{file}: {error.strerror}. Name another file after the example.") from None
    say(f"Wrote {file}. Run it with: tempobill dev --catalog {file}")


@app.command()
def check(source: Source = DEFAULT_FILE) -> None:
    """Report every fault in a catalogue file, or say in words what it sells. It needs no settings."""
    catalog = load_catalog(source)
    say(f"{source} is valid. Plans: {', '.join(catalog.plans)}. Meters: {', '.join(catalog.meters)}.")
    for heading, facts in summarize(catalog):
        say(f"\n{heading}", "bold")
        for fact in facts:
            say(f"  {fact}")


@app.command()
def apply(
    source: Source = DEFAULT_FILE, dry_run: DryRun = False, as_json: AsJson = False, data_dir: DataDir = None
) -> None:
    """Create the catalogue's prices in Stripe, and put it into use. Subscribers keep what they bought."""
    catalog, settings = load_catalog(source), operator_settings(data_dir)
    from tempobill.admin.catalog import apply_catalog

    changes = run_connected(
        settings, lambda services: apply_catalog(services, catalog, source, dry_run=dry_run, progress=with_progress)
    )
    if as_json:
        return print_json({"changes": changes, "applied": bool(changes) and not dry_run})
    for change in changes:
        say(f"- {change}")
    return say("Nothing to change." if not changes else "Dry run: nothing was changed." if dry_run else "Applied.")


@app.command()
def migrate(plan: str, dry_run: DryRun = False, as_json: AsJson = False, data_dir: DataDir = None) -> None:
    """Move a plan's subscribers to its newest version, each at their next renewal."""
    settings = operator_settings(data_dir)
    from tempobill.admin import subscribers

    async def work(services: "Services") -> None:
        moves = await subscribers.plan_migration(services, plan)
        await carry_out(services, moves, subscribers.migrate, dry_run=dry_run, as_json=as_json)

    run_connected(settings, work)
