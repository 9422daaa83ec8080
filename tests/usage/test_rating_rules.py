from datetime import timedelta
from decimal import Decimal

import pytest

from tempobill.billing.problems import InvalidRequest, LimitExceeded, SpendCapReached, UnknownEvent
from tests.support.in_memory import Customer, applied, at, example, example_text


@pytest.fixture
def free():
    return Customer(example("operations"))


@pytest.fixture
def pro(free):
    free.subscribe("pro")
    return free


def test_a_plan_without_a_rate_is_a_wall_that_free_events_pass(free):
    assert free.use("chat", 100).remaining == 0
    assert free.draw("notarize") == (0, 0, 0, 1)
    free.go_to("04-30T23:59")
    with pytest.raises(LimitExceeded, match="Operations: 1 asked for, with 0 of the plan's 100 left") as wall:
        free.use("chat")
    assert (wall.value.details["resets_at"], wall.value.retry_after_seconds) == ("2027-05-01T00:00:00Z", 60)
    free.go_to("05-01")
    assert free.use("chat").remaining == 99


def test_an_event_that_does_not_fit_is_refused_whole(free):
    free.use("chat", 99)
    with pytest.raises(LimitExceeded):
        free.use("chat", 2)
    assert free.use("chat").used == 100


def test_an_events_rate_wins_over_its_meters(pro):
    assert pro.draw("chat", 9_900) == (9_900, 0, 0, 0)
    assert pro.draw("case_run", 300) == (100, 0, 200, 0)
    assert pro.draw("action_authorize", 300) == (0, 0, 300, 0)
    assert pro.owed_cents == [600, 1_500]


def test_an_upgrade_gives_the_new_allowance_and_leaves_rated_units_alone(pro):
    pro.use("chat", 10_100)
    pro.go_to("04-16T12:00")
    pro.change_plan("business")
    assert pro.statement("operations").remaining == 90_000
    pro.use("chat", 90_000)
    pro.use("case_run", 1_001)
    assert pro.owed_cents == [500, 1_502]


def test_subscribing_opens_a_fresh_window_even_at_the_instant_another_began(free):
    free.use("chat", 100)
    free.subscribe("pro")
    assert free.use("chat").used == 1


def test_a_subscriber_keeps_the_deal_they_bought(pro):
    dearer = example_text("operations").replace("10_000", "5_000").replace('"0.05"', '"0.10"')
    pro.books.prices = applied(dearer, pro.books.prices)
    newcomer = Customer(pro.books.prices)
    newcomer.subscribe("pro")
    for customer in (pro, newcomer):
        customer.use("chat", 10_001)
    assert (pro.owed_cents, newcomer.owed_cents) == ([5], [50_010])


def test_many_small_events_are_rounded_once():
    acme = Customer(example("traces"))
    acme.subscribe("enterprise")
    acme.use("traces", 2_000_000)
    for _ in range(823):
        acme.use("traces", 15)
    assert acme.owed_cents == [617]
    acme.use("traces", 5_000_000_000)
    assert acme.owed_cents == [250_000_617]


def test_a_yearly_plan_has_monthly_windows():
    acme = Customer(example("traces"))
    acme.subscribe("scale", "yearly")
    acme.use("traces", 101_234)
    acme.go_to("05-01")
    acme.use("traces", 100_500)
    assert acme.owed_cents == [370, 150]


def test_the_spend_cap_stops_overage_until_the_next_window(pro):
    pro.set(spend_cap_cents=1_000)
    assert pro.draw("chat", 10_200) == (10_000, 0, 200, 0)
    with pytest.raises(SpendCapReached):
        pro.use("chat")
    assert pro.statement("operations").is_blocked
    pro.go_to("05-01")
    pro.use("chat", 10_001)
    assert pro.owed_cents == [1_000, 5]


def test_all_rates_share_the_spend_cap(pro):
    pro.set(spend_cap_cents=1_000)
    pro.use("chat", 10_100)
    pro.use("case_run", 166)
    with pytest.raises(SpendCapReached):
        pro.use("case_run")
    assert pro.owed_cents == [500, 498]


def test_a_cap_lowered_below_what_is_owed_forgives_nothing(pro):
    pro.use("chat", 10_100)
    pro.set(spend_cap_cents=100)
    assert pro.draw("chat", 5, enforce=False) == (0, 0, 0, 5)
    assert pro.owed_cents == [500]


def test_what_has_already_happened_is_recorded_past_a_wall_and_not_charged(free):
    assert free.draw("chat", 130, enforce=False) == (100, 0, 0, 30)
    assert (free.statement("operations").counter.used, free.owed_cents) == (130, [])


