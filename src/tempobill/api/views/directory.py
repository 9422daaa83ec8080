"""Accounts, as support finds them."""

from dataclasses import replace

from tempobill.api import answers
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.subscriptions.debts import debts
from tempobill.billing.subscriptions.plan_changes import currency_for
from tempobill.billing.text import fold
from tempobill.services import Services
from tempobill.store import invoices
from tempobill.store.subscriptions import accounts, directory
from tempobill.store.subscriptions.directory import Wanted

STATUSES = ("active", "trialing", "past_due", "unpaid", "paused", "incomplete", "inactive")


async def find_accounts(
    services: Services, wanted: Wanted, limit: int, after: str | None = None
) -> answers.ListedAccounts:
    book, now = await services.price_book(), services.clock()
    wanted = _checked(wanted, book)
    async with services.read_database.snapshot() as connection:
        ids = await directory.find(connection, wanted, book.catalog.default_plan, now, after or "", limit + 1)
        page = await accounts.in_order(connection, ids[:limit])
        unpaid = await invoices.unpaid_by_account(connection, ids[:limit])
    items = []
    for account in page:
        term, live = account.timeline.term_at(now), account.subscription_at(now)
        due = (debt for debt in debts(account, unpaid.get(account.id, [])) if debt.is_payable_at(now))
        items.append(
            answers.ListedAccount(
                account_id=account.id,
                name=account.name,
                email=account.email,
                plan=book.plan_of(term).key,
                interval=term.interval,
                status=live.status if live else "inactive",
                stripe_customer_id=account.customer_id,
                parked_reason=account.parked_reason,
                amount_owed_cents=sum(debt.owed_cents for debt in due),
                currency=currency_for(account, None, book.catalog),
            )
        )
    return answers.ListedAccounts(items=items, next_after=ids[limit - 1] if len(ids) > limit else None)


def _checked(wanted: Wanted, book: PriceBook) -> Wanted:
    status = wanted.status and fold(wanted.status)
    if status and status not in STATUSES:
        raise InvalidRequest.at("status", f"must be one of {', '.join(STATUSES)}")
    return replace(
        wanted,
        text=(wanted.text or "").strip() or None,
        plan=book.catalog.plan_named(wanted.plan).key if wanted.plan else None,
        status=status or None,
    )
