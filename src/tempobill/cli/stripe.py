"""Commands that need Stripe and nothing else."""

import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tempobill.billing.problems import SetupError
from tempobill.cli.local.folder import DEFAULT_FOLDER, DataFolder
from tempobill.cli.output import AsJson, print_json, print_table, say
from tempobill.cli.running import forget_variables, run_until_stopped
from tempobill.runtime.env_file import load_env_file
from tempobill.runtime.logs import configure_logs
from tempobill.runtime.settings import PREFIX, Settings, load_settings

if TYPE_CHECKING:
    from tempobill.admin.stripe_check.check import Check

app = typer.Typer(no_args_is_help=True, help="Try Tempobill's calls on your Stripe account.")

_KEY = Settings.variable("stripe_secret_key")
_USED = (_KEY, Settings.variable("stripe_url"), Settings.variable("stripe_timeout_seconds"))
_DataDir = Annotated[
    Path | None,
    typer.Option(
        help=f"Use the key of the `tempobill dev` that runs in this folder. Without {_KEY}, {DEFAULT_FOLDER} is tried.",
        show_default=False,
    ),
]


@app.command()
def check(as_json: AsJson = False, data_dir: _DataDir = None) -> None:
    """Make every kind of call that Tempobill makes, with a test key, on objects that are then cleared away."""
    settings = _test_mode_settings(data_dir)
    from tempobill.admin.stripe_check.check import Check

    target, checking = "the sandbox" if settings.stripe_url else "Stripe's test mode", Check(settings)
    if not as_json:
        say(f"Checking against {target}.")
    run_until_stopped(checking.run())
    if as_json:
        summary = {"against": "sandbox" if settings.stripe_url else "stripe", "passed": checking.has_passed}
        print_json(summary | {"checks": checking.outcomes, "left_behind": checking.left_behind})
    else:
        _print_report(checking)
    raise typer.Exit(0 if checking.has_passed else 1)


def _test_mode_settings(data_dir: Path | None) -> Settings:
    """A key that is set wins over a `tempobill dev` nearby, whose sandbox would pass in Stripe's place."""
    load_env_file()
    folder = DataFolder(data_dir or DEFAULT_FOLDER)
    given = {name.upper(): value.strip() for name, value in os.environ.items()}
    if data_dir or (not given.get(_KEY) and folder.is_in_use()):
        given = folder.read_environment()
    if not given.get(_KEY):
        raise SetupError(f"{_KEY} is not set. Set it to a test key: sk_test_… or rk_test_….")
    if not given[_KEY].startswith(("sk_test_", "rk_test_")):
        raise SetupError(f"{_KEY} must be a test key (sk_test_… or rk_test_…), because the check charges cards.")
    # No other setting may stand in the way, and the database is never opened.
    forget_variables(PREFIX, "STRIPE_", "DATABASE_URL")
    os.environ.update({name: given[name] for name in _USED if name in given}, DATABASE_URL="postgresql://unused")
    configure_logs("error")
    return load_settings()


def _print_report(checking: "Check") -> None:
    print_table(("Check", "Result", ""), [(each.check, each.result, each.detail) for each in checking.outcomes])
    if checking.left_behind:
        print_table(("What", "Why"), checking.left_behind, "Could not clear away")
    counts = Counter(outcome.result for outcome in checking.outcomes)
    say(f"\n{counts['pass']} passed, {counts['fail']} failed, {counts['not tried']} not tried.")
