"""What holds of an account's books after any order of events, packs, refunds and plan changes."""

import math
from collections import Counter
from copy import deepcopy
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from tempobill.billing.problems import InvalidRequest, LimitExceeded, SpendCapReached
from tempobill.billing.subscriptions.terms import Term
from tempobill.billing.usage.events import place
from tempobill.billing.windows import END_OF_TIME
from tests.support.in_memory import REPEATABLE, Customer, applied

# Allowances are small, so that a few events reach every wall.
PRICES = applied("""
currency = "usd"
default_plan = "free"
free_events = ["ping"]

[meters]
calls = { resets = "monthly", events = ["search"] }
hours = { resets = "daily", decimals = 2, byok_exempt = true }
seats = { resets = "never" }

[plans.free]
included = { calls = 5, hours = 0, seats = 2 }

[plans.small]
price = { monthly = 10 }
included = { calls = 10, hours = "0.10", seats = 5 }
overage = { calls = "0.015", search = "0.004" }

[plans.large]
price = { monthly = 20 }
included = { calls = 30, hours = "0.25", seats = "unlimited" }
overage = { calls = "0.007", hours = "0.33" }

[packs]
brief = { price = 1, grants = { calls = 7, hours = "0.15" }, expires_after_months = 1 }
lasting = { price = 1, grants = { calls = 12 } }
""")


def assert_within_allowance(acme, entry):
    """A late event has its own plan's allowance up to the change of plan, and the window has the largest since."""
    books, key = acme.books, entry.counter
    later = place(entry.event, books.account, books.prices, acme.now).later_terms
    changed_at = later[0].starts_at if later else END_OF_TIME
    before_the_change = (each for each in books.entries if each.counter == key and each.occurred_at < changed_at)
    assert sum(each.rated.from_allowance for each in before_the_change) <= entry.limit
    limits = [entry.limit, *(books.prices.limit(term, key.meter) for term in later)]
    assert None in limits or books.counters[key].from_allowance <= max(limits)


def use(acme, name, units, days_late, enforce):
    quantity = {"hours": Decimal(units) / 100, "seats": units % 9 - 3}.get(name, units)
    books = acme.books
    before = deepcopy((books.counters, books.grants, books.overage, len(books.entries)))
    try:
        entry = acme.use(name, quantity, timestamp=acme.now - timedelta(days=days_late), enforce=enforce)
    except (LimitExceeded, SpendCapReached, InvalidRequest) as refusal:
        assert enforce or (isinstance(refusal, InvalidRequest) and quantity < 0)
        assert (books.counters, books.grants, books.overage, len(books.entries)) == before
        return
    rated = entry.rated
    if rated.from_allowance > 0 and entry.limit is not None:
        assert_within_allowance(acme, entry)
    if rated.from_packs or rated.overage:
        assert entry.remaining == 0
    if rated.overage:
        valid = [g for g in books.grants if g.meter == entry.counter.meter and g.is_valid_at(entry.occurred_at)]
        assert not any(grant.remaining for grant in valid)
    if enforce and rated.uncharged > 0:
        assert name == "ping" or (name == "hours" and books.account.byok_provider)


def move(acme, plan, at_window_end):
    when = acme.timeline.window_at(acme.now).end if at_window_end else acme.now
    if plan == "free":
        acme.cancel(when)
    elif acme.term.subscription_id:
        acme.change_plan(plan, when)
    else:
        acme.subscribe(plan, trial_until=acme.now + timedelta(days=2) if at_window_end else None)


def assign(acme, calls):
    acme.follow(Term(acme.now, "large", included={"calls": Decimal(calls)}))


def wait(acme, hours):
    acme.now += timedelta(hours=hours)


def refund(acme, which, cents):
    if grants := acme.books.grants:
        acme.refund(grants[which % len(grants)], cents)


def bring_key(acme, provider):
    acme.set(byok_provider=provider)


def step(action, *arguments):
    return st.tuples(st.just(action), *arguments)


events = step(
    use,
    st.sampled_from(["calls", "search", "hours", "seats", "ping"]),
    st.integers(1, 40),
    st.sampled_from([0, 0, 0, 1, 35]),
    st.booleans(),
)
other_steps = st.one_of(
    step(move, st.sampled_from(["large", "small", "free"]), st.booleans()),
    step(assign, st.integers(0, 20)),
    step(wait, st.sampled_from([1, 24, 24 * 30])),
    step(Customer.buy, st.sampled_from(["brief", "lasting"])),
    step(refund, st.integers(0, 5), st.integers(0, 100)),
    step(bring_key, st.sampled_from([None, "a-provider"])),
)
histories = st.lists(st.booleans().flatmap(lambda uses: events if uses else other_steps), min_size=15, max_size=40)
for_any_history = given(
    plan=st.sampled_from(["small", "large", "free"]), cap=st.none() | st.integers(0, 60), history=histories
)


def live(plan, cap, history):
    """Yields the books after each step."""
    acme = Customer(PRICES)
    acme.set(spend_cap_cents=cap)
    move(acme, plan, at_window_end=False)
    for action, *arguments in history:
        action(acme, *arguments)
        yield acme.books


def most_owed_in_a_window(books):
    cents = Counter()
    for key, owed in books.overage.items():
        cents[key.window] += math.floor(Fraction(owed.units) * Fraction(owed.cents_per_unit) + Fraction(1, 2))
    return max(cents.values(), default=0)


@settings(REPEATABLE, max_examples=150)
@for_any_history
def test_every_accepted_unit_is_accounted_for_and_counters_equal_the_ledgers_sums(plan, cap, history):
    *_, books = live(plan, cap, history)
    used, from_allowance, from_packs, drawn, overage = (Counter() for _ in range(5))
    for entry in books.entries:
        rated = entry.rated
        assert rated.from_allowance + rated.from_packs + rated.overage + rated.uncharged == entry.event.quantity
        assert sum(units for _, units in rated.draws) == rated.from_packs
        used[entry.counter] += entry.event.quantity
        from_allowance[entry.counter] += rated.from_allowance
        from_packs[entry.counter] += rated.from_packs
        assert sum(units for _, units in entry.overage_by_key) == rated.overage
        overage.update(dict(entry.overage_by_key))
        drawn.update({grant.id: units for grant, units in rated.draws})
    assert {key: (c.used, c.from_allowance, c.from_packs) for key, c in books.counters.items()} == {
        key: (used[key], from_allowance[key], from_packs[key]) for key in used if key
    }
    assert Counter({grant.id: grant.used for grant in books.grants}) == drawn
    assert Counter({key: owed.units for key, owed in books.overage.items()}) == overage


@settings(REPEATABLE, max_examples=150)
@for_any_history
def test_no_balance_is_ever_negative_and_the_spend_cap_is_never_passed(plan, cap, history):
    for books in live(plan, cap, history):
        for counter in books.counters.values():
            assert min(counter.from_allowance, counter.from_packs) >= 0
            assert counter.from_allowance + counter.from_packs <= counter.used
        assert all(min(grant.used, grant.revoked, grant.remaining) >= 0 for grant in books.grants)
        assert all(owed.units > 0 for owed in books.overage.values())
        assert cap is None or most_owed_in_a_window(books) <= cap


@settings(REPEATABLE, max_examples=50)
@given(cap=st.integers(1, 60), before=st.lists(events, min_size=8), after=st.lists(events, min_size=8))
def test_the_rates_of_two_plans_in_one_window_share_the_spend_cap(cap, before, after):
    *_, books = live("small", cap, [(use, "calls", 10, 0, True), *before, (move, "large", False), *after])
    assert most_owed_in_a_window(books) <= cap
