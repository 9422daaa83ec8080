"""Where an account's meters stand at one moment: the figures behind usage, credits and compute."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Literal

from tempobill.billing.catalog.plans import Compute, Meter
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.usage.events import CounterKey
from tempobill.billing.usage.overage import Overage
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.rating import Counter
from tempobill.billing.windows import Window

Level = Literal["normal", "warning", "throttled", "blocked"]
LEVELS: tuple[Level, ...] = ("normal", "warning", "throttled", "blocked")


@dataclass(frozen=True)
class MeterStatement:
    meter: Meter
    window: Window
    limit: Decimal | None
    counter: Counter
    unspent_pack_units: Decimal
    overage_units: Decimal
    overage_cents: int
    # Whether use goes on when allowance and packs run out: as overage, or on the account's own key.
    has_overage_room: bool
    exempt: bool

    @property
    def remaining(self) -> Decimal | None:
        return self.counter.remaining(self.meter, self.limit)

    @property
    def is_blocked(self) -> bool:
        return self.remaining == 0 and not (self.unspent_pack_units or self.has_overage_room or self.exempt)

    def level(self, compute: Compute, *, has_packs: bool) -> Level:
        if self.limit is None or self.remaining is None or self.exempt:
            return "normal"
        spent = (self.limit - self.remaining) * 100
        if spent < self.limit * compute.warn_at_percent:
            return "normal"
        if has_packs or spent < self.limit * compute.throttle_at_percent:
            return "warning"
        return "blocked" if self.is_blocked else "throttled"


def counter_keys(account: Account, book: PriceBook, now: datetime) -> list[CounterKey]:
    windows = ((key, account.timeline.window_at(now, m.resets)) for key, m in book.catalog.meters.items())
    return [CounterKey(key, window.series, window.start) for key, window in windows]


def meter_statements(
    account: Account,
    book: PriceBook,
    counters: Mapping[CounterKey, Counter],
    grants: Sequence[Grant],
    overage: Sequence[Overage],
    now: datetime,
    *,
    unlimited: bool,
) -> dict[str, MeterStatement]:
    """`overage` is that of the present monthly window."""
    term = account.timeline.term_at(now)
    rates = book.deal_of(term).rates if term.has_overage and not account.is_in_arrears(now) else {}
    cap = account.spend_cap_cents
    under_cap = cap is None or sum(owed.owed_cents for owed in overage) < cap
    statements = {}
    for key in counter_keys(account, book, now):
        meter = book.catalog.meters[key.meter]
        own_overage = [owed for owed in overage if owed.meter == meter.key]
        own_grants = [grant for grant in grants if grant.meter == meter.key and grant.is_valid_at(now)]
        statements[meter.key] = MeterStatement(
            meter=meter,
            window=account.timeline.window_at(now, meter.resets),
            limit=None if unlimited else book.limit(term, meter.key),
            counter=counters.get(key) or Counter(),
            unspent_pack_units=sum((grant.remaining for grant in own_grants), ZERO),
            overage_units=sum((owed.units for owed in own_overage), ZERO),
            overage_cents=sum(owed.owed_cents for owed in own_overage),
            has_overage_room=under_cap and any(event in rates for event in meter.events),
            exempt=meter.byok_exempt and account.byok_provider is not None,
        )
    return statements
