"""Reads many accounts at one moment, in as few round trips as one would take."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.account import Account
from tempobill.store.catalog.price_books import NEWEST_REVISION, PriceBooks
from tempobill.store.database import BEGIN_SNAPSHOT, Connection, as_arrays
from tempobill.store.subscriptions import accounts
from tempobill.store.trips import in_one_trip

_UNPAID = """
    SELECT account_id, invoice::text FROM invoices
    WHERE account_id = ANY (%s::text[]) AND status = 'open' ORDER BY created_at, position
"""


async def begin(
    connection: Connection, price_books: PriceBooks, account_ids: Collection[str]
) -> tuple[dict[str, Account], Mapping[str, list[Invoice]], PriceBook]:
    """The accounts, their unpaid invoices and the price book, in a snapshot that the caller ends."""
    ids = as_arrays(zip(account_ids), columns=1)
    _, found, open_invoices, [(revision,)] = await in_one_trip(
        connection,
        BEGIN_SNAPSHOT,
        (f"{accounts.SELECT} WHERE id = ANY (%s::text[])", ids),
        (_UNPAID, ids),
        (f"SELECT {NEWEST_REVISION}", ()),
    )
    known, unpaid = {each[0]: accounts.from_row(each) for each in found}, defaultdict(list)
    for account_id, text in open_invoices:
        unpaid[account_id].append(Invoice.model_validate_json(text))
    every = {id: known.get(id) or Account(id, exists=False) for id in account_ids}
    return every, unpaid, await price_books.at_revision(connection, revision)
