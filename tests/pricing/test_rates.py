"""Tiers, blocks and included spend, with figures worked out by hand, and what must hold for any events."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tempobill.billing.problems import SpendCapReached
from tempobill.billing.usage.overage import describe_line
from tests.support.in_memory import REPEATABLE, Customer, applied, at


def subscriber(rate, more="", top="", large_rate='"0.01"', large_more=""):
    acme = Customer(
        applied(f"""
            currency = "usd"
            default_plan = "free"
            {top}
            meters.calls = {{ resets = "monthly", events = ["dear"] }}
            meters.bytes = {{ resets = "monthly" }}
            packs.boost = {{ price = "1", grants = {{ calls = 50 }} }}
            plans.free.included = {{ calls = 0, bytes = 0 }}
            [plans.small]
            price.monthly = "10"
            included = {{ calls = 100, bytes = 0 }}
            overage = {{ calls = {rate}, dear = "1", bytes = "0.10" }}
            {more}
            [plans.large]
            price.monthly = "40"
            included = {{ calls = 400, bytes = 0 }}
            overage.calls = {large_rate}
            {large_more}
        """)
    )
    acme.subscribe("small")
    return acme


TIERS = '{ tiers = [{ up_to = 200, price = "0.10" }, { up_to = 500, price = "0.05" }, { price = "0.01" }] }'
BLOCKS = '{ price = "2", per = 100, round = "up" }'
TIERED_BLOCKS = '{ tiers = [{ up_to = 250, price = "3" }, { price = "1" }], per = 100, round = "up" }'
THIRDS = '{ price = "1", per = 3 }'


@pytest.mark.parametrize(
    ("rate", "calls", "lines"),
    [
        (TIERS, 200, [1_000]),
        (TIERS, 201, [1_000, 5]),
        (TIERS, 1_000, [1_000, 1_500, 500]),
        (BLOCKS, 101, [200]),
        (BLOCKS, 200, [200]),
        (BLOCKS, 201, [400]),
        # Blocks start at the 101st, 201st and 301st unit. The second is priced by its first unit.
        (TIERED_BLOCKS, 300, [600]),
        (TIERED_BLOCKS, 301, [600, 100]),
        (THIRDS, 102, [67]),
        ('{ price = "0.35", per = 744 }', 100 + 25 * 744, [875]),
        ('{ price = "0.01", per = 6 }', 103, [1]),
    ],
)
def test_a_window_is_billed_a_line_for_each_tier(rate, calls, lines):
    acme = subscriber(rate)
    acme.use("calls", calls)
    assert acme.owed_cents == lines


def test_a_line_says_how_to_work_it_out():
    acme = subscriber(TIERED_BLOCKS, 'usage_credit = "5"')
    acme.use("calls", 350)
    assert [describe_line(line, acme.books.prices) for line in acme.books.overage.values()] == [
        "overage, calls (up to 250): 200 at 3 USD per started 100",
        "overage, calls (above 250): 50 at 1 USD per started 100",
        "included usage: 5.00 USD",
    ]


def test_every_event_of_the_meter_moves_the_count_and_pack_units_do_not():
    acme = subscriber(TIERS)
    acme.buy("boost")
    acme.use("dear", 240)
    acme.use("calls", 20)
    # 100 included and 90 at the event's own rate leave 10 in the first tier.
    assert acme.owed_cents == [9_000, 100, 50]


def test_the_count_survives_an_upgrade_and_rated_units_keep_their_price():
    acme = subscriber('"0.20"', large_rate=TIERS)
    acme.use("calls", 190)
    acme.go_to("04-10")
    acme.change_plan("large")
    acme.use("calls", 330)
    # 300 more of allowance bring the count to 490.
    assert acme.owed_cents == [1_800, 50, 20]


def test_a_block_starts_only_if_it_fits_under_the_cap_and_one_that_is_started_can_be_finished():
    acme = subscriber(BLOCKS)
    acme.set(spend_cap_cents=399)
    acme.use("calls", 101)
    acme.set(spend_cap_cents=0)
    assert acme.draw("calls", 99) == (0, 0, 99, 0)
    acme.set(spend_cap_cents=399)
    with pytest.raises(SpendCapReached):
        acme.use("calls")


def test_included_spend_is_taken_off_and_the_cap_counts_what_is_left_to_pay():
    acme = subscriber('"0.10"', 'usage_credit = "20"')
    acme.set(spend_cap_cents=500)
    acme.use("calls", 250)
    assert acme.owed_cents == [1_500, -1_500]
    assert acme.draw("bytes", 150, enforce=False) == (0, 0, 100, 50)
    assert acme.owed_cents == [1_500, -2_000, 1_000]
    acme.go_to("05-01")
    acme.use("bytes", 10)
    assert sum(acme.owed_cents) == 500


def test_included_spend_can_be_tied_to_some_meters():
    acme = subscriber('"0.10"', 'usage_credit = { amount = "10", meters = ["bytes"] }')
    acme.use("calls", 150)
    acme.use("bytes", 30)
    assert acme.owed_cents == [500, 300, -300]


def test_a_cap_that_is_lowered_below_what_is_owed_takes_no_included_spend_away():
    acme = subscriber('"0.10"', 'usage_credit = { amount = "10", meters = ["bytes"] }')
    acme.use("calls", 250)
    acme.set(spend_cap_cents=0)
    assert acme.draw("bytes", 130, enforce=False) == (0, 0, 100, 30)
    assert sum(acme.owed_cents) == 1_500


def test_an_upgrade_tops_up_the_included_spend_and_forgives_nothing_already_owed():
    acme = subscriber('"0.10"', 'usage_credit = "5"', large_more='usage_credit = "20"')
    acme.use("calls", 200)
    acme.go_to("04-10")
    acme.change_plan("large")
    acme.use("calls", 300 + 2_000)
    assert acme.owed_cents == [1_000, -500, 2_000, -1_500]


def test_a_prorated_upgrade_gives_the_remaining_share_of_what_is_extra():
    acme = subscriber('"0.10"', top='upgrade_allowance = "prorated"', large_more='usage_credit = "30"')
    acme.go_to("04-21")
    acme.change_plan("large")
    assert acme.statement("calls").limit == 200
    acme.use("calls", 200 + 1_500)
    assert acme.owed_cents == [1_500, -1_000]
    acme.go_to("05-01")
    assert acme.statement("calls").limit == 400


def test_a_late_event_may_use_included_spend_that_a_later_plan_has_left():
    acme = subscriber('"0.10"', 'usage_credit = "5"', large_rate='"0.10"', large_more='usage_credit = "20"')
    acme.use("calls", 100)
    acme.go_to("04-10")
    acme.change_plan("large")
    acme.use("calls", 300 + 100)
    acme.use("calls", 50, timestamp=at("04-05"))
    assert sum(acme.owed_cents) == 0


rates = st.sampled_from([TIERS, BLOCKS, TIERED_BLOCKS, THIRDS])
credits = st.sampled_from(["", 'usage_credit = "7.77"', 'usage_credit = { amount = "3", meters = ["calls"] }'])
events = st.lists(st.tuples(st.sampled_from(["calls", "calls", "dear", "bytes"]), st.integers(1, 220)), max_size=8)
caps = st.integers(0, 4_000)


@settings(REPEATABLE, max_examples=150)
@given(rates, credits, st.none() | caps, events, st.randoms(use_true_random=False))
def test_splitting_events_in_two_never_changes_the_bill(rate, credit, cap, used, random):
    whole, split = subscriber(rate, credit), subscriber(rate, credit)
    whole.set(spend_cap_cents=cap)
    split.set(spend_cap_cents=cap)
    for name, quantity in used:
        whole.use(name, quantity, enforce=False)
        split.use(name, first := random.randint(0, quantity), enforce=False)
        split.use(name, quantity - first, enforce=False)
    assert lines_of(split) == lines_of(whole)


@settings(REPEATABLE, max_examples=150)
@given(rates, credits, caps, events)
def test_the_spend_cap_is_never_passed_and_stops_nothing_that_fits(rate, credit, cap, used):
    capped, free = subscriber(rate, credit), subscriber(rate, credit)
    capped.set(spend_cap_cents=cap)
    for name, quantity in used:
        *_, uncharged = capped.draw(name, quantity, enforce=False)
        assert 0 <= sum(capped.owed_cents) <= cap
        free.use(name, quantity - uncharged)
        if uncharged:
            books, free.books = free.books, free.books.draft()
            free.use(name, 1)
            assert sum(free.owed_cents) > cap
            free.books = books


def lines_of(customer):
    return {key: (Decimal(line.units), line.owed_cents) for key, line in customer.books.overage.items()}
