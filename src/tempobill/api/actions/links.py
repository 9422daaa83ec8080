"""URLs that callers give us, and the tokens that stand for URLs that we give them."""

from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from starlette.requests import Request

from tempobill.api import answers
from tempobill.api.bodies import Redirecting, Returning
from tempobill.api.idempotency import Change
from tempobill.billing.problems import InvalidRequest, NotFound
from tempobill.billing.subscriptions.checkouts import ReturnLinks
from tempobill.billing.value import Value
from tempobill.runtime.settings import Settings, origin_of
from tempobill.services import Services
from tempobill.store import invoices, tokens
from tempobill.store.tokens import Purpose

PAGE_PATH = "/billing"
LIFETIMES: dict[Purpose, timedelta] = {
    "checkout": timedelta(minutes=10),
    "portal": timedelta(minutes=5),
    "download": timedelta(minutes=10),
    "page": timedelta(hours=1),
}


class Token(NamedTuple):
    secret: str
    expires_at: datetime


class PagePass(Value):
    """What a link to the billing page lets its holder do."""

    role: Literal["admin", "member"]
    # The user that the link is for, who answers for what is done through it.
    actor: str
    return_url: str | None = None


def redirect_target(settings: Settings, field: str, given: str | None, default: str | None) -> str:
    allowed = settings.allowed_redirect_origins
    if given and allowed and origin_of(given) not in allowed:
        raise InvalidRequest.at(field, "is not among TEMPOBILL_ALLOWED_REDIRECT_ORIGINS")
    if url := given or default:
        return url
    raise InvalidRequest.at(field, "is required, because no default is configured")


def return_links(settings: Settings, body: Returning) -> ReturnLinks:
    return ReturnLinks(
        success_url=redirect_target(settings, "success_url", body.success_url, settings.success_url),
        cancel_url=redirect_target(settings, "cancel_url", body.cancel_url, settings.cancel_url),
    )


def public_url(settings: Settings, request: Request) -> str:
    return settings.public_url or str(request.base_url).rstrip("/")


def wants_token(settings: Settings, body: Redirecting) -> bool:
    return "token" in (settings.redirects, body.redirect)


async def issue_token(
    services: Services, account_id: str, purpose: Purpose, content: str, lifetime: timedelta | None = None
) -> Token:
    expires_at = services.clock() + (lifetime or LIFETIMES[purpose])
    async with services.database.connection() as connection:
        secret = await tokens.issue(connection, account_id, purpose, services.vault.seal(content), expires_at)
    return Token(secret, expires_at)


async def account_of_token(services: Services, token: str, purpose: Purpose) -> str:
    async with services.database.connection() as connection:
        return await tokens.account_of(connection, token, purpose)


async def redeem(services: Services, account_id: str, token: str) -> answers.Redeemed:
    async with services.database.connection() as connection:
        sealed = await tokens.redeem(connection, account_id, token, services.clock())
    return answers.Redeemed(url=services.vault.open(sealed))


async def issue_page_link(
    services: Services, account_id: str, page_pass: PagePass, base_url: str, lifetime: timedelta | None = None
) -> answers.PageLink:
    token = await issue_token(services, account_id, "page", page_pass.model_dump_json(), lifetime)
    return answers.PageLink(page_url=f"{base_url}{PAGE_PATH}/{token.secret}", expires_at=token.expires_at)


async def revoke_page_links(change: Change) -> answers.PageLinksRevoked:
    async with change.services.database.connection() as connection:
        revoked = await tokens.revoke_pages(connection, change.account_id, change.services.clock())
    return answers.PageLinksRevoked(revoked=revoked)


async def invoice_pdf_url(change: Change, invoice_id: str) -> str:
    return await _invoice_url(change, invoice_id, change.services.stripe.invoices.pdf_url)


async def invoice_payment_url(change: Change, invoice_id: str) -> str:
    return await _invoice_url(change, invoice_id, change.services.stripe.invoices.payment_url)


async def _invoice_url(change: Change, invoice_id: str, read: Callable[[str], Awaitable[str | None]]) -> str:
    async with change.services.database.connection() as connection:
        is_theirs = await invoices.is_finalized(connection, change.account_id, invoice_id)
    if is_theirs and (url := await read(invoice_id)):
        return url
    raise NotFound("The account has no such invoice.")


async def open_invoice_payment(change: Change, invoice_id: str, body: Redirecting) -> answers.InvoicePayment:
    url = await invoice_payment_url(change, invoice_id)
    if not wants_token(change.services.settings, body):
        return answers.InvoicePayment(payment_url=url)
    token = await issue_token(change.services, change.account_id, "checkout", url)
    return answers.InvoicePayment(payment_redirect_token=token.secret, expires_at=token.expires_at)


async def issue_download(change: Change, invoice_id: str) -> answers.Download:
    token = await issue_token(change.services, change.account_id, "download", await invoice_pdf_url(change, invoice_id))
    return answers.Download(download_token=token.secret, expires_at=token.expires_at)
