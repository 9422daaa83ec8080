"""Sums the ledger afresh, to check the tables that keep its sums or to put them right.

Usage adds the same to the ledger and to a sum, so an error in the sum stays the same size however much comes after.
A repair therefore measures the errors with no lock, and holds the account's only to subtract them.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.usage.events import CounterKey
from tempobill.store.database import Connection, as_json, rows, value
from tempobill.store.subscriptions import accounts

_OWN = "ledger WHERE account_id = %(account)s"


class _Sums(NamedTuple):
    table: str
    keys: tuple[str, ...]
    # Each figure's column, and how a difference names it.
    figures: dict[str, str]
    # Gives the keys, the figures and the bounds, as the ledger has them.
    source: str
    # Whether the ledger says all that a missing row needs.
    can_insert: bool = True
    has_bounds: bool = False

    @property
    def errors_query(self) -> str:
        """Each wrong row as the JSON of a correction, and then its stored and true figures."""
        keys, bounds = ", ".join(self.keys), ("first_at", "last_at") * self.has_bounds
        pairs = [(f"coalesce(stored.{name}, 0)", f"coalesce(summed.{name}, 0)") for name in self.figures]
        fields = [f"'{key}', {key}" for key in self.keys] + [f"'{name}', summed.{name}" for name in bounds]
        fields += [f"'{name}', ({true} - {kept})::text" for name, (kept, true) in zip(self.figures, pairs, strict=True)]
        faults = [f"{kept} <> {true}" for kept, true in pairs]
        if self.has_bounds:
            faults.append("summed.first_at < coalesce(stored.first_at, 'infinity') OR summed.last_at > stored.last_at")
        return f"""
            SELECT json_build_object({", ".join(fields)}), to_json(stored), {", ".join(map(", ".join, pairs))}
            FROM ({self.source}) summed
            FULL JOIN (SELECT * FROM {self.table} WHERE account_id = %(account)s) stored USING ({keys})
            WHERE {" OR ".join(faults)}
        """

    @property
    def corrections(self) -> Iterator[str]:
        given = f"json_populate_recordset(NULL::{self.table}, %(errors)s) c"
        is_same = " AND ".join(["t.account_id = %(account)s::text", *(f"t.{key} = c.{key}" for key in self.keys)])
        changes = [f"{name} = t.{name} + c.{name}" for name in self.figures]
        columns = [*self.keys, *self.figures]
        if self.has_bounds:
            changes += ["first_at = least(t.first_at, c.first_at)", "last_at = greatest(t.last_at, c.last_at)"]
            columns += ["first_at", "last_at"]
        if self.table == "pack_grants":
            used = "least(t.used + c.used, t.added)"
            changes = [f"used = {used}", f"revoked = least(t.revoked, t.added - {used})"]
        yield f"UPDATE {self.table} t SET {', '.join(changes)} FROM {given} WHERE {is_same}"
        if self.can_insert:
            yield f"""
                INSERT INTO {self.table} (account_id, {", ".join(columns)})
                SELECT %(account)s::text, {", ".join(columns)} FROM {given}
                WHERE NOT EXISTS (SELECT FROM {self.table} t WHERE {is_same})
            """


_COUNTERS = _Sums(
    "counters",
    ("meter", "series", "window_start"),
    {
        "used": "The use of {meter} from {window_start:.10}",
        "from_allowance": "The allowance drawn of {meter} from {window_start:.10}",
        "from_packs": "The pack units drawn of {meter} from {window_start:.10}",
    },
    f"""SELECT meter::identifier, series, window_start, sum(quantity) AS used, sum(from_allowance) AS from_allowance,
               sum(from_packs) AS from_packs
        FROM {_OWN} AND meter IS NOT NULL GROUP BY 1, 2, 3""",
)
_PACKS = _Sums(
    "pack_grants",
    ("id",),
    {"used": "The use of {meter} in pack {pack_id}"},
    f"""SELECT key::bigint AS id, sum(value::numeric) AS used
        FROM (SELECT pack_draws FROM {_OWN} AND pack_draws IS NOT NULL) own, jsonb_each_text(pack_draws) GROUP BY 1""",
    can_insert=False,
)
_OVERAGE = _Sums(
    "overage",
    ("series", "window_start", "plan", "version", "rate_key"),
    {"units": "The overage of {rate_key} from {window_start:.10}"},
    f"""SELECT series, window_start, plan, version, rate_key, sum(coalesce(units, overage)) AS units
        FROM (SELECT overage, overage_key FROM {_OWN} AND overage_key IS NOT NULL) own,
            jsonb_to_recordset('[]' || overage_key) AS k (series integer, window_start timestamptz, plan identifier,
                                                          version integer, rate_key identifier, units numeric)
        GROUP BY 1, 2, 3, 4, 5""",
    can_insert=False,
)
_MARKS = _Sums(
    "marks",
    ("meter", "series", "window_start", "subject"),
    {"mark": "The mark of {subject!r} in {meter} from {window_start:.10}"},
    f"""SELECT meter::identifier, series, window_start, coalesce(subject, '')::identifier AS subject,
               sum(quantity) AS mark
        FROM {_OWN} AND meter = ANY (%(marked)s::text[]) AND (window_start = 'epoch' OR window_start >= coalesce(
            (SELECT up_to FROM summarised WHERE account_id = %(account)s), '-infinity'))
        GROUP BY 1, 2, 3, 4""",
)
_DAILY = _Sums(
    "daily_sums",
    ("day", "meter", "event", "series", "window_start"),
    {"units": "The use of {event} on {day}", "from_allowance": "The allowance drawn by {event} on {day}"},
    f"""SELECT (occurred_at AT TIME ZONE 'UTC')::date AS day, meter::identifier, event::identifier, series,
               window_start, sum(quantity) AS units, sum(from_allowance) AS from_allowance,
               min(occurred_at) AS first_at, max(occurred_at) AS last_at
        FROM {_OWN} AND meter IS NOT NULL GROUP BY 1, 2, 3, 4, 5""",
    has_bounds=True,
)
_ALL = (_COUNTERS, _PACKS, _OVERAGE, _MARKS, _DAILY)


async def miscounts(connection: Connection, account_id: str, catalog: Catalog) -> list[tuple[str, Decimal, Decimal]]:
    """What differs, its stored figure, and the ledger's."""
    found, has_daily_sums = [], await _has_daily_sums(connection, account_id)
    for sums in (sums for sums in _ALL if has_daily_sums or sums is not _DAILY):
        for correction, row, *figures in await rows(connection, sums.errors_query, _about(account_id, catalog)):
            names = {"meter": "a meter", "pack_id": "that is missing"} | (row or {}) | correction
            compared = zip(sums.figures.values(), figures[::2], figures[1::2], strict=True)
            found += [(what.format(**names), kept, true) for what, kept, true in compared if kept != true]
    return found


