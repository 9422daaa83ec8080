"""The steps that read back what the others did, as reconciliation and an import would."""

from tempobill.admin.stripe_check.collecting import refund
from tempobill.admin.stripe_check.selling import customer, key, pack_checkout, subscription
from tempobill.admin.stripe_check.stage import Stage
from tempobill.admin.stripe_check.step import expect, step
from tempobill.billing.subscriptions.stripe_events import Notice
from tempobill.payments.client import ACCOUNT
from tempobill.payments.customers import Customers
from tempobill.payments.invoices import Invoices
from tempobill.payments.sales import Sales
from tempobill.payments.subscriptions import Subscriptions
from tempobill.payments.webhooks import Events


@step("List subscriptions", Subscriptions.of_customer, Subscriptions.all_live, needs=[subscription])
async def subscriptions(stage: Stage) -> None:
    own = await stage.gateway.subscriptions.of_customer(stage.customer_id)
    expect("the subscription's being listed", stage.subscription_id in {each.id for each in own}, True)
    live = await stage.gateway.subscriptions.all_live([ACCOUNT])
    accounts = [each.account_id for each in live if each.subscription.id == stage.subscription_id]
    expect("the subscriber's account", accounts, [stage.name])


@step(
    "List invoices and their links", Invoices.of_customer, Invoices.pdf_url, Invoices.payment_url, needs=[subscription]
)
async def invoices(stage: Stage) -> None:
    invoice = await stage.newest_invoice(stage.subscription_id)
    expect("the first invoice", invoice.status, "paid")
    links = await stage.gateway.invoices.pdf_url(invoice.id), await stage.gateway.invoices.payment_url(invoice.id)
    expect("the number of links", sum(map(bool, links)), 2)


@step("Find customers and Checkouts, as a recovery does", Sales.customers, Sales.of_customer, needs=[pack_checkout])
async def sales(stage: Stage) -> None:
    expect("the account's customer", (await stage.gateway.sales.customers()).get(stage.name), stage.customer_id)
    found = await stage.gateway.sales.of_customer(stage.customer_id, but_for=set())
    expect("the packs' quantities", sorted(sale.quantity for sale in found if sale.is_of_pack), [1, 3])


@step("Tell whether a customer is deleted", Customers.is_deleted, needs=[customer])
async def deletion(stage: Stage) -> None:
    expect("the customer's being deleted", await stage.gateway.customers.is_deleted(stage.customer_id), False)


@step("Find a payment's customer", Events.with_customer, needs=[refund])
async def payer(stage: Stage) -> None:
    notice = Notice(stage.name, "charge.dispute.created", payment_id=stage.payment_id)
    expect("the customer", (await stage.gateway.events.with_customer(notice)).customer_id, stage.customer_id)


@step("Have permission to list disputes", needs=[key])
async def disputes(stage: Stage) -> None:
    """The gateway lists them only for a disputed charge, which is too late to learn that it may not."""
    await stage.rehearsal.list_disputes()


@step("List events", Events.since, needs=[key])
async def events(stage: Stage) -> None:
    """The list may lag, so nothing is expected to be in it."""
    await stage.gateway.events.since(stage.began)


@step("List webhook endpoints", Events.endpoints, needs=[key])
async def endpoints(stage: Stage) -> None:
    await stage.gateway.events.endpoints()


STEPS = (subscriptions, invoices, sales, deletion, payer, disputes, events, endpoints)
