from datetime import datetime

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.closing import Position
from tempobill.store import invoices
from tempobill.store.database import Connection
from tempobill.store.usage import overage


async def load_position(connection: Connection, account: Account, book: PriceBook, now: datetime) -> Position:
    return Position(
        account=account,
        book=book,
        overage=await overage.of_account(connection, account.id),
        invoices=await invoices.of_account(connection, account.id),
        closed=await overage.closed_windows(connection, account.id),
        now=now,
        approved=await overage.approved(connection, account.id) if book.catalog.review_above else {},
    )
