"""A tally is what a limit counts: a meter's units in one period, of the account or of one subject or project.

Tallies are kept only while a limit needs them. Each carries a stamp that changes whenever the limits in force may
have, and one with an old stamp is summed from the ledger again.
"""

import math
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.limits import Each, Limit
from tempobill.billing.catalog.plans import Meter
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO, plain
from tempobill.billing.problems import LimitExceeded
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.windows import Window, iso


class TallyKey(NamedTuple):
    meter: str
    each: Each
    # The subject or project. Events that name none share the empty one.
    who: str
    start: datetime
    end: datetime


class Wall(NamedTuple):
    limit: Limit
    tally: TallyKey

    def refusal(self, meter: Meter, asked: Decimal, used: Decimal, now: datetime) -> LimitExceeded:
        limit, lifts_at = self.limit, self.tally.end
        left = max(ZERO, limit.most - used)
        wait = {"retry_after_seconds": math.ceil((lifts_at - now).total_seconds())} if lifts_at > now else {}
        return LimitExceeded(
            f"{meter.name}: {plain(asked)} asked for, with {plain(left)} left of the limit of {limit}. "
            f"It lifts at {iso(lifts_at)}.",
            meter=meter.key,
            used=used,
            limit=limit.most,
            remaining=left,
            resets_at=iso(lifts_at),
            reason="limit",
            per=limit.per,
            each=limit.each,
            **wait,
        )


class Walls(NamedTuple):
    """The limits on one meter, round one moment."""

    common: tuple[Limit, ...]
    by_subject: Mapping[str, list[Limit]]
    moment: datetime
    month: Window

    def facing(self, subject: str | None, project: str | None) -> list[Wall]:
        whose = {"account": "", "subject": subject or "", "project": project or ""}
        return [
            Wall(it, TallyKey(it.meter, it.each, whose[it.each], *it.period_around(self.moment, self.month)))
            for it in (*self.common, *self.by_subject.get(subject or "", ()))
        ]


def walls_at(account: Account, book: PriceBook, meter: str, moment: datetime, now: datetime) -> Walls | None:
    """An event answers to today's limits, in the period of its own timestamp."""
    of_plan, own = book.deal_of(account.timeline.term_at(now)).limits, account.own_limits
    if not (of_plan or own.limits):
        return None
    common = tuple(limit for limit in (*of_plan, *own.common) if limit.meter == meter)
    by_subject = own.by_subject.get(meter, {})
    return Walls(common, by_subject, moment, account.timeline.window_at(moment)) if common or by_subject else None


def stamp(account: Account, book: PriceBook, now: datetime) -> str:
    return f"{book.limits_edition}/{account.own_limits.edition}/{account.timeline.plan_changes_by(now)}"
