"""Finds accounts among all of them, a page at a time in the order of their ids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from tempobill.store.database import Connection, column
from tempobill.store.indexes import ACCOUNT_WORDS, LAST_PLAN, LAST_START

# Of a row `i` of `invoices`, and its account: one of the `debts` that is payable now.
IS_DEBT = """
    i.status = 'open' AND NOT i.invoice ? 'payment_is_processing' AND coalesce(i.invoice ->> 'purpose', '') <> 'pack'
    AND NOT (coalesce(i.invoice ->> 'reason', '') = 'subscription_update'
             AND coalesce(accounts.subscription ? 'pending_update_expires_at', false))
    AND coalesce((i.invoice ->> 'due_at')::timestamptz <= %(now)s,
                 i.invoice ? 'attempt_count' OR NOT i.invoice ? 'auto_advance')
"""
_PLAN = """coalesce((
    SELECT term ->> 'plan' FROM jsonb_array_elements(terms) WITH ORDINALITY t (term, number)
    WHERE (term ->> 'starts_at')::timestamptz <= %(now)s ORDER BY number DESC LIMIT 1), '')"""
_STATUS = """CASE
    WHEN subscription IS NULL OR subscription ->> 'status' IN ('canceled', 'incomplete_expired')
         OR (subscription ->> 'cancel_at')::timestamptz <= %(now)s THEN 'inactive'
    ELSE subscription ->> 'status' END"""
_OWES = f"EXISTS (SELECT FROM invoices i WHERE i.account_id = accounts.id AND {IS_DEBT})"
_BETWEEN_WORDS = re.compile(r'[\s@,"()<>]+')


@dataclass(frozen=True)
class Wanted:
    """An account must match all that is given."""

    text: str | None = None
    plan: str | None = None
    status: str | None = None
    parked: bool | None = None
    owing: bool | None = None
    in_review: bool | None = None


async def find(
    connection: Connection, wanted: Wanted, default_plan: str, now: datetime, after: str, limit: int
) -> list[str]:
    plans = [wanted.plan, ""] if wanted.plan == default_plan else [wanted.plan]
    conditions = {
        f"{_PLAN} = ANY (%(plans)s::text[])": wanted.plan,
        f"{_STATUS} = %(status)s": wanted.status,
        "(parked_reason IS NOT NULL) = %(parked)s": wanted.parked,
        f"{_OWES} = %(owing)s": wanted.owing,
        "awaits_review = %(in_review)s": wanted.in_review,
    }
    matches = " AND ".join(["id > %(after)s::text", *(test for test, given in conditions.items() if given is not None)])
    pages = [
        f"(SELECT id FROM ({source}) accounts WHERE {matches} ORDER BY id LIMIT {limit:d})"
        for source in _sources(wanted, is_default_plan=wanted.plan == default_plan)
    ]
    parameters = vars(wanted) | {
        "words": _as_prefixes(_BETWEEN_WORDS.split(wanted.text or "")),
        "plans": plans,
        "now": now,
        "this_second": f"{now.astimezone(UTC):%Y-%m-%dT%H:%M:%S}",
        "after": after,
    }
    query = f"SELECT id FROM ({' UNION '.join(pages)}) found ORDER BY id LIMIT {limit:d}"
    return await column(connection, query, parameters)


def _sources(wanted: Wanted, *, is_default_plan: bool) -> list[str]:
    """Where the matches are, by the narrowest index that applies.

    `OFFSET 0` keeps the planner to that index, where it would otherwise walk every account in the order of ids.
    """
    every = "SELECT id, terms, subscription, parked_reason, awaits_review FROM accounts"
    if wanted.text:
        return [
            f'{every} WHERE {ACCOUNT_WORDS} @@ lower(%(words)s::text COLLATE "C")::tsquery OFFSET 0',
            f"{every} WHERE id = (SELECT account_id FROM invoices WHERE id = %(text)s::text)",
        ]
    if wanted.parked:
        return [f"{every} WHERE parked_reason IS NOT NULL"]
    if wanted.in_review:
        return [f"{every} WHERE awaits_review"]
    if wanted.owing:
        return [f"{every} WHERE id = ANY (ARRAY(SELECT account_id FROM invoices WHERE status = 'open')) OFFSET 0"]
    if wanted.status and wanted.status != "inactive":
        return [f"{every} WHERE subscription IS NOT NULL AND subscription ->> 'status' = %(status)s"]
    if wanted.plan:
        return [
            f"{every} WHERE {LAST_PLAN} = %(plan)s",
            f"{every} WHERE terms <> '[]' AND {LAST_START} >= %(this_second)s::text OFFSET 0",
            *([f"{every} WHERE {LAST_PLAN} = ''"] if is_default_plan else []),
        ]
    return [every]


def _as_prefixes(words: Sequence[str]) -> str:
    """A text search for words that begin with all of these. PostgreSQL folds ASCII; other letters are tried thrice."""

    def spellings(word: str) -> list[str]:
        return [word] if word.isascii() else list(dict.fromkeys([word, word.lower(), word.capitalize(), word.upper()]))

    def prefix(word: str) -> str:
        return "'" + word.replace("\\", "\\\\").replace("'", "''") + "':*"

    return " & ".join(f"({' | '.join(map(prefix, spellings(word)))})" for word in words if word)
