from typing import Annotated
from urllib.parse import urlencode

from fastapi import Query, Response
from fastapi.responses import RedirectResponse

from tempobill.api.access import ACCOUNT_HEADER, Access, authorize_browser
from tempobill.api.actions import buying
from tempobill.api.bodies import CheckoutBody
from tempobill.api.call import CurrentCall
from tempobill.api.idempotency import begin_change
from tempobill.api.openapi import errors
from tempobill.api.routes.router import billing_router
from tempobill.billing import problems
from tempobill.billing.subscriptions.checkouts import ReturnLinks

router = billing_router("Changes")

_ERROR_CODES = {
    problems.InvalidPlan: "invalid_plan",
    problems.BillingDisabled: "stripe_not_configured",
    problems.AlreadySubscribed: "already_subscribed",
}


@router.get(
    "/checkout",
    status_code=303,
    response_class=RedirectResponse,
    response_description="To Stripe's Checkout, or back to the product.",
    responses=errors(problems.NotFound),
    openapi_extra={"security": [{"Bearer": ["manage"]}]},
)
async def follow_pricing_link(
    call: CurrentCall,
    plan: Annotated[str, Query(description="A plan's key, or plan and interval as in `scale_annual`.")] = "",
    interval: Annotated[str | None, Query(description="`monthly` or `yearly`.")] = None,
    currency: Annotated[str | None, Query(description="One of the catalogue's.")] = None,
    _account: Annotated[str | None, ACCOUNT_HEADER] = None,
) -> Response:
    """For a link on a pricing page: redirects to Stripe's Checkout, or back to `/pricing?error=`.

    The user's JWT may come from a cookie, here only. It never charges a card.
    """
    access = await authorize_browser(call, "manage")
    if access.named_account is None:
        raise problems.MissingAccount
    if not (app_url := access.services.settings.app_url):
        raise problems.NotFound("Pricing links are off until TEMPOBILL_APP_URL is set.")
    try:
        target = await _check_out(access, app_url, plan, interval, currency)
    except problems.Problem as problem:
        call.error_code = problem.code
        target = f"{app_url}/pricing?error={_ERROR_CODES.get(type(problem), 'checkout_failed')}"
    return RedirectResponse(target, 303)


async def _check_out(access: Access, app_url: str, plan: str, interval: str | None, currency: str | None) -> str:
    services, caller = access.services, access.caller
    catalog = (await services.price_book()).catalog
    try:
        body = CheckoutBody.model_validate({"plan": plan, "interval": interval, "currency": currency})
        choice = buying.choice_in(body, catalog, skips_payment=caller.skips_payment)
    except (ValueError, problems.InvalidRequest):
        raise problems.InvalidPlan from None
    named = urlencode({"plan": catalog.plan_named(choice.plan or "").key})
    if services.gateway is None:
        raise problems.BillingDisabled
    paid_url = f"{app_url}/checkout/success?session_id={{CHECKOUT_SESSION_ID}}&{named}"
    links = ReturnLinks(
        success_url=f"{app_url}/onboard?{named}&paid=1&admin=1" if caller.skips_payment else paid_url,
        cancel_url=f"{app_url}/pricing?cancelled=1",
    )
    change = await begin_change(services, access.account_id, caller.actor)
    opened = await buying.buy_plan(change, choice._replace(only_by_checkout=True), links)
    return opened.checkout_url or links.success_url
