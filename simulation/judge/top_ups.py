"""When an auto top-up may charge, and when it must."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from simulation.judge.arithmetic import HOUR

_RETRY_AFTER = (timedelta(minutes=10), HOUR)


@dataclass
class StandingOrder:
    pack: str
    quantity: int
    cents: int
    meter: str
    below: int
    monthly_cap_cents: int | None
    # When each earlier top-up was begun, under any order, and its cents.
    paid: list = field(default_factory=list)
    # Usage has found the meter low, and no top-up has yet lifted it.
    may_charge: bool = True
    # And nothing else has lifted it since, either.
    must_charge: bool = True
    failures: int = 0
    retry_at: datetime | None = None
    is_stopped: bool = False

    def is_low(self, balances, moment):
        return balances.units_left(self.meter, moment) < self.below

    def spent_cents(self, moment):
        return sum(cents for begun, cents in self.paid if (begun.year, begun.month) == (moment.year, moment.month))

    def has_room(self, moment):
        return self.monthly_cap_cents is None or self.spent_cents(moment) + self.cents <= self.monthly_cap_cents

    def allows(self, balances, moment):
        is_resting = self.is_stopped or (self.retry_at and moment < self.retry_at)
        return self.may_charge and not is_resting and self.has_room(moment) and self.is_low(balances, moment)

    def is_due(self, balances, now):
        return self.must_charge and self.allows(balances, now)

    def note_usage(self, balances, meter, now):
        if meter == self.meter and self.is_low(balances, now):
            self.may_charge = self.must_charge = True

    def note_balance(self, balances, moment):
        self.must_charge &= self.is_low(balances, moment) and not balances.contract.is_parked

    def succeed(self, moment):
        self.paid.append((moment, self.cents))
        self.failures, self.retry_at = 0, None

    def fail(self, moment):
        self.is_stopped = self.failures == len(_RETRY_AFTER)
        self.retry_at = None if self.is_stopped else moment + _RETRY_AFTER[self.failures]
        self.failures += 1
