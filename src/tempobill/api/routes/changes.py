from functools import partial
from typing import Annotated

from fastapi import Path, Request, Response

from tempobill.api import answers, bodies
from tempobill.api.access import Access, Manage, Register
from tempobill.api.actions import buying, configuring, links, subscribing
from tempobill.api.fields import Key
from tempobill.api.idempotency import Change, once
from tempobill.api.openapi import change_errors
from tempobill.api.routes.router import TAKES_IDEMPOTENCY_KEY, billing_router
from tempobill.billing import problems

router = billing_router("Changes", TAKES_IDEMPOTENCY_KEY)

_stripe_errors = partial(change_errors, problems.BillingDisabled, problems.AccountParked, problems.StripeFailed)
_checkout_errors = partial(_stripe_errors, problems.MissingIdempotencyKey, problems.CheckoutFailed)
_PLAN_REFUSALS = (
    *(problems.InvalidPlan, problems.AlreadyOnPlan, problems.DowngradeNotSupported),
    *(problems.SubscriptionPastDue, problems.CollectionPaused, problems.AlreadySubscribed),
)


def _with_stripe(access: Access) -> Access:
    if access.services.gateway is None:
        raise problems.BillingDisabled
    return access


async def _plan_choice(access: Access, body: bodies.CheckoutBody) -> buying.PlanChoice:
    catalog = (await access.services.price_book()).catalog
    return buying.choice_in(body, catalog, skips_payment=access.caller.skips_payment)


@router.post("/checkout", response_model=answers.CheckoutOpened, responses=_checkout_errors(*_PLAN_REFUSALS))
async def check_out(access: Manage, body: bodies.CheckoutBody) -> Response:
    """Subscribes, upgrades at once or schedules a downgrade. Whatever the outcome, send the user to the URL."""
    return_links = links.return_links(_with_stripe(access).services.settings, body)
    choice = await _plan_choice(access, body)

    async def work(change: Change) -> answers.CheckoutOpened:
        return await buying.as_asked(change, await buying.buy_plan(change, choice, return_links), body)

    return await once(access, work, key_may_be_required=True)


@router.post("/checkout/preview", response_model=answers.Preview, responses=_stripe_errors(*_PLAN_REFUSALS))
async def preview_checkout(access: Manage, body: bodies.CheckoutBody) -> Response:
    """What `POST /checkout` would do and charge. Only an upgrade's amount includes tax and discounts."""
    return await once(_with_stripe(access), partial(buying.preview, choice=await _plan_choice(access, body)))


@router.post("/boost/checkout", response_model=answers.CheckoutOpened, responses=_checkout_errors(problems.InvalidPack))
async def check_out_pack(access: Manage, body: bodies.PackCheckoutBody) -> Response:
    """Opens a Checkout for a pack, which is granted once it is paid."""
    return_links = links.return_links(_with_stripe(access).services.settings, body)

    async def work(change: Change) -> answers.CheckoutOpened:
        return await buying.as_asked(change, await buying.buy_pack(change, body.pack_type, return_links), body)

    return await once(access, work, key_may_be_required=True)


@router.post(
    "/portal",
    response_model=answers.PortalOpened,
    responses=_stripe_errors(problems.NoStripeCustomer, problems.MissingIdempotencyKey, problems.PortalFailed),
)
async def open_portal(access: Manage, body: bodies.PortalBody) -> Response:
    """Opens Stripe's customer portal, for cards and receipts."""
    return await once(_with_stripe(access), partial(subscribing.open_portal, body=body), key_may_be_required=True)


@router.post("/cancel", response_model=answers.Subscription, responses=_stripe_errors(problems.NoActiveSubscription))
async def cancel_subscription(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Cancels at period end, or at once if the subscription is not paid up."""
    return await once(_with_stripe(access), subscribing.cancel)


@router.post("/resume", response_model=answers.Subscription, responses=_stripe_errors(problems.NoActiveSubscription))
async def resume_subscription(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Undoes a cancellation or a scheduled downgrade."""
    return await once(_with_stripe(access), subscribing.resume)


@router.post("/sync", response_model=answers.Subscription, responses=_stripe_errors())
async def sync_subscription(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Re-reads Stripe now. Call it when the user returns from Checkout, ahead of the webhook."""
    return await once(_with_stripe(access), subscribing.sync)


@router.put("/spend-cap", response_model=answers.SpendCap, responses=change_errors())
async def set_spend_cap(access: Manage, body: bodies.SpendCapBody) -> Response:
    """Caps the overage of each monthly window."""
    return await once(access, partial(configuring.set_spend_cap, cents=body.amount_cents))


@router.put("/byok", response_model=answers.Byok, responses=change_errors(problems.NotFound))
async def set_provider_key(access: Manage, body: bodies.ByokBody) -> Response:
    """Stores the account's own provider key, encrypted. Meters marked `byok_exempt` then draw nothing."""
    return await once(access, partial(configuring.set_provider_key, body=body))


@router.delete("/byok", response_model=answers.Byok, responses=change_errors())
async def remove_provider_key(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Forgets the account's provider key."""
    return await once(access, configuring.remove_provider_key)


@router.put("/account", response_model=answers.Account, responses=change_errors(problems.StripeFailed))
async def put_account(access: Register, body: bodies.AccountBody) -> Response:
    """Registers the account, and passes its name and e-mail address on to Stripe."""
    return await once(access, partial(configuring.set_contact, body=body))


@router.post(
    "/invoices/{invoice_id}/download", response_model=answers.Download, responses=_stripe_errors(problems.NotFound)
)
async def download_invoice(
    access: Manage,
    invoice_id: Annotated[Key, Path(description="An `id` from GET /invoices.")],
    _body: bodies.NoBody = None,
) -> Response:
    """A one-time token that `POST /redeem` turns into the URL of the invoice's PDF."""
    return await once(_with_stripe(access), partial(links.issue_download, invoice_id=invoice_id))


@router.post(
    "/invoices/{invoice_id}/pay", response_model=answers.InvoicePayment, responses=_stripe_errors(problems.NotFound)
)
async def pay_invoice(
    access: Manage,
    invoice_id: Annotated[Key, Path(description="An `id` from `unpaid_invoices` in GET /subscription.")],
    body: bodies.Redirecting,
) -> Response:
    """The URL of Stripe's page on which the customer can pay the invoice. It charges nothing."""
    return await once(_with_stripe(access), partial(links.open_invoice_payment, invoice_id=invoice_id, body=body))


@router.post("/page", response_model=answers.PageLink, responses=change_errors())
async def open_page(access: Manage, body: bodies.PageBody, request: Request) -> Response:
    """A link to the hosted billing page, which works for an hour."""
    services = access.services
    return_url = body.return_url and links.redirect_target(services.settings, "return_url", body.return_url, None)
    page_pass = links.PagePass(role=body.role, actor=access.caller.actor, return_url=return_url)
    base_url = links.public_url(services.settings, request)
    return await once(access, lambda change: links.issue_page_link(services, change.account_id, page_pass, base_url))
