"""One seed: each catalogue's site lives through its months side by side, on one PostgreSQL and one Temporal."""

import random
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

from harness.installation import APRIL
from simulation.account import Account
from simulation.catalogs import NOT_JUDGED, catalog_for
from simulation.chaos import Chaos, Outages
from simulation.checkup import check_up
from simulation.happenings import HAPPENINGS, choose
from simulation.happenings.traffic import send_traffic
from simulation.judge.arithmetic import DAY, months_after
from simulation.judge.tariff import Tariff
from simulation.operator import Operator
from simulation.patience import Violation, persist, together
from simulation.site import Site
from simulation.verdict import judge_site
from tempobill.runtime.logs import log

REVISION = "revise_catalog"
# Rounds keep to a few days of the month and one time of day, so that many accounts renew at each stop of the clock.
_DAYS_OF_MONTH = (1, 6, 11, 16, 21, 26, 30)
_FIRST_ROUND = APRIL + timedelta(hours=9, minutes=17, seconds=43)
_INTO_DRAFT_HOUR = timedelta(minutes=25)
# Long enough for an unpaid upgrade to expire, and short enough to see a failed renewal before Stripe gives up.
_GAPS = [days * DAY for days in range(2, 12)]
# These end the states in which overage waits to be billed, or which the audit reports.
_TIDYING = ("close_dispute", "end_spare_subscription", "restore_price", "resume_collection")
_SUBSCRIBING = ("subscribe", "subscribe_by_debit", "import_subscriber", "replace_subscription", "pay_stale_checkout")


@dataclass
class Tally:
    # Of the accounts that agree with the judge.
    account_months: int = 0
    billed_cents: int = 0
    differences: int = 0
    happenings: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)


@dataclass(frozen=True)
class Scale:
    # On each catalogue.
    accounts: int
    months: int
    # The share of rounds, after the first, in which anything happens to an account.
    activity: float = 1
    favoured: Sequence[str] = ()
    omitted: Sequence[str] = ()
    has_faults: bool = True


async def simulate(servers, folder, seed, catalogs, scale, tally):
    """Returns the differences from the judge, each with its account's story. They are printed as they are found."""
    outages, differences = Outages(len(catalogs)), []
    lives = [Life(servers, folder / name, name, seed, scale, tally, outages) for name in catalogs]
    try:
        await together(life.begin() for life in lives)
        await together(life.live_until(months_after(APRIL, scale.months)) for life in lives)
        async with outages:
            outages.are_allowed = False
        await together(life.conclude() for life in lives)
    except Violation as violation:
        differences.append(str(violation))
        print(violation, end="\n\n", flush=True)
    finally:
        for life in lives:
            await life.site.close()
    accounts = [account for life in lives for account in life.accounts]
    agreeing = [] if differences else [account for account in accounts if not account.difference]
    differences += [account.difference for account in accounts if account.difference]
    tally.account_months += len(agreeing) * scale.months
    tally.billed_cents += sum(account.billed_cents for account in agreeing)
    tally.differences += len(differences)
    for account in accounts:
        tally.happenings.update(account.contract.seen)
    return differences


