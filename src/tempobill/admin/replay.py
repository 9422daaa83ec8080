"""Rates a recorded month again under a draft catalogue. It only reads, takes no lock, and never calls Stripe."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from tempfile import TemporaryFile

from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.problems import SetupError
from tempobill.billing.what_if.comparison import Comparison, Findings
from tempobill.billing.what_if.draft import Draft
from tempobill.billing.what_if.history import History, windows_begun_in
from tempobill.services import Services
from tempobill.store.usage import histories

# Each lot has a snapshot of its own, because a long one would keep PostgreSQL from tidying the busy counters.
_ACCOUNTS_PER_LOT = 100


@dataclass
class _Progress:
    accounts: int
    show: Callable[[float, int], None]
    done: float = 0

    def advance(self, by: float) -> None:
        self.done += by
        self.show(self.done, self.accounts)


async def replay_month(
    services: Services,
    catalog: Catalog,
    month: datetime,
    *,
    top: int = 10,
    keep_older_versions: bool = False,
    show_progress: Callable[[float, int], None] = lambda done, of: None,
) -> Findings:
    database, now, last_id = services.read_database, services.clock(), ""
    if now < month:
        raise SetupError(f"--month: {month:%Y-%m} has not begun. It is now {now:%Y-%m}.")
    async with database.connection() as connection:
        in_force = await services.price_books.current(connection)
        progress = _Progress(await histories.count_accounts(connection), show_progress)
    if catalog.currency != in_force.catalog.currency:
        raise SetupError(f"currency: the month was billed in {in_force.catalog.currency}, and nothing is converted.")
    comparison = Comparison(Draft(in_force, catalog, keep_older_versions), top, services.settings.self_hosted)
    while True:
        with TemporaryFile() as spool:
            async with database.snapshot() as connection:
                if not (accounts := await histories.accounts_after(connection, last_id, _ACCOUNTS_PER_LOT)):
                    return comparison.findings()
                comparison.follow(await services.price_books.current(connection))
                begun = ((account, windows_begun_in(month, account.timeline, now)) for account in accounts)
                lot = {account.id: History(account, windows) for account, windows in begun if windows}
                await histories.fill(connection, lot, spool, free_too=comparison.draft.meters_free_events)
            for account in accounts:
                done = progress.done
                if account.id in lot:
                    comparison.add(lot[account.id], progress.advance)
                progress.advance(done + 1 - progress.done)
        last_id = accounts[-1].id
