"""Marks and tallies: the sums of the ledger that are kept by subject, project or period."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime

from tempobill.billing.money import ZERO
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import CounterKey, MarkKey
from tempobill.billing.usage.tallies import TallyKey, stamp
from tempobill.store.database import Connection, Statement, as_arrays, rows
from tempobill.store.usage import daily_sums

_READ_MARKS = """
    SELECT e.*, m.mark
    FROM unnest(%s::text[], %s::text[], %s::int[], %s::timestamptz[], %s::text[])
        AS e (account, meter, series, start, who),
    LATERAL (SELECT mark FROM marks
             WHERE (account_id, meter, series, window_start, subject) = (e.account, e.meter, e.series, e.start, e.who)
             LIMIT 1) m
"""
_WRITE_MARKS = """
    INSERT INTO marks
    SELECT * FROM unnest(%s::text[], %s::text[], %s::int[], %s::timestamptz[], %s::text[], %s::numeric[])
    ON CONFLICT (account_id, meter, series, window_start, subject) DO UPDATE SET mark = excluded.mark
"""
_SUM = """
    SELECT coalesce(sum(quantity), 0) FROM ledger
    WHERE account_id = e.account AND occurred_at >= e.starts AND occurred_at < e.ends AND meter = e.meter"""
# A whole account's week or month is left null, to be read from the daily sums.
_READ_TALLIES = f"""
    SELECT e.*, coalesce(
        (SELECT used FROM tallies t
         WHERE (t.account_id, t.meter, t.each, t.who, t.starts_at, t.ends_at, t.stamp)
             = (e.account, e.meter, e.each, e.who, e.starts, e.ends, e.stamp)),
        CASE WHEN e.each = 'subject' AND e.who <> '' THEN ({_SUM} AND subject = e.who)
             WHEN e.each = 'project' AND e.who <> '' THEN ({_SUM} AND project_id = e.who)
             WHEN e.each = 'account' AND e.ends - e.starts > interval '1 day' THEN NULL
             ELSE ({_SUM} AND CASE e.each WHEN 'subject' THEN subject::text WHEN 'project' THEN project_id END IS NULL)
        END)
    FROM unnest(%s::text[], %s::text[], %s::text[], %s::text[], %s::timestamptz[], %s::timestamptz[], %s::text[])
        AS e (account, meter, each, who, starts, ends, stamp)
"""
_WRITE_TALLIES = """
    INSERT INTO tallies
    SELECT * FROM unnest(%s::text[], %s::text[], %s::text[], %s::text[], %s::timestamptz[], %s::timestamptz[],
                         %s::text[], %s::numeric[])
    ON CONFLICT (account_id, meter, each, who, starts_at, ends_at) DO UPDATE
    SET stamp = excluded.stamp, used = excluded.used
"""


async def load_marks(
    connection: Connection, books: Mapping[str, Books], wanted: Collection[tuple[str, MarkKey]]
) -> None:
    if wanted:
        keys = as_arrays(((account_id, *counter, subject) for account_id, (counter, subject) in wanted), columns=5)
        for account_id, meter, series, start, subject, mark in await rows(connection, _READ_MARKS, keys):
            books[account_id].marks[MarkKey(CounterKey(meter, series, start), subject)] = mark


async def load_tallies(
    connection: Connection, books: Mapping[str, Books], wanted: Collection[tuple[str, TallyKey]], now: datetime
) -> None:
    if wanted:
        stamps = {id: stamp(books[id].account, books[id].prices, now) for id in {id for id, _ in wanted}}
        keys = as_arrays(((account_id, *key, stamps[account_id]) for account_id, key in wanted), columns=7)
        for account_id, *key, _, used in await rows(connection, _READ_TALLIES, keys):
            if used is None:
                meter, _, _, start, end = key
                used = sum(
                    (day.units for day in await daily_sums.by_day(connection, account_id, start, end, meter)), ZERO
                )
            books[account_id].tallies[TallyKey(*key)] = used


def writes(all_books: Iterable[Books], now: datetime) -> Iterator[Statement]:
    """A tally that was only read is kept too, so that refused events do not each sum the ledger."""
    marks, tallies = list[tuple[object, ...]](), list[tuple[object, ...]]()
    for books in all_books:
        if books.marks:
            risen = {(entry.counter, entry.event.subject or "") for entry in books.entries if entry.rated.units}
            marks += [(books.account.id, *key[0], key[1], mark) for key, mark in books.marks.items() if key in risen]
        if books.tallies:
            own_stamp = stamp(books.account, books.prices, now)
            tallies += [(books.account.id, *key, own_stamp, used) for key, used in books.tallies.items()]
    if marks:
        yield _WRITE_MARKS, as_arrays(marks, columns=6)
    if tallies:
        yield _WRITE_TALLIES, as_arrays(tallies, columns=8)
