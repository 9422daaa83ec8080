"""An account's events, one by one."""

from datetime import datetime
from typing import Literal, NamedTuple

from tempobill.api import answers
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.windows import END_OF_TIME, EPOCH
from tempobill.services import Services
from tempobill.store.subscriptions import accounts
from tempobill.store.usage import event_search, overage

Order = Literal["newest", "largest"]


class EventSearch(NamedTuple):
    # Any moment in a monthly window.
    window: datetime | None = None
    start: datetime | None = None
    end: datetime | None = None
    meter: str | None = None
    subject: str | None = None
    key: str | None = None
    # The label of an invoice's overage line.
    line: str | None = None
    order: Order = "newest"


async def find_events(
    services: Services, account_id: str, search: EventSearch, limit: int, offset: int = 0
) -> answers.LedgerEvents:
    start, end = search.start or EPOCH, search.end or END_OF_TIME
    if end < start:
        raise InvalidRequest.at("to", "must not be before `from`")
    meter = search.meter and (await services.price_book()).catalog.meter_named(search.meter).key
    # One event is looked up before it is voided and just after, when a replica may not have it.
    async with (services.database if search.key else services.read_database).snapshot() as connection:
        timeline = (await accounts.get(connection, account_id)).timeline
        windows, line = [timeline.window_at(search.window)] if search.window else [], None
        if search.line:
            lines = {owed.label: owed.key for owed in await overage.of_account(connection, account_id)}
            if (line := lines.get(search.line)) is None:
                raise InvalidRequest.at("line", "is not the `ledger.line` of any of this account's invoice lines")
            windows.append(timeline.monthly_window(*line.window))
        for window in windows:
            start, end = max(start, window.start), min(end, window.end)
        wanted = event_search.Wanted(start, end, meter, search.subject, search.key, line)
        found = await event_search.find(
            connection, account_id, wanted, limit + 1, offset, largest_first=search.order == "largest"
        )
    items = [answers.LedgerEvent(**event._asdict(), voided=event.voided_at is not None) for event in found[:limit]]
    return answers.LedgerEvents(items=items, limit=limit, offset=offset, has_more=len(found) > limit)