class Life:
    """Rounds, in which the clock stands still and people act, with days between them."""

    def __init__(self, servers, folder, name, seed, scale, tally, outages):
        self.site = Site(servers, folder, after_retries="unpaid" if seed % 4 > 1 else "cancel")
        self.accounts = []
        self._name, self._seed, self._scale, self._tally = name, seed, scale, tally
        self._chance = random.Random(f"{seed}/{name}")
        self._chaos = Chaos(self.site, random.Random(f"{seed}/{name}/chaos"), tally.faults, outages)
        self._faults = self._chaos.during if scale.has_faults else lambda **_: nullcontext()
        self._day = self._now = _FIRST_ROUND

    async def begin(self):
        site, catalog = self.site, catalog_for(self._name, self._seed)
        site.folder.mkdir(parents=True)
        await site.start(catalog, f"{self._seed}/{self._name}")
        await site.go_to(self._now.isoformat())
        tariffs = [Tariff(catalog, currency) for currency in Tariff(catalog).currencies]
        for number in range(self._scale.accounts):
            self.accounts.append(Account(site, tariffs[number % len(tariffs)], f"{self._name}-{self._seed}-{number}"))
        self._operator = Operator(site, catalog, tariffs, self.accounts, self._chance, self._tally.happenings)

    async def live_until(self, end):
        while self._now < end:
            log.warning("round", catalog=self._name, day=f"{self._now:%F}")
            await self._check_up()
            is_revised = self._chance.random() < (0.5 if REVISION in self._scale.favoured else 0.08)
            if is_revised and REVISION not in self._scale.omitted:
                await self._operator.revise_catalog()
            await self._play_round()
            async with self._faults(time_passes=True):
                await self._move_to_next_round()

    async def conclude(self):
        """With no more usage, every window ends. The judge is asked at a moment when no draft is advancing."""
        await self._chaos.end()
        await self._check_up()
        for days in (2, 11, 11, 9):
            await together(account.attempt(self._tidy) for account in self.accounts)
            await self._move_on(days * DAY)
            await self._check_up()
        # Half a day off the rounds' time, nothing has just renewed.
        await self._move_on(DAY / 2)
        if await self._check_up():
            raise Violation("An invoice stays a draft.")
        await judge_site(self.site, self.accounts)
        self._tally.faults["outbound webhooks refused"] += self.site.receiver.refused

    async def _play_round(self):
        """Customers act amid the faults, and the person in Stripe's Dashboard after them."""
        scale, chosen = self._scale, {}
        is_first, omitted = self._now == _FIRST_ROUND, (*scale.omitted, *NOT_JUDGED.get(self._name, ()))
        # Where there is a sign-up grant, every other customer lives on prepaid credit alone.
        prepaid = {account for account in self.accounts[1::2] if account.tariff.signup_packs}

        async def customer_acts(account):
            if is_first or account.chance.random() < scale.activity:
                await send_traffic(account, is_first=is_first)
                chosen[account] = happening = choose(
                    account, scale.favoured, omitted + _SUBSCRIBING * (account in prepaid)
                )
                if happening and not happening.in_stripe:
                    await self._play(happening, account)

        async with self._faults():
            await together(account.attempt(customer_acts) for account in self.accounts)
        in_stripe = ((account, each) for account, each in chosen.items() if each and each.in_stripe)
        await together(account.attempt(partial(self._play, each)) for account, each in in_stripe)
        await self._operator.import_subscribers()

    async def _play(self, happening, account):
        await happening.play(account)
        account.contract.pass_time(self._now)
        if happening.in_stripe:
            account.lagging_since = self._now

    async def _tidy(self, account):
        for happening in map(HAPPENINGS.get, _TIDYING):
            if happening.is_possible(account) and not account.has_draft:
                await self._play(happening, account)

    async def _check_up(self):
        """Returns the drafts that will advance."""
        await persist(self.site.settle, "the engine to catch up")
        drafts = [each for each in await self.site.stripe.list("invoices", status="draft") if each["auto_advance"]]
        unsettled = defaultdict(list)
        for invoice in drafts + await self.site.stripe.list("invoices", status="open"):
            unsettled[invoice["customer"]].append(invoice)
        await together(each.attempt(partial(check_up, now=self._now, unsettled=unsettled)) for each in self.accounts)
        return drafts

    async def _move_to_next_round(self):
        """That is the very instant of some accounts' renewal, or now and then in its draft hour."""
        gap = self._chance.choice([gap for gap in _GAPS if (self._day + gap).day in _DAYS_OF_MONTH])
        await self._move_on(gap, _INTO_DRAFT_HOUR * (self._chance.random() < 0.15))

    async def _move_on(self, gap, offset=timedelta()):
        self._day += gap
        self._now = self._day + offset
        await self.site.go_to(self._now.isoformat())
