"""Hard limits and one-time redirect tokens, under /v1/billing."""

from typing import Annotated

from fastapi import Depends, Response

from tempobill.api import bodies
from tempobill.api.access import Access, Manage, Read, Redeem
from tempobill.api.actions import links
from tempobill.api.dialects.dialect import Dialect, meters
from tempobill.api.dialects.translating import Answer, amend, by_meter, dialect_router, read
from tempobill.api.fields import Key
from tempobill.api.routes import invoices, subscriptions, tokens, usage_balances
from tempobill.api.routes.shared import Limit, Offset
from tempobill.billing.problems import InvalidRequest, NoActiveSubscription, Problem
from tempobill.runtime.logs import log

router = dialect_router()


class RedeemBody(bodies.Body):
    checkout_redirect_token: Key
    request_id: Key | None = None


async def _without_urls(access: Manage) -> Access:
    for name in ("success_url", "cancel_url", "return_url"):
        if name in access.call.json():
            raise InvalidRequest.at(name, "is not a field of this request")
    return access


ManageWithoutUrls = Annotated[Access, Depends(_without_urls)]


@router.get("/v1/billing/subscription")
async def get_subscription(access: Read) -> Response:
    native = await subscriptions.get_subscription(access)
    subscription = read(native)
    if subscription["billing_provider"] is None:
        raise NoActiveSubscription
    trial = subscription["trial"] and subscription["trial"] | {"status": subscription["trial"]["status"].upper()}
    added = {"trial": trial, "customer_reference": "provider-managed"}
    return amend(native, added, without=("id", "stripe_customer_id"))


@router.post("/v1/billing/checkout")
async def check_out(access: ManageWithoutUrls, body: bodies.CheckoutBody) -> Response:
    return amend(await subscriptions.check_out(access, body), {}, without=("checkout_url", "session_id"))


@router.post("/v1/billing/portal")
async def open_portal(access: ManageWithoutUrls, body: bodies.PortalBody) -> Response:
    return amend(await subscriptions.open_portal(access, body), {}, without=("portal_url",))


@router.post("/v1/billing/redeem-checkout")
@router.post("/billing/redeem-checkout")
async def redeem_checkout(access: Redeem, body: RedeemBody) -> Response:
    token = body.checkout_redirect_token
    log.info("redeeming_checkout", callers_request_id=body.request_id)
    issued_to = await links.account_of_token(access.services, token, "checkout")
    access.named_account = access.call.account_id = access.named_account or issued_to
    native = await tokens.redeem_token(access, bodies.RedeemBody(token=token))
    return amend(native, {"checkout_url": read(native)["url"]})


@router.get("/v1/billing/invoices")
async def list_invoices(access: Read, limit: Limit = 20, offset: Offset = 0) -> Response:
    native = await invoices.list_invoices(access, limit, offset)
    # Listing issues no token. These describe the one that the download route would issue now.
    token = {"token_preview": "tok_…", "expires_at": access.services.clock() + links.LIFETIMES["download"]}
    items = [item | {"pdf_download": item["pdf_download"] | token} for item in read(native)["items"]]
    return amend(native, {"items": items})


@router.get("/v1/billing/usage")
async def get_usage(access: Read) -> Response:
    native = await usage_balances.get_usage(access)
    meter = by_meter(read(native)["items"])
    added = {
        "identities_created": meter["identities_created"]["current"],
        "identities_limit": meter["identities_created"]["limit"],
        "active_identities": meter["active_identities"]["current"],
        "api_calls": meter["api_calls"]["current"],
        "api_calls_limit": meter["api_calls"]["limit"],
        "domains_registered": meter["domains"]["current"],
        "domains_limit": meter["domains"]["limit"],
    }
    return amend(native, added)


def _word_error(problem: Problem, body: Answer) -> tuple[int, Answer]:
    request_id = {"requestId": body["request_id"]}
    error = body["error"] | {"details": body["error"]["details"] | request_id}
    return problem.status, body | request_id | {"error": error}


DIALECT = Dialect(
    "identities",
    router,
    needs=meters("identities_created", "active_identities", "api_calls", "domains"),
    word_error=_word_error,
    settings={"redirects": "token", "require_idempotency_key": True},
    base_path="/v1/billing",
)
