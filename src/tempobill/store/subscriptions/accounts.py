from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from tempobill.billing.catalog.limits import OwnLimits
from tempobill.billing.problems import AccountNotFound
from tempobill.billing.subscriptions.account import Account, Trial
from tempobill.billing.subscriptions.futures import Arrangement
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.subscriptions.top_ups import AutoTopUp
from tempobill.runtime.ids import new_id
from tempobill.store.database import Connection, as_json, column, row, rows, value

_TERMS = TypeAdapter(tuple[Term, ...])
SELECT = """
    SELECT id, terms::text, subscription::text, trial::text, written_off, spend_cap_cents, byok_provider,
           name, email, customer_id, parked_reason, synced_at, overage_stops_at, arrangement::text,
           own_limits::text, held_until, currency, seats_told_at, seats_told_of, billing_stands_before,
           auto_top_up::text
    FROM accounts
"""


class CustomerRequest(NamedTuple):
    id: str
    at: datetime
    is_first_attempt: bool


@lru_cache(maxsize=4096)
def parse_timeline(terms: str) -> Timeline:
    return Timeline(_TERMS.validate_json(terms))


@lru_cache(maxsize=1024)
def parse_limits(limits: str | None) -> OwnLimits:
    return OwnLimits.model_validate_json(limits or "{}")


_parse_subscription = lru_cache(maxsize=4096)(Subscription.model_validate_json)
_parse_arrangement = lru_cache(maxsize=1024)(Arrangement.model_validate_json)


def parse_auto_top_up(order: str | None) -> AutoTopUp | None:
    return AutoTopUp.model_validate_json(order) if order else None


def from_row(found: tuple[Any, ...]) -> Account:
    id, terms, subscription, trial, written_off, cap, byok, name, email, customer, parked, synced_at = found[:12]
    overage_stops_at, arrangement, own_limits, held_until, currency, seats_told_at, seats_told_of = found[12:19]
    stands_before, auto_top_up = found[19:21]
    return Account(
        id=id,
        timeline=parse_timeline(terms),
        subscription=_parse_subscription(subscription) if subscription else None,
        trial=Trial.model_validate_json(trial) if trial else None,
        written_off=tuple(written_off),
        spend_cap_cents=cap,
        byok_provider=byok,
        name=name,
        email=email,
        customer_id=customer,
        parked_reason=parked,
        synced_at=synced_at,
        overage_stops_at=overage_stops_at,
        arrangement=_parse_arrangement(arrangement) if arrangement else None,
        own_limits=parse_limits(own_limits),
        held_until=held_until,
        currency=currency,
        auto_top_up=parse_auto_top_up(auto_top_up),
        seats_told_at=seats_told_at,
        seats_told_of=seats_told_of,
        billing_stands_before=stands_before,
    )


async def find(connection: Connection, account_id: str) -> Account | None:
    found = await row(connection, f"{SELECT} WHERE id = %s", [account_id])
    return from_row(found) if found else None


async def in_order(connection: Connection, account_ids: list[str]) -> list[Account]:
    query = f"{SELECT} WHERE id = ANY (%s::text[]) ORDER BY id"
    return [from_row(found) for found in await rows(connection, query, [account_ids])]


async def get(connection: Connection, account_id: str) -> Account:
    return await find(connection, account_id) or Account(account_id, exists=False)


async def require(connection: Connection, account_id: str) -> Account:
    if account := await find(connection, account_id):
        return account
    raise not_found(account_id)


def not_found(account_id: str) -> AccountNotFound:
    return AccountNotFound(f"There is no account {account_id!r}. PUT /account registers one.")


async def lock(connection: Connection, account_id: str) -> Account:
    """Creates the account if need be."""
    while not (found := await row(connection, f"{SELECT} WHERE id = %s FOR NO KEY UPDATE", [account_id])):
        await create(connection, [account_id])
    return from_row(found)


async def locked_among(connection: Connection, account_ids: Iterable[str]) -> set[str]:
    """Those whose lock another transaction holds just now."""
    query = """
        SELECT id FROM accounts WHERE id = ANY (%(ids)s::text[])
        EXCEPT SELECT id FROM (SELECT id FROM accounts WHERE id = ANY (%(ids)s::text[]) FOR SHARE SKIP LOCKED) free
    """
    return set(await column(connection, query, {"ids": list(account_ids)}))


async def create(connection: Connection, account_ids: Iterable[str]) -> None:
    query = "INSERT INTO accounts (id) SELECT unnest(%s::text[]) ON CONFLICT DO NOTHING"
    await connection.execute(query, [sorted(account_ids)])


async def id_of_customer(connection: Connection, customer_id: str) -> str | None:
    found: str | None = await value(connection, "SELECT id FROM accounts WHERE customer_id = %s", [customer_id])
    return found


async def all_ids(connection: Connection) -> list[str]:
    return await column(connection, "SELECT id FROM accounts ORDER BY id")


async def ids_with_workflows(connection: Connection) -> list[str]:
    return await column(connection, "SELECT id FROM accounts WHERE customer_id IS NOT NULL OR terms <> '[]'")


async def parked_ids(connection: Connection) -> list[str]:
    return await column(connection, "SELECT id FROM accounts WHERE parked_reason IS NOT NULL ORDER BY id")


async def subscribers(connection: Connection) -> list[Account]:
    query = f"{SELECT} WHERE subscription IS NOT NULL AND subscription ->> 'ended_at' IS NULL ORDER BY id"
    return [from_row(found) for found in await rows(connection, query)]


