"""One seed: each catalogue's site lives through its months side by side, on one PostgreSQL and one Temporal."""

import asyncio
import random
from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta

from harness.installation import APRIL, BY_INVOICE, example
from simulation.chaos import Chaos, Outages
from simulation.customer import Customer
from simulation.judge.arithmetic import DAY, months_after
from simulation.judge.tariff import Tariff
from simulation.site import Site, Violation, persist
from simulation.verdict import judge_site

# Long enough for an unpaid upgrade to expire, and short enough to see a failed renewal before Stripe gives up.
_SHORTEST_GAP, _LONGEST_GAP = timedelta(hours=26), 12 * DAY


@dataclass
class Tally:
    account_months: int = 0
    billed_cents: int = 0
    deeds: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)


@dataclass(frozen=True)
class Scale:
    # On each catalogue.
    accounts: int
    months: int
    # The share of rounds, after the first, in which a customer does anything.
    activity: float = 1


async def simulate(servers, folder, seed, catalogs, scale, tally):
    """Raises `Violation`, with the seed and the account's timeline."""
    outages = Outages(len(catalogs))
    lives = [Life(Site(servers, folder / name), name, seed, scale, tally, outages) for name in catalogs]
    try:
        await _together(life.begin() for life in lives)
        await _together(life.live_until(months_after(APRIL, scale.months)) for life in lives)
        async with outages:
            outages.are_allowed = False
        await _together(life.conclude() for life in lives)
    except Violation as violation:
        concerned = (customer for life in lives for customer in life.customers if f"{customer.id}:" in str(violation))
        timeline = [line for customer in concerned for line in customer.timeline]
        raise Violation("\n".join([f"Seed {seed}: {violation}", *timeline])) from None
    finally:
        for life in lives:
            await life.site.close()
    tally.account_months += len(catalogs) * scale.accounts * scale.months


async def _together(coroutines):
    """The first failure stops the rest, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            for coroutine in coroutines:
                group.create_task(coroutine)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


class Life:
    """Rounds, in which the clock stands still and every customer acts, with days between them."""

    def __init__(self, site, catalog, seed, scale, tally, outages):
        self.site, self._tally, self._seed = site, tally, f"{seed}/{catalog}"
        self._chance = random.Random(self._seed)
        self._chaos = Chaos(site, random.Random(f"{self._seed}/chaos"), tally.faults, outages)
        self._catalog = example(catalog)
        if seed % 2 and BY_INVOICE[0] in self._catalog:
            self._catalog = example(catalog, BY_INVOICE)
        ids = [f"{catalog}-{seed}-{number}" for number in range(scale.accounts)]
        self.customers = [Customer(site, Tariff(self._catalog), id, random.Random(id), tally.deeds) for id in ids]
        self._now, self._activity = APRIL, scale.activity

    async def begin(self):
        self.site.folder.mkdir(parents=True)
        await self.site.start(self._catalog, self._seed)

    async def live_until(self, end):
        while self._now < end:
            await self._look_around()
            async with self._chaos.during():
                await _together(customer.act() for customer in self._active_customers())
            self._now = self._next_round()
            async with self._chaos.during(time_passes=True):
                await self.site.go_to(self._now.isoformat())

    async def conclude(self):
        """With no more usage, every window ends. The judge is asked at a moment when no invoice is a draft."""
        await self._chaos.end()
        await self._look_around()
        for gap in [11 * DAY] * 3 + [_SHORTEST_GAP] * 3:
            if gap == _SHORTEST_GAP and not await self.site.stripe_list("/v1/invoices", status="draft"):
                break
            self._now += gap
            await self.site.go_to(self._now.isoformat())
            await self._look_around()
        else:
            raise Violation("An invoice stays a draft.")
        billed = await judge_site(self.site, self.customers)
        self._tally.billed_cents += billed
        self._tally.faults["outbound webhooks refused"] += self.site.receiver.refused

    async def _look_around(self):
        await persist(self.site.settle, "the engine to catch up")
        await _together(customer.look_around(self._now) for customer in self.customers)

    def _active_customers(self):
        chance = random.Random(f"{self._seed}/{self._now}")
        return [customer for customer in self.customers if self._now == APRIL or chance.random() < self._activity]

    def _next_round(self):
        """Often at the very instant of somebody's renewal, or inside its draft hour."""
        earliest, latest = self._now + _SHORTEST_GAP, self._now + _LONGEST_GAP
        live = (customer.contract.subscription for customer in self.customers)
        renewals = [each.period_end for each in live if each and earliest <= each.period_end <= latest - DAY]
        if renewals and self._chance.random() < 0.3:
            return self._chance.choice(renewals) + timedelta(minutes=self._chance.choice([0, 25]))
        return earliest + timedelta(seconds=self._chance.randint(0, int((latest - earliest).total_seconds())))
