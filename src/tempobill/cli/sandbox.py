"""The sandbox's controls, from the shell."""

import re
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from tempobill.billing.problems import SetupError
from tempobill.billing.windows import iso
from tempobill.cli.local.folder import DEFAULT_FOLDER, DataFolder
from tempobill.cli.options import parse_time
from tempobill.cli.output import AsJson, print_json, say

app = typer.Typer(no_args_is_help=True, help="Move the sandbox's clock, pay, and inject faults.")

Folder = Annotated[Path, typer.Option("--data-dir", help="The folder of the running `tempobill dev`.")]
Wait = Annotated[bool, typer.Option(help="Wait until webhooks are delivered and the engine has caught up.")]
Card = Annotated[str, typer.Option(help="One of Stripe's test card numbers.")]

_PAYING_CARD = "4242424242424242"
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def _control(folder: Path, path: str, body: dict[str, Any] | None, as_json: bool, summary: str) -> None:
    """`summary` is filled in from the sandbox's answer."""
    import httpx2

    stack = DataFolder(folder).read_connection()
    if not stack.stripe_url:
        raise SetupError("This stack was started with --stripe, so it has no sandbox.")
    sent = body and {name: value for name, value in body.items() if value is not None}
    with httpx2.Client(headers={"Authorization": f"Bearer {stack.stripe_key}"}, timeout=None, trust_env=False) as http:
        try:
            response = http.request("POST" if body else "GET", f"{stack.stripe_url}/sandbox{quote(path)}", json=sent)
        except httpx2.HTTPError as error:
            raise SetupError(f"The sandbox did not answer: {error}") from None
    answer = response.json()
    if response.is_error:
        raise SetupError(answer["error"]["message"])
    if as_json:
        return print_json(answer)
    is_behind = body and body.get("wait") and not answer["caught_up"]
    return say(summary.format(**answer) + (" The engine has not caught up yet." if is_behind else ""))


