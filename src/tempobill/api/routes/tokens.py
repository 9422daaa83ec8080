"""Links to the billing page, and one-time tokens."""

from fastapi import Request, Response

from tempobill.api import answers, bodies
from tempobill.api.access import Manage, Redeem
from tempobill.api.actions import links
from tempobill.api.envelope import reply
from tempobill.api.idempotency import once
from tempobill.api.openapi import change_errors, errors
from tempobill.api.routes.router import TAKES_IDEMPOTENCY_KEY, billing_router
from tempobill.billing import problems

changes = billing_router("Changes", TAKES_IDEMPOTENCY_KEY)
backend = billing_router("Backend only")
ROUTERS = [changes, backend]


@changes.post("/page", response_model=answers.PageLink, responses=change_errors())
async def open_page(access: Manage, body: bodies.PageBody, request: Request) -> Response:
    """A link to the hosted billing page, which works for an hour."""
    services = access.services
    return_url = body.return_url and links.redirect_target(services.settings, "return_url", body.return_url, None)
    actor = access.caller.actor if access.caller.account_id else f"user:{body.user_id or 'unknown'}"
    page_pass = links.PagePass(role=body.role, actor=actor, return_url=return_url)
    base_url = links.public_url(services.settings, request)
    return await once(access, lambda change: links.issue_page_link(services, change.account_id, page_pass, base_url))


@changes.delete("/page", response_model=answers.PageLinksRevoked, responses=change_errors())
async def revoke_page_links(access: Manage) -> Response:
    """Ends all of the account's links to the billing page, at once."""
    return await once(access, links.revoke_page_links)


@backend.post(
    "/redeem",
    response_model=answers.Redeemed,
    responses=errors(problems.TokenInvalid, problems.TokenReplayed, problems.TokenExpired),
)
async def redeem_token(access: Redeem, body: bodies.RedeemBody) -> Response:
    """Turns a one-time token into its URL, for exactly one caller. It also takes a service JWT."""
    return reply(await links.redeem(access.services, access.account_id, body.token))
