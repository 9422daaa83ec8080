"""Finds an account's events in the ledger."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from tempobill.billing.usage.overage import OverageKey
from tempobill.store.database import Connection, as_json, rows
from tempobill.store.usage.voids import FIRST_KEY_PREFIX

# Neither a void's corrections nor retention's summaries are events.
_IS_EVENT = "voids IS NULL AND NOT starts_with(id, 'sum_')"


class Recorded(NamedTuple):
    id: str
    idempotency_key: str
    event: str
    meter: str | None
    occurred_at: datetime
    recorded_at: datetime
    quantity: Decimal
    units: Decimal
    from_allowance: Decimal
    from_packs: Decimal
    overage: Decimal
    uncharged: Decimal
    subject: str | None
    project_id: str | None
    properties: dict[str, Any] | None
    voided_at: datetime | None


@dataclass(frozen=True)
class Wanted:
    """An event must match all that is given."""

    start: datetime
    end: datetime
    meter: str | None = None
    subject: str | None = None
    key: str | None = None
    # Those that added to this overage when they were rated.
    line: OverageKey | None = None


async def find(
    connection: Connection, account_id: str, wanted: Wanted, limit: int, offset: int, *, largest_first: bool
) -> list[Recorded]:
    conditions = {
        "meter = %(meter)s": wanted.meter,
        "subject = %(subject)s::text": wanted.subject,
        "idempotency_key = %(key)s::text": wanted.key,
        "(overage_key @> %(line)s::jsonb OR overage_key @> jsonb_build_array(%(line)s::jsonb))": wanted.line,
        # Only events that have a meter are indexed by time.
        "meter IS NOT NULL": not (wanted.key or wanted.subject),
    }
    order = f"{'quantity DESC, ' if largest_first else ''}occurred_at DESC, idempotency_key DESC"
    query = f"""
        SELECT id, idempotency_key, event, meter, occurred_at, recorded_at, coalesce(sent_quantity, quantity), quantity,
               from_allowance, from_packs, overage, uncharged, subject, project_id, properties,
               (SELECT recorded_at FROM ledger
                WHERE account_id = e.account_id AND idempotency_key = %(void_prefix)s::text || e.id)
        FROM (
            SELECT * FROM ledger
            WHERE account_id = %(account)s::text AND occurred_at >= %(start)s AND occurred_at < %(end)s
                  AND {" AND ".join([_IS_EVENT, *(test for test, given in conditions.items() if given)])}
            ORDER BY {order} LIMIT %(limit)s OFFSET %(offset)s
        ) e
        ORDER BY {order}
    """
    parameters = vars(wanted) | {
        "account": account_id,
        "line": wanted.line and _as_pattern(wanted.line),
        "void_prefix": FIRST_KEY_PREFIX,
        "limit": limit,
        "offset": offset,
    }
    return [Recorded(*found) for found in await rows(connection, query, parameters)]


def _as_pattern(line: OverageKey) -> str:
    """Without the window's start, which JSON can spell in several ways. The bounds of time stand for it."""
    return as_json({name: part for name, part in line._asdict().items() if name != "window_start"})
