"""How usage sets off an auto top-up. An account that has none costs no query here."""

from collections.abc import Sequence

from tempobill.billing.usage.events import UsageEvent
from tempobill.billing.usage.meter_readings import units_left
from tempobill.billing.usage.orders import Desk
from tempobill.store.database import Connection
from tempobill.store.subscriptions import top_ups
from tempobill.store.usage import ledger_reads


def watched(desk: Desk, events: Sequence[UsageEvent]) -> list[UsageEvent]:
    """For each watched meter that the events draw on, an event that stands for its present window."""
    watching = {
        account_id: order.meter
        for account_id, books in desk.books.items()
        if (order := books.account.auto_top_up) and order.is_watching
    }
    drawn = {
        (event.account_id, meter.key)
        for event in (events if watching else ())
        if event.account_id in watching
        and (meter := desk.books[event.account_id].prices.catalog.meters_by_event.get(event.event))
    }
    return [UsageEvent(*each) for each in watching.items() if each in drawn]


async def wake_if_low(connection: Connection, desk: Desk, watches: Sequence[UsageEvent]) -> None:
    """Once: the workflow then looks after the account until its meter is no longer low."""
    for watch in watches:
        books = desk.books[watch.account_id]
        order = books.account.auto_top_up
        assert order
        if not books.has_packs_and_overage and order.is_low(units_left(books, order.meter, desk.now)):
            await ledger_reads.load_packs_and_overage(connection, {watch.account_id: books}, desk.now)
        if order.is_low(units_left(books, order.meter, desk.now)):
            await top_ups.set_order(connection, watch.account_id, order.changed(is_wanted=True))
            await top_ups.wake_account(connection, watch.account_id)
