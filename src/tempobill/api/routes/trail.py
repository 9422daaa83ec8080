"""The audit trail."""

from fastapi import Response

from tempobill.api import answers
from tempobill.api.access import Read
from tempobill.api.envelope import reply
from tempobill.api.openapi import errors
from tempobill.api.routes.router import billing_router
from tempobill.api.routes.shared import Limit, Offset
from tempobill.api.views import records
from tempobill.api.views.reading import read_account

reads = billing_router("Reads")
ROUTERS = [reads]


@reads.get("/events", response_model=answers.Events, responses=errors())
async def list_events(access: Read, limit: Limit = 20, offset: Offset = 0) -> Response:
    """The audit trail, newest first."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await records.events(reading, limit, offset))
