"""The account and its plan: reading, buying, changing and leaving."""

from functools import partial

from fastapi import Response

from tempobill.api import answers, bodies
from tempobill.api.access import Access, Admin, Manage, ManageOrSupport, Read, Register, require_scope
from tempobill.api.actions import buying, configuring, contracting, links, subscribing, supporting
from tempobill.api.envelope import reply
from tempobill.api.idempotency import Change, once
from tempobill.api.openapi import change_errors, errors
from tempobill.api.routes.router import TAKES_IDEMPOTENCY_KEY, billing_router
from tempobill.api.routes.shared import checkout_errors, stripe_errors, with_stripe
from tempobill.api.support_bodies import CancelBody
from tempobill.api.views import meters, plans
from tempobill.api.views.catalog import on_sale_as_json
from tempobill.billing import problems
from tempobill.billing.subscriptions.checkouts import ReturnLinks

reads = billing_router("Reads")
changes = billing_router("Changes", TAKES_IDEMPOTENCY_KEY)
backend = billing_router("Backend only")
ROUTERS = [reads, changes, backend]

_PLAN_REFUSALS = (
    *(problems.InvalidPlan, problems.AlreadyOnPlan, problems.DowngradeNotSupported),
    *(problems.SubscriptionPastDue, problems.CollectionPaused, problems.AlreadySubscribed),
)


@reads.get("", response_model=answers.Dashboard, responses=errors())
async def get_dashboard(access: Read) -> Response:
    """Subscription, usage and plans in one call."""
    glance = await access.glance(with_books=True)
    dashboard = {
        "request_id": access.call.id,
        "subscription": plans.subscription(glance).model_dump(),
        "usage": (await meters.usage(glance)).model_dump(),
        "plans": on_sale_as_json(glance.book.catalog, glance.plan.key, glance.currency),
        "byok_enabled": glance.account.byok_provider is not None,
    }
    return reply(dashboard)


@reads.get("/status", response_model=answers.Status, responses=errors())
async def get_status(access: Read) -> Response:
    """The account's plan, and whether it pays for it."""
    return reply(plans.status(await access.glance()))


@reads.get("/subscription", response_model=answers.Subscription, responses=errors())
async def get_subscription(access: Read) -> Response:
    """The subscription, with the limits, features and resources of the plan in force."""
    return reply(plans.subscription(await access.glance()))


async def _plan_choice(access: Access, body: bodies.CheckoutBody) -> buying.PlanChoice:
    catalog = (await access.services.price_book()).catalog
    return buying.choice_in(body, catalog, skips_payment=access.caller.skips_payment, unlisted_too=_is_backend(access))


def _is_backend(access: Access) -> bool:
    return access.caller.account_id is None


@changes.post("/checkout", response_model=answers.CheckoutOpened, responses=checkout_errors(*_PLAN_REFUSALS))
async def check_out(access: Manage, body: bodies.CheckoutBody) -> Response:
    """Subscribes, upgrades at once or schedules a downgrade. Whatever the outcome, send the user to the URL."""
    return_links = links.return_links(with_stripe(access).services.settings, body)
    choice = await _plan_choice(access, body)

    async def work(change: Change) -> answers.CheckoutOpened:
        return await buying.as_asked(change, await buying.buy_plan(change, choice, return_links), body)

    return await once(access, work, key_may_be_required=True)


@changes.post("/checkout/preview", response_model=answers.Preview, responses=stripe_errors(*_PLAN_REFUSALS))
async def preview_checkout(access: Manage, body: bodies.CheckoutBody) -> Response:
    """What `POST /checkout` would do and charge. Only an upgrade's amount includes tax and discounts."""
    return await once(with_stripe(access), partial(buying.preview, choice=await _plan_choice(access, body)))


@changes.post(
    "/trial",
    response_model=answers.Subscription,
    responses=stripe_errors(problems.InvalidPlan, problems.AlreadySubscribed, problems.TrialUsed),
)
async def start_trial(access: Manage, body: bodies.TrialBody) -> Response:
    """Starts a trial with no card and no Checkout. If no card is added, it ends with nothing owed."""
    work = partial(contracting.start_trial, body=body, unlisted_too=_is_backend(access))
    return await once(with_stripe(access), work)


@changes.post(
    "/portal",
    response_model=answers.PortalOpened,
    responses=stripe_errors(problems.NoStripeCustomer, problems.MissingIdempotencyKey, problems.PortalFailed),
)
async def open_portal(access: Manage, body: bodies.PortalBody) -> Response:
    """Opens Stripe's customer portal, for cards and receipts."""
    return await once(with_stripe(access), partial(subscribing.open_portal, body=body), key_may_be_required=True)


@changes.post("/cancel", response_model=answers.Cancelled, responses=stripe_errors(problems.NoActiveSubscription))
async def cancel_subscription(access: ManageOrSupport, body: CancelBody | None = None) -> Response:
    """Cancels at period end, or at once if the subscription is not paid up. Support may end any at once."""
    body = body or CancelBody()
    if body.at == "now":
        require_scope(access.caller, "support")
    job = supporting.cancel_now if body.at == "now" else supporting.cancel_at_period_end
    return await once(with_stripe(access), partial(job, body=body))


@changes.post("/resume", response_model=answers.Subscription, responses=stripe_errors(problems.NoActiveSubscription))
async def resume_subscription(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Undoes a cancellation or a scheduled downgrade."""
    return await once(with_stripe(access), subscribing.resume)


@changes.post("/sync", response_model=answers.Subscription, responses=stripe_errors())
async def sync_subscription(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Re-reads Stripe now. Call it when the user returns from Checkout, ahead of the webhook."""
    return await once(with_stripe(access), subscribing.sync)


@changes.put("/account", response_model=answers.Account, responses=change_errors(problems.StripeFailed))
async def put_account(access: Register, body: bodies.AccountBody) -> Response:
    """Registers the account, and passes its name and e-mail address on to Stripe."""
    return await once(access, partial(configuring.set_contact, body=body))


@backend.post(
    "/assign",
    response_model=answers.Assigned,
    responses=change_errors(
        problems.InvalidPlan, problems.UnknownEvent, problems.AlreadySubscribed, problems.AccountParked
    ),
    dependencies=[TAKES_IDEMPOTENCY_KEY],
)
async def assign_plan(access: Admin, body: bodies.AssignBody) -> Response:
    """Gives a plan with no payment and no overage. Assigning the default plan takes it away again."""
    if body.stripe_customer_id:
        account_id = await subscribing.account_of_customer(
            access.services, body.stripe_customer_id, access.named_account
        )
        access.named_account = access.call.account_id = account_id
    return await once(access, partial(subscribing.assign, body=body))


@backend.put(
    "/contract",
    response_model=answers.CheckoutOpened,
    responses=checkout_errors(*_PLAN_REFUSALS),
    dependencies=[TAKES_IDEMPOTENCY_KEY],
)
async def put_contract(access: Admin, body: bodies.ContractBody) -> Response:
    """Gives the account a private version of a plan, or amends the one that it has. It answers as `/checkout` does."""
    services = with_stripe(access).services

    async def work(change: Change) -> answers.CheckoutOpened:
        account, _ = await change.load()
        live = account.subscription_at(services.clock())
        # Only a Checkout needs somewhere to come back to.
        has_no_page = body.collection == "invoice" or (live and not live.awaits_card)
        return_links = ReturnLinks(success_url="", cancel_url="")
        if body.success_url or not has_no_page:
            return_links = links.return_links(services.settings, body)
        return await buying.as_asked(change, await contracting.put_contract(change, body, return_links), body)

    return await once(access, work)
