"""Subscriptions that start without the pricing page: contracts, and trials without a card."""

from tempobill.activities.messages import PlanRequest
from tempobill.api import answers
from tempobill.api.actions.buying import sell
from tempobill.api.bodies import ContractBody, TrialBody
from tempobill.api.idempotency import Change
from tempobill.api.views import plans
from tempobill.api.views.reading import read_account
from tempobill.billing.catalog.contracts import negotiated
from tempobill.billing.catalog.plans import Interval, Plan, no_such_plan
from tempobill.billing.catalog.price_book import Offer, PlanVersion, PriceBook
from tempobill.billing.problems import AlreadyOnPlan, InvalidRequest
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.checkouts import ReturnLinks
from tempobill.billing.subscriptions.plan_changes import Purchase, currency_for, offer_on_sale
from tempobill.payments.pricing import priced
from tempobill.store.catalog import contracts
from tempobill.workflows.commands import command
from tempobill.workflows.subscription import SubscriptionWorkflow


async def put_contract(change: Change, body: ContractBody, links: ReturnLinks) -> answers.CheckoutOpened:
    account, book = await change.load()
    plan, now = book.catalog.plan_named(body.plan), change.services.clock()
    if plan.key == book.catalog.default_plan:
        raise InvalidRequest.at("plan", "must not be the default plan, which everyone gets free")
    present, live = account.timeline.term_at(now).offer, account.subscription_at(now)
    amended = present if present and present.is_contract and present.plan == plan.key else None
    interval = body.interval or (amended.interval if amended else "monthly")
    days_until_due = _days_until_due(body, account, live.days_until_due if live and amended else None)
    version = await _version(change, body, account, book, plan, interval, amended)
    offer = Offer(plan=plan.key, version=version.version, interval=interval)
    purchase = Purchase(addons=body.addons, is_contract=True, days_until_due=days_until_due)
    try:
        return await sell(
            change, SubscriptionWorkflow.change_plan, change.request(PlanRequest, offer=offer, purchase=purchase), links
        )
    except AlreadyOnPlan:
        # A PUT may be repeated.
        return answers.CheckoutOpened(outcome="granted", checkout_url=links.success_url or None)


async def start_trial(change: Change, body: TrialBody, *, unlisted_too: bool) -> answers.Subscription:
    account, book = await change.load()
    currency = currency_for(account, body.currency, book.catalog)
    offer = offer_on_sale(book, body.plan, body.interval or "monthly", currency, unlisted_too=unlisted_too)
    if book.catalog.plans[offer.plan].trial_card:
        cardless = [plan.key for plan in book.catalog.plans.values() if plan.listed and not plan.trial_card]
        raise no_such_plan(f"The {offer.plan} plan has no trial without a card.", cardless)
    request = change.request(PlanRequest, offer=offer, purchase=Purchase(addons=body.addons, trial_without_card=True))
    await command(change.services, SubscriptionWorkflow.change_plan, request)
    async with read_account(change.services, change.account_id) as reading:
        return plans.subscription(reading)


def _days_until_due(body: ContractBody, account: Account, so_far: int | None) -> int | None:
    if (body.collection or ("card" if so_far is None else "invoice")) == "card":
        if body.days_until_due is not None:
            raise InvalidRequest.at("days_until_due", 'goes only with "collection": "invoice"')
        return None
    if account.email is None and account.customer_id is None:
        raise InvalidRequest.at("collection", "needs an address to send invoices to. Set `email` with PUT /account")
    if (days := so_far if body.days_until_due is None else body.days_until_due) is None:
        raise InvalidRequest.at("days_until_due", 'is required with "collection": "invoice"')
    return days


async def _version(
    change: Change,
    body: ContractBody,
    account: Account,
    book: PriceBook,
    plan: Plan,
    interval: Interval,
    amended: Offer | None,
) -> PlanVersion:
    """An amendment keeps whatever it does not name."""
    services, currency = change.services, currency_for(account, body.currency, book.catalog)
    async with services.database.connection() as connection:
        if earlier := await contracts.made_by(connection, change.operation_id):
            return earlier
    base = book.version_of(amended).deal if amended else plan.deal_in(currency)
    deal = negotiated(base, interval, body.terms, book.catalog, currency)
    if amended and deal == base:
        return book.version_of(amended)
    draft = PlanVersion(plan=plan.key, version=0, deal=deal, currency=currency)
    version = await priced(services.stripe.prices, f"{plan.key} contract {change.operation_id}", draft, book.catalog)
    async with services.database.transaction() as connection:
        return await contracts.add(connection, account.id, change.operation_id, version)
