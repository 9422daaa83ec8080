"""The example catalogues as price books, and an account that lives in memory on a movable clock."""

from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from importlib.resources import files

from hypothesis import HealthCheck, settings

from tempobill.billing.catalog.file import parse_catalog
from tempobill.billing.catalog.price_book import PlanVersion, PriceBook
from tempobill.billing.invoices.refunds_and_disputes import Payment
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import UsageEvent, place
from tempobill.billing.usage.meter_readings import meter_statements
from tempobill.billing.usage.packs import Grant, expiry_of, units_to_revoke
from tempobill.billing.windows import END_OF_TIME

EXAMPLES = ("agents", "credits", "identities", "operations", "seats", "spend", "tiers", "traces", "wallet")
REPEATABLE = settings(derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow])


def at(moment):
    """A moment of 2027 in UTC, such as "04-15" or "05-16T12:00"."""
    return datetime.fromisoformat(f"2027-{moment}").replace(tzinfo=UTC)


def example_text(name):
    return (files("tempobill") / "examples" / f"{name}.toml").read_text(encoding="utf-8")


def parse(text):
    return parse_catalog(text.encode(), "catalog.toml")


def applied(text, earlier=None):
    """The price book once `text` is applied: a new version of each paid plan whose deal differs."""
    catalog = parse(text)
    versions = list(earlier.versions) if earlier else []
    for key in catalog.plans_on_sale:
        deal, newest = catalog.plans[key].deal, earlier and earlier.newest_version(key)
        if not newest or newest.deal != deal:
            number = newest.version + 1 if newest else 1
            price_ids = {interval: f"price_{key}_{number}_{interval}" for interval in deal.prices}
            versions.append(PlanVersion(plan=key, version=number, deal=deal, price_ids=price_ids))
    return PriceBook(catalog=catalog, versions=tuple(versions))


def unit_prices(deal):
    return {key: rate.cents_per_unit for key, rate in deal.rates.items()}


@cache
def example(name):
    return applied(example_text(name))


class Customer:
    """Starts on 1 April 2027, on the default plan."""

    def __init__(self, prices):
        self.books = Books(Account("acme"), prices)
        self.now = at("04-01")
        self._subscriptions = 0

    @property
    def timeline(self):
        return self.books.account.timeline

    @property
    def term(self):
        return self.timeline.term_at(self.now)

    @property
    def owed_cents(self):
        return [owed.owed_cents for owed in self.books.overage.values()]

    def go_to(self, moment):
        self.now = at(moment)

    def set(self, **changes):
        self.books.account = replace(self.books.account, **changes)

    def follow(self, *terms):
        self.set(timeline=self.timeline.rewritten(terms, self.now))

    def subscribe(self, plan, interval="monthly", trial_until=None):
        self._subscriptions += 1
        version = self.books.prices.newest_version(plan).version
        paid = Term(self.now, plan, version, f"sub_{self._subscriptions}", interval, anchor=self.now)
        if trial_until:
            self.follow(replace(paid, trial=True), replace(paid, starts_at=trial_until, anchor=trial_until))
        else:
            self.follow(paid)

    def change_plan(self, plan, when=None):
        self.follow(self.term, replace(self.term, starts_at=when or self.now, plan=plan))

    def cancel(self, when=None):
        self.follow(self.term, Term(when or self.now))

    def buy(self, name):
        """Returns the pack's grants."""
        pack, grants = self.books.prices.catalog.pack_named(name), self.books.grants
        zero, expiry = Decimal(0), expiry_of(pack, self.now)
        bought = [
            Grant(number, f"checkout_{len(grants)}", pack.key, meter, units, zero, zero, self.now, expiry)
            for number, (meter, units) in enumerate(pack.grants.items(), len(grants))
        ]
        self.books.grants = sorted([*grants, *bought], key=lambda grant: (grant.expires_at or END_OF_TIME, grant.id))
        return bought

    def refund(self, grant, cents):
        """`cents` is all that has been given back so far."""
        catalog = self.books.prices.catalog
        payment = Payment(
            id="pi_1", currency="usd", paid_cents=catalog.packs[grant.pack_type].price_cents, refunded_cents=cents
        )
        grant.revoked = units_to_revoke(grant, payment, catalog.meters[grant.meter].decimals)

    def use(self, name, quantity=1, **options):
        event = UsageEvent("acme", name, Decimal(quantity), **options)
        placement = place(event, self.books.account, self.books.prices, self.now)
        return self.books.record(event, placement, f"evt_{len(self.books.entries)}", self.now)

    def draw(self, name, quantity=1, **options):
        """Uses the units, and returns how many came from allowance, packs and overage, and how many are uncharged."""
        return self.use(name, quantity, **options).rated[:4]

    def statement(self, meter):
        return meter_statements(self.books, self.now)[meter]
