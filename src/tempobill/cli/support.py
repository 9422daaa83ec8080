"""Support's jobs. Each does what its route does, and is in the audit trail as the operator's."""

import getpass
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from pydantic import BaseModel, TypeAdapter

from tempobill.billing.money import show_money
from tempobill.cli.accounts import AccountId
from tempobill.cli.output import AsJson, print_json, print_table
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.api.idempotency import Change
    from tempobill.services import Services

app = typer.Typer(no_args_is_help=True, help="Mend a customer's bill.")

Body = TypeVar("Body", bound=BaseModel)
Reason = Annotated[str, typer.Option(help="Why. It is kept in the audit trail.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the amounts, and change nothing.")]
Key = Annotated[str | None, typer.Option("--idempotency-key", help="Run again with the same one, it is done once.")]


@app.command()
def void(
    account_id: AccountId,
    event_key: Annotated[str, typer.Argument(metavar="KEY", help="The event's idempotency key.")],
    reason: Reason,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Undo an event. What was already invoiced for it becomes a credit note."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import VoidBody

    body = _body(VoidBody, idempotency_key=event_key, reason=reason, dry_run=dry_run)
    _do(lambda change: supporting.void(change, body), account_id, data_dir, as_json)


@app.command()
def grant(
    account_id: AccountId,
    meter: str,
    units: str,
    reason: Reason,
    expires: Annotated[str | None, typer.Option(help="A day or a time. By default, never.")] = None,
    key: Key = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Give goodwill units, which are drawn like a pack's."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import GrantBody

    body = _body(GrantBody, meter=meter, units=units, expires_at=expires, reason=reason)
    _do(lambda change: supporting.grant(change, body), account_id, data_dir, as_json, key, body)


@app.command()
def extend_trial(
    account_id: AccountId,
    until: Annotated[str, typer.Argument(help="The day on which billing begins again.")],
    reason: Reason,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Lengthen a trial, or give a payer free time."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import FreeTimeBody

    body = _body(FreeTimeBody, until=until, reason=reason)
    _do(lambda change: supporting.extend_trial(change, body), account_id, data_dir, as_json)


@app.command()
def cancel(
    account_id: AccountId,
    reason: Reason,
    credit_unused: Annotated[bool, typer.Option("--credit-unused", help="To the customer's balance.")] = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """End the subscription now, and bill its overage."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import CancelBody

    body = _body(CancelBody, at="now", credit_unused=credit_unused, reason=reason, dry_run=dry_run)
    _do(lambda change: supporting.cancel_now(change, body), account_id, data_dir, as_json)


@app.command()
def refund(
    account_id: AccountId,
    invoice_id: Annotated[str, typer.Argument(metavar="INVOICE")],
    reason: Reason,
    cents: Annotated[int | None, typer.Option(help="By default, all that has not been credited.")] = None,
    dry_run: DryRun = False,
    key: Key = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Refund all or part of an invoice, as a credit note."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import RefundBody

    body = _body(RefundBody, amount_cents=cents, reason=reason, dry_run=dry_run)
    _do(lambda change: supporting.refund(change, invoice_id, body), account_id, data_dir, as_json, key, body)


@app.command()
def resend(
    account_id: AccountId, event_id: str, reason: Reason, as_json: AsJson = False, data_dir: DataDir = None
) -> None:
    """Send an outbound event again."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import ReasonBody

    body = _body(ReasonBody, reason=reason)
    _do(lambda change: supporting.resend(change, event_id, body), account_id, data_dir, as_json)


@app.command()
def erase(
    account_id: AccountId,
    reason: Reason,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Remove personal data here and on the Stripe customer, and keep the amounts."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import ReasonBody

    body = _body(ReasonBody, reason=reason)
    if not yes:
        typer.confirm(f"Erase the personal data of {account_id!r}? It cannot be undone.", abort=True, err=True)
    _do(lambda change: supporting.erase(change, body), account_id, data_dir, as_json)


@app.command()
def reviews(account_id: AccountId, as_json: AsJson = False, data_dir: DataDir = None) -> None:
    """List the account's windows whose overage waits for approval."""
    settings = operator_settings(data_dir)
    from tempobill.api.views import reviews as view
    from tempobill.api.views.reading import read_account

    async def read(services: "Services") -> list[dict[str, Any]]:
        async with read_account(services, account_id) as reading:
            return [review.model_dump() for review in (await view.reviews(reading)).items]

    items = run_connected(settings, read)
    if as_json:
        return print_json(items)
    rows = [(each["period_start"].isoformat(), each["amount_cents"], each["currency"]) for each in items]
    return print_table(("Period start", "Cents", "Currency"), rows)


@app.command()
def approve(
    account_id: AccountId,
    period_start: Annotated[str, typer.Argument(help="As `support reviews` shows it.")],
    cents: Annotated[int, typer.Argument(help="The amount that you have looked at.")],
    reason: Reason,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Let a window's overage be charged."""
    from tempobill.api.actions import supporting
    from tempobill.api.support_bodies import ApprovalBody

    body = _body(ApprovalBody, period_start=period_start, amount_cents=cents, reason=reason)
    _do(lambda change: supporting.approve(change, body), account_id, data_dir, as_json)


def _body(kind: type[Body], **fields: object) -> Body:
    from tempobill.api.fields import checked

    return checked(TypeAdapter(kind), fields)


def _do(
    job: Callable[["Change"], Awaitable[BaseModel]],
    account_id: str,
    data_dir: Path | None,
    as_json: bool,
    key: str | None = None,
    body: BaseModel | None = None,
) -> None:
    settings = operator_settings(data_dir)
    from tempobill.api.idempotency import begin_change
    from tempobill.runtime.vault import digest
    from tempobill.store.subscriptions import accounts

    async def work(services: "Services") -> dict[str, Any]:
        async with services.database.connection() as connection:
            await accounts.require(connection, account_id)
        fingerprint = digest(repr(body)) if key else ""
        change = await begin_change(services, account_id, f"operator:{getpass.getuser()}", key, fingerprint)
        return (await job(change)).model_dump(exclude={"request_id"})

    answer = run_connected(settings, work)
    if as_json:
        return print_json(answer)
    shown = (
        (name.removesuffix("_cents"), show_money(value, answer["currency"]) if name.endswith("_cents") else value)
        for name, value in answer.items()
        if value is not None and not isinstance(value, dict | list)
    )
    return print_table(("", ""), [(name.replace("_", " ").capitalize(), value) for name, value in shown])
