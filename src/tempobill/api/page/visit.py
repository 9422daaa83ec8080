"""Who holds the link, and what it lets them do."""

from dataclasses import dataclass, field
from typing import Annotated
from urllib.parse import urlencode, urlsplit

from fastapi import Depends, Request

from tempobill.api.actions.links import PAGE_PATH, PagePass, public_url
from tempobill.api.call import CurrentCall
from tempobill.api.idempotency import Change, begin_change
from tempobill.billing.problems import BillingDisabled, Forbidden
from tempobill.services import Services
from tempobill.store import tokens
from tempobill.store.rations import ACCOUNT_SERVED


@dataclass(frozen=True)
class Visit:
    services: Services
    account_id: str
    page_pass: PagePass
    # The link itself, token included.
    url: str = field(repr=False)

    @property
    def takes_payments(self) -> bool:
        return self.services.gateway is not None

    @property
    def may_manage(self) -> bool:
        return self.takes_payments and self.page_pass.role == "admin"

    def link(self, step: str = "", **query: object) -> str:
        """A path under this link. A parameter that is None is left out."""
        path = f"{urlsplit(self.url).path}/{step}".rstrip("/")
        given = urlencode({name: value for name, value in query.items() if value is not None})
        return f"{path}?{given}" if given else path

    async def change(self, key: str | None = None) -> Change:
        return await begin_change(self.services, self.account_id, self.page_pass.actor, key and f"page:{key}")


async def _open(token: str, call: CurrentCall, request: Request) -> Visit:
    services = call.shared.services
    async with services.database.connection() as connection:
        account_id, sealed = await tokens.open_page(connection, token, services.clock())
    page_pass = PagePass.model_validate_json(services.vault.open(sealed))
    call.account_id, call.caller = account_id, page_pass.actor
    ACCOUNT_SERVED.set(account_id)
    call.shared.read_limit.count(account_id, page_pass.actor)
    base_url = public_url(services.settings, request)
    # Kept on the request, so that an error page can lead back.
    visit = request.state.visit = Visit(services, account_id, page_pass, f"{base_url}{PAGE_PATH}/{token}")
    return visit


Viewer = Annotated[Visit, Depends(_open)]


async def _require_manager(visit: Viewer) -> Visit:
    if not visit.takes_payments:
        raise BillingDisabled
    if not visit.may_manage:
        raise Forbidden("This link only shows billing. Ask an admin of your account to make changes.")
    return visit


Manager = Annotated[Visit, Depends(_require_manager)]
