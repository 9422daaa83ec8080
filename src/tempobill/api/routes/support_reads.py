"""What only support may look up."""

from typing import Annotated

from fastapi import Query, Response

from tempobill.api import answers
from tempobill.api.access import Support
from tempobill.api.envelope import reply
from tempobill.api.fields import Key, Month, Name, RangeEnd, RangeStart, SearchText
from tempobill.api.openapi import errors
from tempobill.api.routes.router import billing_router
from tempobill.api.routes.shared import Limit, Offset
from tempobill.api.views import directory, ledger, revenue
from tempobill.billing.problems import InvalidPlan, UnknownEvent
from tempobill.store.subscriptions.directory import Wanted

router = billing_router("Support")


@router.get("/accounts", response_model=answers.ListedAccounts, responses=errors(InvalidPlan))
async def list_accounts(
    access: Support,
    q: Annotated[
        SearchText | None,
        Query(description="The start of an id, a name's words, an e-mail address or its domain, or a Stripe id."),
    ] = None,
    plan: Annotated[Name | None, Query(description="The plan that it is on now.")] = None,
    status: Annotated[Name | None, Query(description=f"One of {', '.join(directory.STATUSES)}.")] = None,
    parked: Annotated[bool | None, Query(description="Whether it waits for an operator.")] = None,
    owing: Annotated[bool | None, Query(description="Whether an invoice is due and unpaid.")] = None,
    in_review: Annotated[bool | None, Query(description="Whether overage waits for approval.")] = None,
    limit: Limit = 20,
    after: Annotated[Name | None, Query(description="The last page's `next_after`.")] = None,
) -> Response:
    """The accounts that match all that is given, in the order of their ids. It needs no `X-Account-Id`."""
    wanted = Wanted(text=q, plan=plan, status=status, parked=parked, owing=owing, in_review=in_review)
    return reply(await directory.find_accounts(access.services, wanted, limit, after))


@router.get("/usage/events", response_model=answers.LedgerEvents, responses=errors(UnknownEvent))
async def list_usage_events(
    access: Support,
    window: Annotated[RangeStart | None, Query(description="Any day or time in a monthly window.")] = None,
    start: Annotated[RangeStart | None, Query(alias="from", description="A day or a time.")] = None,
    end: Annotated[RangeEnd | None, Query(alias="to", description="A day (included), or a time (excluded).")] = None,
    meter: Annotated[Name | None, Query(description="A meter's key.")] = None,
    subject: Annotated[Key | None, Query(description="The subject that they were sent with.")] = None,
    idempotency_key: Annotated[SearchText | None, Query(description="Or the id of an event that had none.")] = None,
    line: Annotated[SearchText | None, Query(description="An invoice line's `ledger.line`.")] = None,
    order: Annotated[ledger.Order, Query(description="Which come first.")] = "newest",
    limit: Limit = 20,
    offset: Offset = 0,
) -> Response:
    """The account's events that match all that is given. A free event is found only by its key or subject."""
    search = ledger.EventSearch(window, start, end, meter, subject, idempotency_key or None, line, order)
    return reply(await ledger.find_events(access.services, access.account_id, search, limit, offset))


@router.get("/reports/revenue", response_model=answers.Revenue, responses=errors())
async def report_revenue(
    access: Support,
    first: Annotated[Month | None, Query(alias="from", description="By default, 11 months before `to`.")] = None,
    last: Annotated[Month | None, Query(alias="to", description="Included. By default, this month.")] = None,
) -> Response:
    """Revenue of all accounts, by UTC month and currency, with each figure's definition."""
    return reply(await revenue.revenue(access.services, first, last))
