"""The command that follows a restore."""

from typing import TYPE_CHECKING

import typer

from tempobill.billing.problems import SetupError
from tempobill.cli.output import AsJson, print_json, print_table, say, with_progress
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.services import Services


def recover(as_json: AsJson = False, data_dir: DataDir = None) -> None:
    """After restoring a backup, put back what has been bought since, and let what Stripe has billed stand."""
    settings = operator_settings(data_dir)
    settings.require_for_stripe("stripe_secret_key")
    from tempobill.admin import recovery
    from tempobill.admin.doctor import reach_namespace
    from tempobill.store import schema

    async def work(services: "Services") -> list[recovery.Recovered]:
        await reach_namespace()
        return [each async for each in with_progress(recovery.recover(services), "Recovering", None)]

    url = settings.database_url.get_secret_value()
    if schema.stored_revision(url) is None:
        raise SetupError("The database at DATABASE_URL is empty. Restore the backup into it first.")
    # The backup may be from an earlier release.
    schema.migrate(url)
    recovered = run_connected(settings, work)
    found = [(each.account_id, line) for each in recovered for line in each.found]
    troubles = [(each.account_id, line) for each in recovered for line in each.troubles]
    if as_json:
        print_json({"accounts": recovered, "unknown": recovery.UNKNOWABLE})
    else:
        say(f"Compared {len(recovered)} account(s) with Stripe.")
        print_table(("Account", ""), found, "Since the backup")
        print_table(("Account", ""), troubles, "To put right, before running this again")
        say("\nWhat Stripe cannot tell", "bold")
        for line in recovery.UNKNOWABLE:
            say(f"- {line}")
    raise typer.Exit(1 if troubles else 0)
