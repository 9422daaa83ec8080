"""Commands that look for what is wrong, and exit non-zero if they find it."""

import asyncio
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from tempobill.billing.problems import SetupError
from tempobill.cli.output import AsJson, print_json, print_table, say, with_progress
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.admin.audit import Difference
    from tempobill.services import Services


def doctor(as_json: AsJson = False, data_dir: DataDir = None) -> None:
    """Check settings, connections, migrations, the worker, the catalogue and the webhook endpoint."""
    from tempobill.admin.doctor import Finding, examine
    from tempobill.services import open_services

    async def work() -> list[Finding]:
        try:
            async with open_services(operator_settings(data_dir)) as services:
                return await examine(services)
        except SetupError as fault:
            return [Finding("Settings", "failed", str(fault))]

    findings = asyncio.run(work())
    if as_json:
        print_json({"checks": findings})
    else:
        print_table(("Check", "Result", ""), findings)
    raise typer.Exit(0 if all(finding.result in ("ok", "advice") for finding in findings) else 1)


def audit(
    account: Annotated[list[str] | None, typer.Option(help="Only this account. It can be repeated.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="Hand the differences to the accounts' workflows.")] = False,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Compare the ledger, the counters and Stripe, and print each difference to the cent."""
    settings = operator_settings(data_dir)
    from tempobill.store.subscriptions import accounts

    async def work(services: "Services") -> tuple[int, list["Difference"], list["Difference"]]:
        async with services.database.connection() as connection:
            for account_id in account or ():
                await accounts.require(connection, account_id)
            account_ids = account or await accounts.all_ids(connection)
        found = await _differences(services, account_ids)
        return len(account_ids), found, await _repair(services, found) if repair else found

    audited, found, remaining = run_connected(settings, work)
    if as_json:
        print_json({"accounts": audited, "differences": found} | ({"remaining": remaining} if repair else {}))
    else:
        _print_differences(found, f"Audited {audited} account(s):")
        if repair and found:
            _print_differences(remaining, "After the repair:")
    raise typer.Exit(1 if remaining else 0)


async def _differences(services: "Services", account_ids: list[str]) -> list["Difference"]:
    from tempobill.admin.asking import a_few_at_a_time
    from tempobill.admin.audit import audit_account

    audits = with_progress(a_few_at_a_time(partial(audit_account, services), account_ids), "Auditing", len(account_ids))
    return [difference async for differences in audits for difference in differences]


async def _repair(services: "Services", found: list["Difference"]) -> list["Difference"]:
    from tempobill.admin.asking import a_few_at_a_time
    from tempobill.admin.audit import prepare_repair, repair_account

    await prepare_repair(services)
    account_ids = list(dict.fromkeys(difference.account_id for difference in found))
    repairs = with_progress(
        a_few_at_a_time(partial(repair_account, services), account_ids), "Repairing", len(account_ids)
    )
    return [difference async for remaining in repairs for difference in remaining]


def _print_differences(differences: list["Difference"], lead: str) -> None:
    say(f"{lead} {len(differences) or 'no'} difference(s).")
    if differences:
        print_table(("Account", "Kind", "Difference", "Unbilled cents"), differences)
    if any(difference.kind == "parked" for difference in differences):
        say("Once a parked account's cause is put right: tempobill account release ID")