async def rebuild(connection: Connection, account_id: str, catalog: Catalog) -> None:
    """In a transaction that holds no lock yet. It ends with the account's."""
    await _correct(connection, _about(account_id, catalog), _ALL)
    await connection.execute("DELETE FROM tallies WHERE account_id = %s", [account_id])


async def fill_daily_sums(connection: Connection, account_id: str) -> None:
    """Like `rebuild`, for an account that is older than the daily sums."""
    if not await _has_daily_sums(connection, account_id):
        await _correct(connection, {"account": account_id}, [_DAILY])


async def take_turn(connection: Connection, account_id: str) -> None:
    """Keeps two long jobs off one account's ledger. Usage does not wait for this lock."""
    await connection.execute("SELECT pg_advisory_xact_lock(2, hashtext(%s))", [account_id])


async def _correct(connection: Connection, about: dict[str, Any], tables: Sequence[_Sums]) -> None:
    await take_turn(connection, about["account"])
    measured = [(sums, [found[0] for found in await rows(connection, sums.errors_query, about)]) for sums in tables]
    await accounts.lock(connection, about["account"])
    for sums, errors in measured:
        for statement in sums.corrections if errors else ():
            await connection.execute(statement, about | {"errors": as_json(errors)})
    await connection.execute("UPDATE accounts SET has_daily_sums = true WHERE id = %(account)s", about)


async def _has_daily_sums(connection: Connection, account_id: str) -> bool:
    return bool(await value(connection, "SELECT has_daily_sums FROM accounts WHERE id = %s", [account_id]))


async def across_change(
    connection: Connection, account_id: str, counter: CounterKey, since: datetime, change: datetime
) -> tuple[Decimal, Decimal, Decimal]:
    """Overage stamped from `since` to `change` but sent later; the allowance drawn before `change`; all drawn."""
    query = """
        SELECT coalesce(sum(overage) FILTER (
                   WHERE occurred_at >= %(since)s AND occurred_at < %(change)s AND recorded_at > %(change)s), 0),
               coalesce(sum(from_allowance) FILTER (WHERE occurred_at < %(change)s), 0),
               coalesce(sum(from_allowance), 0)
        FROM ledger WHERE account_id = %(account)s AND occurred_at >= %(window_start)s
            AND meter = %(meter)s AND series = %(series)s AND window_start = %(window_start)s
    """
    [sums] = await rows(
        connection, query, {"account": account_id, "since": since, "change": change, **counter._asdict()}
    )
    return sums[0], sums[1], sums[2]


def _about(account_id: str, catalog: Catalog) -> dict[str, Any]:
    return {"account": account_id, "marked": [key for key, meter in catalog.meters.items() if meter.counts != "sum"]}
