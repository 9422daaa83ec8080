"""One account: the judge's view of it, what its people know, and its story so far."""

import itertools
import random
from collections import Counter
from dataclasses import dataclass

from simulation.judge.balances import Balances
from simulation.judge.contract import Contract
from simulation.patience import Violation

LINKS = {"success_url": "https://example.com/thanks", "cancel_url": "https://example.com/pricing"}
PAYS, FAILS = "4242424242424242", "4000000000000341"
BANK_ACCOUNTS = {"eur": "DE89370400440532013000", "usd": "000123456789"}


@dataclass
class Payment:
    """Money that can be refunded or disputed: a pack's price, or the fee that opened a period."""

    intent: str
    cents: int
    pack_id: str | None = None
    period: tuple | None = None
    is_top_up: bool = False
    refunded: int = 0
    dispute_id: str | None = None


class Account:
    def __init__(self, site, tariff, account_id):
        self.id, self.site, self.stripe, self.tariff = account_id, site, site.stripe, tariff
        self.chance = random.Random(account_id)
        self.contract = Contract(tariff, site.after_retries)
        self.balances = Balances(self.contract)
        self.keys = (f"key-{number}" for number in itertools.count())
        self.now = self.customer_id = self.difference = None
        self.story = []
        # Event id and quantity, by idempotency key.
        self.acknowledged = {}
        # The subscription's card, and the customer's own, which a top-up charges.
        self.card_works = self.saved_card_works = True
        self.has_saved_card = self.has_paid = False
        self.standing_order = None
        self.top_up_invoices, self.top_ups_paid = set(), []
        self.has_draft = self.awaits_import = False
        self.debts, self.failed_invoice = [], None
        self.forgiven_invoices, self.pack_invoices = set(), set()
        # Paid for, but not yet seen to be granted.
        self.awaited_packs = {}
        self.payments, self.disputed = {}, None
        self.refunded_cents = self.billed_cents = 0
        self.duplicates = []
        self.announcements = Counter()
        # Stretches in which the engine may not yet have heard of a change. No late event is stamped in them.
        self.lags, self.lagging_since = [], None

    @property
    def subscription(self):
        return self.contract.subscription

    @property
    def is_in_transit(self):
        """With a second subscription, a debit under way or no card yet, what a command is about would be a guess."""
        return any(
            each is not self.subscription or each.paid_for_at or each.awaited_upgrade or each.awaits_card
            for each in self.contract.live
        )

    @property
    def currency_named(self):
        """For a purchase. After the first, the engine has to know."""
        return {} if self.has_paid or len(self.tariff.currencies) == 1 else {"currency": self.tariff.currency}

    @property
    def can_command(self):
        return bool(self.subscription) and not self.is_in_transit

    @property
    def is_steady(self):
        """Paid up, and in none of the odd states."""
        subscription = self.subscription
        return self.can_command and not (
            subscription.failed_at
            or subscription.is_paused
            or subscription.forfeited_period
            or self.contract.is_parked
            or self.disputed
        )

    async def ask(self, method, path, **body):
        key = next(self.keys) if method != "GET" and not path.startswith(("/usage", "/holds")) else None
        return await self.site.ask(self.id, method, path, body or None, key)

    async def command(self, path):
        self.expect(f"the error of {path}", None, (await self.ask("POST", path)).get("error"))

    async def pay(self, control, *, must_sync=False, **options):
        """Often the product never calls `/sync`, and the news has to arrive by itself."""
        paid = await self.site.control(control, wait=False, **options)
        self.has_paid = True
        if must_sync or self.chance.random() < 0.3:
            await self.ask("POST", "/sync")
        return paid

    async def attempt(self, work):
        """An account that differs from the judge drops out, so that one run can show every difference."""
        if self.difference:
            return
        try:
            await work(self)
        except Violation as violation:
            self.difference = "\n".join([f"{self.id}: {violation}", *self.story])
            print(self.difference, end="\n\n", flush=True)

    def expect(self, what, expected, told):
        if told != expected:
            raise Violation(f"{what}: the judge says {expected}, the engine says {told}.")

    def note(self, what):
        self.story.append(f"{self.now:%Y-%m-%d %H:%M:%S}  {what}")

    def did(self, deed, detail=""):
        self.contract.seen[deed] += 1
        self.note(f"{deed} {detail}")