def test_what_has_already_happened_is_charged_up_to_the_cap():
    acme = Customer(example("traces"))
    acme.subscribe("scale")
    acme.set(spend_cap_cents=100)
    # At 0.3 of a cent, 334 traces round to 100 and 335 to 101.
    assert acme.draw("traces", 101_000, enforce=False) == (100_000, 0, 334, 666)
    assert acme.owed_cents == [100]


def test_a_trial_has_no_overage(free):
    free.subscribe("pro", trial_until=at("04-08"))
    with pytest.raises(LimitExceeded):
        free.use("chat", 10_001)
    free.go_to("04-08")
    assert free.draw("chat", 10_001) == (10_000, 0, 1, 0)


def test_a_late_event_is_rated_by_the_plan_and_window_of_its_timestamp(pro):
    pro.use("chat", 10_000)
    pro.cancel(at("05-01"))
    pro.go_to("05-03")
    assert pro.draw("chat", 500, timestamp=at("04-30T23:59:59")) == (0, 0, 500, 0)
    assert (pro.owed_cents, pro.statement("operations").remaining) == ([2_500], 100)


def test_a_timestamp_may_be_from_35_days_back_to_5_minutes_ahead(free):
    for edge, beyond in ((timedelta(days=-35), timedelta(seconds=-1)), (timedelta(minutes=5), timedelta(seconds=1))):
        assert free.use("chat", timestamp=free.now + edge).remaining == 99
        with pytest.raises(InvalidRequest, match="timestamp"):
            free.use("chat", timestamp=free.now + edge + beyond)


def test_a_released_seat_can_be_taken_again(free):
    free.use("seats", 3)
    free.go_to("09-01")
    with pytest.raises(LimitExceeded) as wall:
        free.use("seats")
    assert wall.value.retry_after_seconds is None
    free.use("seats", -1)
    assert free.use("seats").used == 3
    with pytest.raises(InvalidRequest, match="releases more than the 3 in use"):
        free.use("seats", -4)


def test_seats_beyond_the_plan_can_be_released_but_not_added_to_even_by_backdating(pro):
    pro.use("seats", 8)
    pro.go_to("04-10")
    pro.cancel()
    assert pro.use("seats", -1).used == 7
    for timestamp in (None, at("04-05")):
        with pytest.raises(LimitExceeded):
            pro.use("seats", timestamp=timestamp)


def test_a_daily_allowance_returns_at_midnight_utc():
    acme = Customer(example("agents"))
    acme.go_to("04-01T15:00")
    acme.subscribe("solo")
    assert acme.use("units", 245).remaining == 355
    acme.go_to("04-01T23:59:59.999999")
    assert acme.statement("units").remaining == 355
    acme.go_to("04-02")
    assert acme.statement("units").remaining == 600


def test_with_its_own_key_an_account_draws_nothing_from_exempt_meters():
    acme = Customer(example("agents"))
    acme.subscribe("solo")
    acme.set(byok_provider="a-provider")
    assert acme.draw("units", 5_000) == (0, 0, 0, 5_000)
    with pytest.raises(LimitExceeded):
        acme.use("agents", 2)
    acme.set(byok_provider=None)
    assert acme.use("units").remaining == 599


def test_self_hosted_mode_counts_everything_and_refuses_nothing(free):
    free.books.unlimited = True
    entry = free.use("chat", 1_000_000)
    assert (entry.used, entry.limit, free.owed_cents) == (1_000_000, None, [])


def test_a_decimal_meter_adds_up_exactly():
    acme = Customer(example("credits"))
    for _ in range(5):
        acme.use("cost_usd", "0.1")
    assert acme.statement("cost_usd").counter.used == Decimal("0.5")
    with pytest.raises(LimitExceeded):
        acme.use("cost_usd", "0.000001")


@pytest.mark.parametrize(
    ("event", "quantity", "problem", "message"),
    [
        ("agent_run", "1.5", InvalidRequest, "must be a whole number"),
        ("cost_usd", "0.0000001", InvalidRequest, "at most 6 decimals"),
        ("agent_run", "-1", InvalidRequest, "must not be negative"),
        ("agent_walk", "1", UnknownEvent, "no event 'agent_walk'"),
    ],
)
def test_an_event_that_cannot_be_counted_says_why(event, quantity, problem, message):
    with pytest.raises(problem, match=message):
        Customer(example("credits")).use(event, quantity)


def test_each_threshold_is_noted_by_the_event_that_reaches_it(pro):
    for quantity in (7_999, 1, 1_999, 1, 50):
        pro.use("chat", quantity)
    assert [(percent, entry.used) for percent, entry in pro.books.thresholds] == [(80, 8_000), (100, 10_000)]
