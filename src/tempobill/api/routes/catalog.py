"""What is on sale."""

from fastapi import Response

from tempobill.api import answers
from tempobill.api.access import Read
from tempobill.api.envelope import reply
from tempobill.api.openapi import errors
from tempobill.api.routes.router import billing_router
from tempobill.api.views import plans
from tempobill.api.views.reading import read_account

reads = billing_router("Reads")
ROUTERS = [reads]


@reads.get("/plans", response_model=answers.Plans, responses=errors())
async def list_plans(access: Read) -> Response:
    """Today's plans and packs. The account is optional."""
    if access.named_account is None:
        return reply(plans.on_sale((await access.services.price_book()).catalog, None))
    async with read_account(access.services, access.account_id) as reading:
        return reply(plans.on_sale(reading.book.catalog, reading.plan.key))
