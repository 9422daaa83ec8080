"""API keys, and the key that encrypts what is stored."""

import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tempobill.billing.problems import SetupError
from tempobill.cli.output import AsJson, print_json, print_table, say
from tempobill.cli.running import DataDir, Result, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.services import Services
    from tempobill.store.database import Connection

app = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")


def _in_database(data_dir: Path | None, work: Callable[["Connection"], Awaitable[Result]]) -> Result:
    async def run(services: "Services") -> Result:
        async with services.database.connection() as connection:
            return await work(connection)

    return run_connected(operator_settings(data_dir), run)


@app.command()
def create(
    name: Annotated[str, typer.Option(help="What the key is for.")] = "backend",
    scopes: Annotated[
        list[str] | None,
        typer.Option("--scopes", "--scope", help="Of read, usage, manage and admin, with commas. All by default."),
    ] = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Create an API key and print it, this once."""
    from tempobill.store import api_keys

    wanted = [scope.strip().lower() for given in scopes or api_keys.BACKEND_SCOPES for scope in given.split(",")]
    if unknown := [scope for scope in wanted if scope not in api_keys.SCOPES]:
        raise SetupError(f"--scopes: there is no scope {unknown[0]!r}. Choose from {', '.join(api_keys.SCOPES)}.")
    if not name.strip() or not name.isprintable():
        raise SetupError("--name: must be printable text, and not empty.")
    key, secret = _in_database(data_dir, lambda connection: api_keys.create(connection, name, dict.fromkeys(wanted)))
    if as_json:
        return print_json(key._asdict() | {"key": secret})
    print(f"Created {key.id} with {', '.join(key.scopes)}. Keep the key: it cannot be shown again.", file=sys.stderr)
    return say(secret)


@app.command("list")
def list_keys(as_json: AsJson = False, data_dir: DataDir = None) -> None:
    """List the keys, without their secrets."""
    from tempobill.store import api_keys

    keys = _in_database(data_dir, api_keys.list_all)
    if as_json:
        return print_json({"keys": keys})
    if not keys:
        return say("There are no keys. `tempobill keys create` makes one.")
    rows = [(key.id, key.name, ", ".join(key.scopes), key.created_at, key.revoked_at) for key in keys]
    return print_table(("Id", "Name", "Scopes", "Created", "Revoked"), rows)


@app.command()
def revoke(key_id: Annotated[str, typer.Argument(metavar="ID")], data_dir: DataDir = None) -> None:
    """Revoke a key. Every process refuses it within two seconds."""
    from tempobill.store import api_keys

    if not _in_database(data_dir, lambda connection: api_keys.revoke(connection, key_id)):
        raise SetupError("No key has that id. `tempobill keys list` shows the ids, which start with key_.")
    say(f"Revoked {key_id}.")


@app.command()
def reencrypt(data_dir: DataDir = None) -> None:
    """Encrypt the stored provider keys under the first of TEMPOBILL_ENCRYPTION_KEYS."""
    from tempobill.admin.encryption import reseal_provider_keys

    resealed = run_connected(operator_settings(data_dir), reseal_provider_keys)
    say(f"Re-encrypted {resealed} provider key(s).")
