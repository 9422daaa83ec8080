"""Whether the caller may do this, and to which account."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Header, Security
from fastapi.security import HTTPBearer

from tempobill.api.call import Call, CurrentCall
from tempobill.api.callers import Caller
from tempobill.api.fields import ID, checked, is_plain_name
from tempobill.api.views.reading import Glance
from tempobill.billing.problems import Forbidden, MissingAccount
from tempobill.runtime.settings import origin_of
from tempobill.services import Services
from tempobill.store.rations import ACCOUNT_SERVED
from tempobill.store.subscriptions import accounts

_BEARER = HTTPBearer(scheme_name="Bearer", description="An API key, or a signed-in user's JWT.", auto_error=False)
ACCOUNT_HEADER = Header(
    alias="X-Account-Id", description="The account. A user's JWT already names it.", examples=["acme"]
)


@dataclass(slots=True)
class Access:
    call: Call
    caller: Caller
    named_account: str | None

    @property
    def services(self) -> Services:
        return self.call.shared.services

    @property
    def account_id(self) -> str:
        if self.named_account is None:
            raise MissingAccount
        return self.named_account

    async def glance(self, *, with_books: bool = False) -> Glance:
        shared = self.call.shared
        glance = await (shared.balances if with_books else shared.glances).ask(self.account_id)
        if not glance.account.exists and self.services.settings.accounts == "registered":
            raise accounts.not_found(self.account_id)
        return glance


async def authorize(call: Call, scope: str, *, takes_service_jwt: bool = False) -> Access:
    caller = await call.shared.callers.identify(call.header(b"authorization"), takes_service_jwt=takes_service_jwt)
    return admit(call, caller, scope)


async def authorize_browser(call: Call, scope: str) -> Access:
    """A user's JWT may also come from the cookie, which a browser sends whichever site's page asks."""
    services = call.shared.services
    cookie = call.cookie(services.settings.jwt_cookie)
    if cookie and not call.header(b"authorization"):
        access = admit(call, await call.shared.callers.user(cookie), scope)
        if call.method != "GET" and not _is_from_our_own_pages(call):
            raise Forbidden("A request that is signed in by a cookie must come from the product's own pages, as JSON.")
    else:
        access = await authorize(call, scope)
    await require_registered(services, access.named_account)
    return access


def _is_from_our_own_pages(call: Call) -> bool:
    settings, origin, site = call.shared.services.settings, call.header(b"origin"), call.header(b"sec-fetch-site")
    ours = [origin_of(url) for url in (settings.app_url, settings.public_url) if url]
    if site == "same-origin" or origin in (*ours, *settings.cors_origins):
        return True
    if site or (origin and origin.partition("://")[2] != call.header(b"host")):
        return False
    # Another site's form cannot send this type, and its script cannot without a preflight.
    return (call.header(b"content-type") or "").partition(";")[0].strip().lower() == "application/json"


def require_scope(caller: Caller, scope: str) -> None:
    """Scopes joined by `|` are alternatives, of which the first is the usual one."""
    if scope not in caller.scopes and caller.scopes.isdisjoint(alternatives := scope.split("|")):
        usual = alternatives[0]
        raise Forbidden(f"This needs the `{usual}` scope, which the caller lacks.", required_scope=usual)


def admit(call: Call, caller: Caller, scope: str) -> Access:
    call.caller = caller.actor
    require_scope(caller, scope)
    named = _named_accounts(call)
    if caller.account_id is not None and named - {caller.account_id}:
        raise Forbidden("The JWT is for another account.")
    if len(named) > 1:
        raise MissingAccount("X-Account-Id, X-Org-Id and workspace_id name different accounts.")
    call.account_id = caller.account_id or (named.pop() if named else None)
    ACCOUNT_SERVED.set(call.account_id)
    if scope == "read":
        call.shared.read_limit.count(call.account_id, caller.actor)
    return Access(call, caller, call.account_id)


async def require_registered(services: Services, account_id: str | None) -> None:
    if services.settings.accounts == "registered" and account_id is not None:
        async with services.database.connection() as connection:
            await accounts.require(connection, account_id)


def _named_accounts(call: Call) -> set[str]:
    named = set()
    for where, given in (
        ("X-Account-Id", call.header(b"x-account-id")),
        ("X-Org-Id", call.header(b"x-org-id")),
        ("workspace_id", call.query.get("workspace_id")),
        ("workspace_id", call.json().get("workspace_id")),
    ):
        if given is not None:
            named.add(given if is_plain_name(given) else checked(ID, given, where))
    return named


def _needs(scope: str, *, registered: bool = True, takes_service_jwt: bool = False) -> Any:
    # The last two parameters only put the headers into OpenAPI.
    async def dependency(
        call: CurrentCall,
        _bearer: Annotated[object, Security(_BEARER, scopes=scope.split("|")[:1])],
        _account: Annotated[str | None, ACCOUNT_HEADER] = None,
    ) -> Access:
        access = await authorize(call, scope, takes_service_jwt=takes_service_jwt)
        if registered:
            await require_registered(access.services, access.named_account)
        return access

    return Depends(dependency)


Read = Annotated[Access, _needs("read")]
# The ledger checks registration itself, for each event.
Usage = Annotated[Access, _needs("usage", registered=False)]
Manage = Annotated[Access, _needs("manage")]
Register = Annotated[Access, _needs("manage", registered=False)]
Admin = Annotated[Access, _needs("admin")]
Support = Annotated[Access, _needs("support")]
ManageOrSupport = Annotated[Access, _needs("manage|support")]
Redeem = Annotated[Access, _needs("admin", takes_service_jwt=True)]
