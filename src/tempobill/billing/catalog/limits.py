"""Limits are walls: they refuse units whatever would pay for them."""

import re
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Literal

from tempobill.billing.money import plain
from tempobill.billing.value import Value
from tempobill.billing.windows import EPOCH, Window

Each = Literal["account", "subject", "project"]

_LENGTHS = {"minute": timedelta(minutes=1), "hour": timedelta(hours=1), "day": timedelta(1), "week": timedelta(7)}
_HOURS = re.compile(r"([1-9][0-9]{0,2})h")
_A_MONDAY = EPOCH + timedelta(days=4)


class Limit(Value):
    meter: str
    most: Decimal
    per: str
    each: Each = "account"
    # The only one that it applies to, as a member's budget does.
    subject: str | None = None

    def period_around(self, moment: datetime, month: Window) -> tuple[datetime, datetime]:
        if self.per == "month":
            return month.start, month.end
        length = _LENGTHS.get(self.per) or timedelta(hours=int(self.per[:-1]))
        start = moment - (moment - (_A_MONDAY if self.per == "week" else EPOCH)) % length
        return start, start + length

    def __str__(self) -> str:
        whose = " for this subject" if self.subject else "" if self.each == "account" else f" for each {self.each}"
        return f"{plain(self.most)} per {self.per}{whose}"


class OwnLimits(Value):
    """Those that an account has set itself, beside its plan's."""

    limits: tuple[Limit, ...] = ()
    # Counts the times that they were set.
    edition: int = 0

    @cached_property
    def common(self) -> list[Limit]:
        return [limit for limit in self.limits if limit.subject is None]

    @cached_property
    def by_subject(self) -> dict[str, dict[str, list[Limit]]]:
        """By meter first."""
        found: dict[str, dict[str, list[Limit]]] = {}
        for limit in self.limits:
            if limit.subject is not None:
                found.setdefault(limit.meter, {}).setdefault(limit.subject, []).append(limit)
        return found


def parse_period(given: str) -> str:
    """A `ValueError` says what is wrong, to follow the field's name."""
    period = given.strip().lower()
    if period == "month" or period in _LENGTHS or _HOURS.fullmatch(period):
        return period
    raise ValueError('must be "minute", "hour", "day", "week", "month", or hours such as "5h"')
