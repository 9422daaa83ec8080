"""Holds reserve units for work whose cost is known only afterwards."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Literal

from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.money import ZERO
from tempobill.billing.usage.tallies import TallyKey

MOST_OPEN_HOLDS = 10_000


@dataclass(slots=True)
class Hold:
    id: str
    account_id: str
    idempotency_key: str
    event: str
    quantity: Decimal
    units: Decimal
    subject: str | None
    project_id: str | None
    expires_at: datetime
    state: Literal["open", "settled", "freed"] = "open"
    # The keys of the events that settled it, so that a repeat can be given their answers.
    settled_keys: list[str] = field(default_factory=list)

    def reserves_at(self, now: datetime) -> bool:
        return self.state == "open" and now < self.expires_at


@dataclass(slots=True)
class Held:
    """The sums of an account's open holds. They count against whichever window is the present one."""

    count: int = 0
    by_event: dict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    # By meter, and by the `each` and `who` of a tally.
    _by_owner: dict[tuple[str, str, str], Decimal] = field(default_factory=lambda: defaultdict(Decimal))

    def __bool__(self) -> bool:
        return self.count > 0

    def add(
        self, catalog: Catalog, event: str, subject: str | None, project: str | None, units: Decimal, count: int = 1
    ) -> None:
        self.count += count
        if meter := catalog.meters_by_event.get(event):
            self.by_event[event] += units
            for each, who in (("account", ""), ("subject", subject or ""), ("project", project or "")):
                self._by_owner[meter.key, each, who] += units

    def of_meter(self, meter: str) -> Decimal:
        return self._by_owner.get((meter, "account", ""), ZERO)

    def against(self, tally: TallyKey, now: datetime) -> Decimal:
        return self._by_owner.get(tally[:3], ZERO) if now < tally.end else ZERO
