import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from tempobill.billing.problems import Problem, SetupError
from tempobill.cli import (
    accounts,
    catalog,
    checkups,
    keys,
    local_stack,
    looking_up,
    price,
    production,
    recovery,
    replay,
    sandbox,
    stripe,
    support,
    usage_import,
    webhooks,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_COMMANDS: dict[str, dict[str, Callable[..., None]]] = {
    "On your machine": {"demo": local_stack.demo, "dev": local_stack.dev, "init": catalog.init, "price": price.price},
    "In production": {"migrate": production.migrate, "api": production.api, "worker": production.worker},
    "Operating": {
        "doctor": checkups.doctor,
        "audit": checkups.audit,
        "import": accounts.import_subscribers,
        "recover": recovery.recover,
    },
}
for panel, commands in _COMMANDS.items():
    for name, function in commands.items():
        app.command(name, rich_help_panel=panel)(function)
catalog.app.command()(replay.replay)
app.add_typer(sandbox.app, name="sandbox", rich_help_panel="On your machine")
app.add_typer(stripe.app, name="stripe", rich_help_panel="In production")
app.add_typer(catalog.app, name="catalog", rich_help_panel="In production")
app.add_typer(keys.app, name="keys", rich_help_panel="In production")
app.add_typer(looking_up.invoice_app, name="invoice", rich_help_panel="Operating")
app.add_typer(looking_up.report_app, name="report", rich_help_panel="Operating")
app.add_typer(accounts.account_app, name="account", rich_help_panel="Operating")
app.add_typer(accounts.usage_app, name="usage", rich_help_panel="Operating")
app.add_typer(support.app, name="support", rich_help_panel="Operating")
accounts.usage_app.command("import")(usage_import.import_usage)
app.add_typer(webhooks.app, name="webhooks", rich_help_panel="Operating")


def _show_version(asked: bool) -> None:
    if asked:
        print(version("tempobill"))
        raise typer.Exit


@app.callback()
def _tempobill(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Sell plans and packs, enforce limits, meter usage and bill overage."""


def run(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="tempobill")
    except (SetupError, Problem) as fault:
        sys.exit(str(fault))
    except UnicodeEncodeError as error:
        sys.exit(f"Some text is not valid {error.encoding}. Check the arguments, and the terminal's encoding.")
    except OSError as error:
        sys.exit(": ".join(map(str, filter(None, (error.filename, error.strerror or error)))) + ".")