async def save_billing_state(connection: Connection, account: Account) -> None:
    """Only the account's workflow calls this, with the row locked."""
    await connection.execute(
        """
        UPDATE accounts SET terms = %s, subscription = %s, trial = %s, written_off = %s, customer_id = %s,
                            parked_reason = %s, synced_at = %s, currency = coalesce(currency, %s)
        WHERE id = %s
        """,
        [
            _TERMS.dump_json(account.timeline.terms, exclude_defaults=True).decode(),
            account.subscription.model_dump_json(exclude_defaults=True) if account.subscription else None,
            account.trial.model_dump_json() if account.trial else None,
            list(account.written_off),
            account.customer_id,
            account.parked_reason,
            account.synced_at,
            account.currency,
            account.id,
        ],
    )


async def _set(connection: Connection, account_id: str, **columns: object) -> None:
    assignments = ", ".join(f"{name} = %s" for name in columns)
    await connection.execute(f"UPDATE accounts SET {assignments} WHERE id = %s", [*columns.values(), account_id])


async def set_contact(connection: Connection, account_id: str, name: str | None, email: str | None) -> None:
    await _set(connection, account_id, name=name, email=email)


async def set_spend_cap(connection: Connection, account_id: str, cents: int | None) -> None:
    await _set(connection, account_id, spend_cap_cents=cents)


async def set_limits(connection: Connection, account_id: str, limits: OwnLimits) -> None:
    await _set(connection, account_id, own_limits=limits.model_dump_json(exclude_defaults=True))


async def set_seats_told(
    connection: Connection, account_id: str, subscription_id: str | None, moment: datetime | None
) -> None:
    await _set(connection, account_id, seats_told_of=subscription_id, seats_told_at=moment)


async def set_awaits_review(connection: Connection, account_id: str, awaits: bool) -> None:
    query = "UPDATE accounts SET awaits_review = %s WHERE id = %s AND awaits_review <> %s"
    await connection.execute(query, [awaits, account_id, awaits])


async def set_byok(connection: Connection, account_id: str, provider: str | None, sealed: str | None) -> None:
    await _set(connection, account_id, byok_provider=provider, byok_sealed_key=sealed)


async def set_due(connection: Connection, account_id: str, due_at: datetime | None, *, is_busy: bool = False) -> None:
    query = "UPDATE accounts SET due_at = %s, busy_since = CASE WHEN %s THEN now() END WHERE id = %s"
    await connection.execute(query, [due_at, is_busy, account_id])


async def set_parked(connection: Connection, account_id: str, reason: str | None) -> None:
    await _set(connection, account_id, parked_reason=reason)


async def let_billing_stand(connection: Connection, account_id: str, now: datetime) -> None:
    await _set(connection, account_id, billing_stands_before=now)


async def set_overage_stop(connection: Connection, account_id: str, moment: datetime | None) -> None:
    await _set(connection, account_id, overage_stops_at=moment)


async def set_arrangement(connection: Connection, account_id: str, arrangement: Arrangement | None) -> None:
    await _set(connection, account_id, arrangement=arrangement and arrangement.model_dump_json())


async def set_customer(connection: Connection, account_id: str, customer_id: str) -> None:
    await _set(connection, account_id, customer_id=customer_id, customer_request_id=None)


async def set_announced(connection: Connection, account_id: str, announced: dict[str, Any]) -> None:
    await _set(connection, account_id, announced=as_json(announced))


async def due_at(connection: Connection, account_id: str) -> datetime | None:
    moment: datetime | None = await value(connection, "SELECT due_at FROM accounts WHERE id = %s", [account_id])
    return moment


async def announced(connection: Connection, account_id: str) -> dict[str, Any]:
    return dict(await value(connection, "SELECT announced FROM accounts WHERE id = %s", [account_id]))


async def provider_key(connection: Connection, account_id: str) -> tuple[str, str] | None:
    """The provider, and the key as sealed."""
    query = "SELECT byok_provider, byok_sealed_key FROM accounts WHERE id = %s AND byok_sealed_key IS NOT NULL"
    return await row(connection, query, [account_id])


async def ids_with_byok(connection: Connection) -> list[str]:
    return await column(connection, "SELECT id FROM accounts WHERE byok_sealed_key IS NOT NULL ORDER BY id")


async def request_customer(connection: Connection, account_id: str, now: datetime) -> CustomerRequest:
    query = """
        UPDATE accounts
        SET customer_requested_at = CASE WHEN customer_request_id IS NULL THEN %(now)s
                                         ELSE customer_requested_at END,
            customer_request_id = coalesce(customer_request_id, %(request)s)
        WHERE id = %(id)s
        RETURNING customer_request_id, customer_requested_at, customer_request_id = %(request)s
    """
    [found] = await rows(connection, query, {"id": account_id, "now": now, "request": new_id("op")})
    return CustomerRequest(*found)


async def take_sync_ticket(connection: Connection, account_id: str) -> int:
    query = """
        INSERT INTO accounts (id) VALUES (%s)
        ON CONFLICT (id) DO UPDATE SET sync_ticket = accounts.sync_ticket + 1 RETURNING sync_ticket
    """
    return int(await value(connection, query, [account_id]))


async def sync_ticket(connection: Connection, account_id: str) -> int:
    return int(await value(connection, "SELECT sync_ticket FROM accounts WHERE id = %s", [account_id]))
