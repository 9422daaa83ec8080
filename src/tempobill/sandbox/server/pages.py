"""The pages a customer sees: Checkout, the portal and invoices. As at Stripe, the link is the credential."""

import asyncio
import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from urllib.parse import parse_qsl

from jinja2 import Environment, PackageLoader
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.clock import MINUTE, iso
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import cancellations, cards, checkout, checkout_completion, collection, lines, updates
from tempobill.sandbox.model.money import written
from tempobill.sandbox.server import pdf
from tempobill.sandbox.server.timeline import Timeline

WEBHOOK_WAIT_SECONDS = 10
UNOPENED_PORTAL_LIFETIME = 5 * MINUTE


def _label(line: Obj) -> str:
    description, quantity = line["description"] or "Item", Decimal(line["quantity_decimal"])
    return description if quantity == 1 else f"{description} x {quantity.normalize():,f}"


TEMPLATES = Environment(loader=PackageLoader("tempobill.sandbox.server"), autoescape=True)
TEMPLATES.filters.update(label=_label, money=written, day=lambda moment: iso(moment)[:10])
TEMPLATES.globals["cards"] = cards.CARDS

View = Callable[[Account, str], Obj]
# Returns where to go next (None for the same page), or a failure that stays on record.
Action = Callable[[Account, str, dict[str, str]], str | ApiError | None]


class Pages:
    def __init__(self, account: Account, timeline: Timeline) -> None:
        self._account = account
        self._timeline = timeline
        self._settling: set[asyncio.Task[bool]] = set()

    def routes(self) -> list[Route]:
        pages: dict[str, tuple[View, Action]] = {
            "checkout": (_view_checkout, _submit_checkout),
            "invoice": (_view_invoice, _submit_invoice),
            "portal": (_view_portal, _submit_portal),
        }
        return [
            Route("/invoice/{id}/pdf", self._pdf),
            *(
                Route(f"/{name}/{{id}}", partial(self._serve, name, *page), methods=["GET", "POST"])
                for name, page in pages.items()
            ),
        ]

    async def _serve(self, name: str, view: View, action: Action, request: Request) -> Response:
        id_, failure = request.path_params["id"], None
        if request.method == "POST":
            outcome = self._submit(action, id_, dict(parse_qsl((await request.body()).decode(errors="replace"))))
            if not isinstance(outcome, ApiError):
                await self._wait_for_webhooks()
                return RedirectResponse(outcome or request.url.path, 303)
            failure = outcome
        try:
            with self._timeline.up_to_date(), self._account.transaction():
                return _render(name, failure, view(self._account, id_))
        except ApiError as error:
            return _render("page", error, {})

    def _submit(self, action: Action, id_: str, form: dict[str, str]) -> str | ApiError | None:
        try:
            with self._timeline.up_to_date(), self._account.transaction():
                return action(self._account, id_, form)
        except ApiError as error:
            return error

    async def _wait_for_webhooks(self) -> None:
        """The customer is sent on after a while regardless, but a delivery under way is not cut off."""
        task = asyncio.create_task(self._timeline.settle())
        self._settling.add(task)
        task.add_done_callback(self._settling.discard)
        await asyncio.wait([task], timeout=WEBHOOK_WAIT_SECONDS)

    async def _pdf(self, request: Request) -> Response:
        with self._account.transaction():
            invoice = _view_invoice(self._account, request.path_params["id"])["invoice"]
        rows = [(_label(line), line["amount"]) for line in invoice["lines"]]
        rows += [("Total", invoice["total"]), ("Amount paid", invoice["amount_paid"])]
        heading = [f"Invoice {invoice['number']} ({invoice['status']})", "Sandbox: no real money moves.", ""]
        text = heading + [f"{label}: {written(amount, invoice['currency'])}" for label, amount in rows]
        return Response(pdf.document(text), media_type="application/pdf")


def _render(name: str, failure: ApiError | None, context: Obj) -> Response:
    html = TEMPLATES.get_template(f"{name}.html").render(context, failure=failure)
    return HTMLResponse(html, failure.status if failure else 200)


def _view_checkout(account: Account, session_id: str) -> Obj:
    session = account.get("checkout.session", session_id)
    return {"session": session, "asks_for_card": checkout.asks_for_card(session)}


def _submit_checkout(account: Account, session_id: str, form: dict[str, str]) -> str | None:
    session = account.get("checkout.session", session_id)
    card = cards.numbered(form.get("card", "")) if checkout.asks_for_card(session) else cards.PAYS
    typed = {name: text for name, text in form.items() if name.startswith("price_")}
    if not all(re.fullmatch("[0-9]{1,9}", text) for text in typed.values()):
        raise ApiError("A quantity must be a whole number.")
    quantities = {price: int(text) for price, text in typed.items()}
    checkout_completion.complete(
        account, session, card, promotion_code=form.get("promotion_code"), name=form.get("name"), quantities=quantities
    )
    return session.get("success_url", "").replace("{CHECKOUT_SESSION_ID}", session_id) or None


def _view_invoice(account: Account, invoice_id: str) -> Obj:
    invoice = account.get("invoice", invoice_id)
    if invoice["status"] == "draft":
        raise ApiError("This invoice is still a draft.", status=404)
    return {"invoice": invoice}


def _submit_invoice(account: Account, invoice_id: str, form: dict[str, str]) -> ApiError | None:
    return collection.pay_in_person(account, account.get("invoice", invoice_id), cards.numbered(form.get("card", "")))


def _view_portal(account: Account, session_id: str) -> Obj:
    session = account.get("billing_portal.session", session_id)
    if not session.get("_opened") and account.now > session["created"] + UNOPENED_PORTAL_LIFETIME:
        raise ApiError("This link has expired.", status=410)
    session["_opened"] = True
    customer = account.get("customer", session["customer"])
    subscriptions = cancellations.live_subscriptions(account, customer["id"])
    return {
        "session": session,
        "customer": customer,
        "subscriptions": [
            (each, [lines.priced(account, item, 0, 0, 0) for item in each["items"]]) for each in subscriptions
        ],
        "invoices": [each for each in account.owned("invoice", customer["id"])[::-1] if each["status"] != "draft"],
    }


def _submit_portal(account: Account, session_id: str, form: dict[str, str]) -> None:
    portal = _view_portal(account, session_id)
    if "cancel" in form:
        cancellations.cancel_in_portal(account, portal["customer"]["id"], form["cancel"])
    elif "renew" in form:
        for subscription, _ in portal["subscriptions"]:
            if subscription["id"] == form["renew"]:
                updates.update(account, subscription, {"cancel_at": None})
    else:
        card = cards.numbered(form.get("card", ""))
        if not card.attaches:
            raise cards.declined()
        cards.replace(account, portal["customer"], card)
