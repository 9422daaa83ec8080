"""A form's sealed ticket says what it does, so a post can do only what a page offered. Only numbers are typed."""

from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from fastapi import Depends
from pydantic import Field

from tempobill.api.call import Call, CurrentCall
from tempobill.api.idempotency import Change
from tempobill.api.page.typed import Fields
from tempobill.api.page.visit import Manager, Visit
from tempobill.billing.catalog.plans import Interval
from tempobill.billing.problems import Forbidden, InternalError
from tempobill.billing.value import Value
from tempobill.runtime.ids import new_id
from tempobill.runtime.settings import origin_of
from tempobill.runtime.vault import digest

Step = Literal["subscribe", "trial", "change", "pack", "cancel", "resume", "portal", "cap", "top-up", "end-top-up"]


class Ticket(Value):
    # A digest of the path that it may be posted to, which names both the link and the step.
    target: str
    # The idempotency key: a form does one thing, however often it is sent.
    key: str = Field(default_factory=lambda: new_id("form"))
    # A plan or a pack.
    item: str = ""
    interval: Interval = "monthly"
    proration_date: datetime | None = None
    addons: dict[str, int] = {}
    currency: str | None = None
    # For auto top-up: the meter that it watches, and the pack's price as it was shown.
    meter: str = ""
    unit_cents: int | None = None


class Order(NamedTuple):
    """A form that has passed every check."""

    visit: Visit
    ticket: Ticket
    change: Change
    typed: Fields


def issue_ticket(visit: Visit, step: Step, **choices: Any) -> str:
    return visit.services.vault.seal(Ticket(target=digest(visit.link(step)), **choices).model_dump_json())


async def _accept(visit: Manager, call: CurrentCall) -> Order:
    if _is_cross_site(call, visit):
        raise Forbidden("That request came from another site, so nothing was changed.")
    typed = dict(parse_qsl(call.body.decode("ascii", "replace")))
    ticket, step = _opened(typed.pop("ticket", ""), call), call.route_path.rpartition("/")[2]
    if ticket is None or ticket.target != digest(visit.link(step)):
        raise Forbidden("That form did not come from this page, so nothing was changed.")
    # Whoever goes back and types another number means another thing.
    key = f"{ticket.key}/{digest(repr(sorted(typed.items())))}" if typed else ticket.key
    return Order(visit, ticket, await visit.change(key), typed)


Submitted = Annotated[Order, Depends(_accept)]


def _is_cross_site(call: Call, visit: Visit) -> bool:
    if site := call.header(b"sec-fetch-site"):
        return site != "same-origin"
    # Behind a proxy that ends TLS our own scheme is not the browser's, so only hosts are compared.
    origin = call.header(b"origin")
    return origin is not None and origin.partition("://")[2] != urlsplit(origin_of(visit.url)).netloc


def _opened(sealed: str, call: Call) -> Ticket | None:
    try:
        return Ticket.model_validate_json(call.shared.services.vault.open(sealed))
    except (ValueError, InternalError):
        return None
