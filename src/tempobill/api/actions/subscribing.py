"""What can be done to a subscription short of buying: cancel, resume, sync, Stripe's portal, and assigning."""

from tempobill.activities.messages import AssignRequest, Request
from tempobill.api import answers
from tempobill.api.actions.links import issue_token, redirect_target, wants_token
from tempobill.api.bodies import AssignBody, PortalBody
from tempobill.api.idempotency import Change
from tempobill.api.views import plans
from tempobill.api.views.reading import read_account
from tempobill.billing.catalog.plans import Allowances, Catalog
from tempobill.billing.problems import (
    AccountNotFound,
    InvalidRequest,
    MissingAccount,
    NoActiveSubscription,
    NoStripeCustomer,
    PortalFailed,
    StripeFailed,
)
from tempobill.services import Services
from tempobill.store.subscriptions import accounts
from tempobill.workflows.commands import Update, command
from tempobill.workflows.subscription import SubscriptionWorkflow


async def cancel(change: Change) -> answers.Subscription:
    return await _change_subscription(change, SubscriptionWorkflow.cancel)


async def resume(change: Change) -> answers.Subscription:
    return await _change_subscription(change, SubscriptionWorkflow.resume)


async def sync(change: Change) -> answers.Subscription:
    if await _customer_of(change):
        await command(change.services, SubscriptionWorkflow.sync, change.request(Request))
    return await subscription_of(change)


async def portal_url(change: Change, return_url: str) -> str:
    if not (customer_id := await _customer_of(change)):
        raise NoStripeCustomer
    try:
        return await change.services.stripe.customers.open_portal(change.operation_id, customer_id, return_url)
    except StripeFailed as refusal:
        raise PortalFailed(refusal.message, **refusal.details) from None


async def open_portal(change: Change, body: PortalBody) -> answers.PortalOpened:
    settings = change.services.settings
    url = await portal_url(change, redirect_target(settings, "return_url", body.return_url, settings.portal_return_url))
    if not wants_token(settings, body):
        return answers.PortalOpened(portal_url=url)
    token = await issue_token(change.services, change.account_id, "portal", url)
    return answers.PortalOpened(portal_redirect_token=token.secret, expires_at=token.expires_at)


async def account_of_customer(services: Services, customer_id: str, also_named: str | None) -> str:
    async with services.database.connection() as connection:
        account_id = await accounts.id_of_customer(connection, customer_id)
    if account_id is None:
        raise AccountNotFound("No account has that Stripe customer.")
    if also_named not in (None, account_id):
        raise MissingAccount("stripe_customer_id and X-Account-Id name different accounts.")
    return account_id


async def assign(change: Change, body: AssignBody) -> answers.Assigned:
    services = change.services
    catalog = (await services.price_book()).catalog
    if body.until and body.until <= services.clock():
        raise InvalidRequest.at("until", "must be in the future")
    plan = catalog.plan_named(body.plan)
    request = change.request(AssignRequest, plan=plan.key, included=_overrides(body, catalog), until=body.until)
    await command(services, SubscriptionWorkflow.assign, request)
    subscription_id = (await subscription_of(change)).id
    return answers.Assigned(
        account_id=change.account_id, plan=plan.key, subscription_id=subscription_id, resources=plan.resources
    )


def _overrides(body: AssignBody, catalog: Catalog) -> Allowances:
    for key, units in body.included.items():
        meter = catalog.meter_named(key)
        if units is not None and (units < 0 or not meter.can_count(units)):
            raise InvalidRequest.at(f"included.{key}", f"must be 0 or more, with at most {meter.decimals} decimals")
    return body.included


async def _change_subscription(change: Change, update: Update[Request]) -> answers.Subscription:
    # An account that never paid is not given a workflow just to be refused.
    if not await _customer_of(change):
        raise NoActiveSubscription
    await command(change.services, update, change.request(Request))
    return await subscription_of(change)


async def _customer_of(change: Change) -> str | None:
    async with change.services.database.connection() as connection:
        return (await accounts.get(connection, change.account_id)).customer_id


async def subscription_of(change: Change) -> answers.Subscription:
    async with read_account(change.services, change.account_id) as reading:
        return plans.subscription(reading)