@app.command()
def clock(
    to: Annotated[str | None, typer.Option(help="A day, or a time in ISO 8601.")] = None,
    advance: Annotated[str | None, typer.Option(help="Such as 90m, 12h or 31d.")] = None,
    wait: Wait = True,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Read the clock, or move it forward."""
    seconds = None
    if advance is not None:
        if not (length := re.fullmatch(r"([0-9]{1,12})([smhdw]?)", advance.strip().lower())):
            raise SetupError("--advance: write a number and a unit (s, m, h, d or w), such as 31d.")
        seconds = int(length[1]) * _UNIT_SECONDS[length[2] or "s"]
    moment = parse_time("--to", to)
    if moment and advance:
        raise SetupError("Give --to or --advance, not both.")
    move = {"to": moment and iso(moment), "advance_seconds": seconds, "wait": wait} if to or advance else None
    _control(folder, "/clock", move, as_json, "It is {now}.")


@app.command()
def pay(
    session_or_invoice: Annotated[str, typer.Argument(metavar="ID", help="A Checkout session or an open invoice.")],
    card: Card = _PAYING_CARD,
    delayed: Annotated[str | None, typer.Option(help="succeed or fail, three days later.")] = None,
    promotion_code: Annotated[str | None, typer.Option(help="A code to enter in Checkout.")] = None,
    local_currency: Annotated[str | None, typer.Option(help="The currency where the customer is.")] = None,
    wait: Wait = True,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Pay as the customer would."""
    kind = "invoices" if session_or_invoice.startswith("in_") else "checkout"
    body = {
        "card": card,
        "delayed": delayed,
        "promotion_code": promotion_code,
        "local_currency": local_currency,
        "wait": wait,
    }
    _control(folder, f"/{kind}/{session_or_invoice}/pay", body, as_json, "{id} is {status}.")


@app.command()
def card(
    customer: str, number: str, wait: Wait = True, as_json: AsJson = False, folder: Folder = DEFAULT_FOLDER
) -> None:
    """Replace the card that a customer's future charges use."""
    _control(folder, f"/customers/{customer}/card", {"card": number, "wait": wait}, as_json, "The card is replaced.")


@app.command()
def cancel(customer: str, wait: Wait = True, as_json: AsJson = False, folder: Folder = DEFAULT_FOLDER) -> None:
    """Cancel a customer's subscription as they would in the portal."""
    _control(folder, f"/portal/{customer}/cancel", {"wait": wait}, as_json, "{id} ends with its period.")


@app.command()
def discount(
    customer: str,
    coupon: Annotated[str | None, typer.Argument(help="Leave it out to remove the discount.")] = None,
    wait: Wait = True,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Give a customer a discount of their own."""
    summary = f"The discount is {'given' if coupon else 'removed'}."
    _control(folder, f"/customers/{customer}/discount", {"coupon": coupon or "", "wait": wait}, as_json, summary)


@app.command()
def dispute(
    charge_or_dispute: Annotated[str, typer.Argument(metavar="ID", help="A charge to dispute, or a dispute to move.")],
    status: Annotated[str | None, typer.Option(help="Such as under_review, won or lost.")] = None,
    case_type: Annotated[str | None, typer.Option(help="block or resolution, with the status prevented.")] = None,
    wait: Wait = True,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Open a dispute on a charge, or move one to another status."""
    body = {"status": status, "case_type": case_type, "wait": wait}
    if charge_or_dispute.startswith("du_"):
        return _control(folder, f"/disputes/{charge_or_dispute}/status", body, as_json, "{id} is {status}.")
    return _control(folder, f"/charges/{charge_or_dispute}/dispute", body, as_json, "Opened {id}.")


@app.command()
def fail_refund(refund: str, wait: Wait = True, as_json: AsJson = False, folder: Folder = DEFAULT_FOLDER) -> None:
    """Have the customer's bank send a refund back."""
    _control(folder, f"/refunds/{refund}/fail", {"wait": wait}, as_json, "{id} has failed.")


@app.command()
def finalization(
    customer: str,
    fails: Annotated[bool, typer.Option("--fails/--works", help="As when a tax location is missing.")],
    wait: Wait = True,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Stop a customer's invoices from being finalized, or let them be again."""
    summary = f"Finalization {'fails' if fails else 'works'}."
    _control(folder, f"/customers/{customer}/finalization", {"fails": fails, "wait": wait}, as_json, summary)


@app.command()
def dunning(
    then: Annotated[str, typer.Argument(help="cancel, unpaid, past_due or pause.")],
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Choose what follows the last retry of a failed payment."""
    _control(folder, "/dunning", {"then": then, "wait": False}, as_json, "After the last retry: {then}.")


@app.command()
def managed_payments(
    enabled: Annotated[bool, typer.Option("--on/--off")], as_json: AsJson = False, folder: Folder = DEFAULT_FOLDER
) -> None:
    """Choose whether Managed Payments is the account's default."""
    summary = f"Managed Payments is {'on' if enabled else 'off'}."
    _control(folder, "/managed-payments", {"enabled": enabled, "wait": False}, as_json, summary)


@app.command()
def deny(
    permissions: Annotated[list[str] | None, typer.Argument(help="Such as rak_invoice_write. None allows all.")] = None,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Take permissions away from the key, in place of those denied before."""
    summary = "The key lacks those permissions." if permissions else "The key has every permission."
    _control(folder, "/permissions", {"denied": permissions or [], "wait": False}, as_json, summary)


@app.command()
def rate_limit(
    per_second: Annotated[int | None, typer.Argument(help="Leave it out for no limit.")] = None,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Answer 429 to calls over a limit."""
    summary = "The limit is {per_second} calls a second." if per_second else "There is no limit."
    _control(folder, "/rate-limit", {"per_second": per_second, "wait": False}, as_json, summary)


@app.command()
def webhooks(
    mode: Annotated[str, typer.Argument(help="deliver, hold or drop.")],
    wait: Wait = True,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Choose what happens to new webhooks."""
    _control(folder, "/webhooks", {"mode": mode, "wait": wait}, as_json, "The mode is set.")


@app.command()
def release(
    order: Annotated[str, typer.Option(help="sent, reverse or shuffle.")] = "sent",
    repeat: Annotated[int, typer.Option(help="How many times to deliver each.")] = 1,
    seed: Annotated[int | None, typer.Option(help="For the same shuffle again.")] = None,
    wait: Wait = True,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Deliver the webhooks that were held."""
    body = {"order": order, "repeat": repeat, "seed": seed, "wait": wait}
    _control(folder, "/webhooks/release", body, as_json, "The held webhooks are released.")


@app.command()
def fault(
    kind: Annotated[
        str, typer.Argument(help="429, 409, lock_timeout, 500, 500_after, timeout, hang_after or lost_reply.")
    ],
    path: Annotated[str, typer.Option(help="Calls whose path starts with this.")] = "/v1",
    method: Annotated[str | None, typer.Option(help="Only calls with this HTTP method.")] = None,
    count: Annotated[int, typer.Option(help="How many calls fail.")] = 1,
    as_json: AsJson = False,
    folder: Folder = DEFAULT_FOLDER,
) -> None:
    """Make the next calls to Stripe's API fail."""
    body = {"kind": kind, "path": path, "method": method, "count": count, "wait": False}
    _control(folder, "/faults", body, as_json, "The fault is set.")
