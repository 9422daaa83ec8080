"""What is on sale."""

from typing import Annotated

from fastapi import Query, Response

from tempobill.api import answers
from tempobill.api.access import Read
from tempobill.api.envelope import reply
from tempobill.api.fields import Name
from tempobill.api.openapi import errors
from tempobill.api.routes.router import billing_router
from tempobill.api.views.catalog import on_sale
from tempobill.api.views.reading import read_account
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.plan_changes import currency_for

reads = billing_router("Reads")
ROUTERS = [reads]


@reads.get("/plans", response_model=answers.Plans, responses=errors())
async def list_plans(
    access: Read,
    currency: Annotated[Name | None, Query(description="By default the account's, or the main one.")] = None,
) -> Response:
    """Today's plans and packs. The account is optional."""
    if access.named_account is None:
        catalog = (await access.services.price_book()).catalog
        return reply(on_sale(catalog, None, currency_for(Account(""), currency, catalog)))
    async with read_account(access.services, access.account_id) as reading:
        catalog = reading.book.catalog
        shown = currency_for(Account(""), currency, catalog) if currency else reading.currency
        return reply(on_sale(catalog, reading.plan.key, shown))
