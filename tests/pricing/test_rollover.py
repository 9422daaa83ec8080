import pytest

from tests.support.in_memory import Customer, applied, at

PRICES = applied("""
    currency = "usd"
    default_plan = "free"
    meters.credits.resets = "monthly"
    packs.boost = { price = "1", grants = { credits = 50 } }
    plans.free.included.credits = 10
    [plans.small]
    price.monthly = "5"
    included.credits = 50
    rollover.credits = 500
    [plans.creator]
    price = { monthly = "20", yearly = "200" }
    included.credits = 100
    overage.credits = "0.10"
    rollover.credits = 200
    [plans.large]
    price.monthly = "90"
    included.credits = 1000
""")


@pytest.fixture
def acme():
    acme = Customer(PRICES)
    acme.subscribe("creator")
    return acme


def standing(acme):
    statement = acme.statement("credits")
    return statement.carried, statement.remaining


def test_what_is_unused_is_there_on_the_instant_up_to_the_bound(acme):
    acme.use("credits", 70)
    acme.go_to("04-30T23:59:59")
    assert standing(acme) == (0, 30)
    acme.go_to("05-01")
    assert standing(acme) == (30, 130)
    acme.go_to("06-01")
    assert standing(acme) == (130, 230)
    acme.go_to("09-01")
    assert standing(acme) == (200, 300)


def test_carried_units_are_drawn_before_packs_and_overage(acme):
    acme.use("credits", 70)
    acme.go_to("05-01")
    acme.buy("boost")
    assert acme.draw("credits", 200) == (130, 50, 20, 0)
    acme.go_to("06-01")
    assert standing(acme) == (0, 100)


def test_they_survive_an_upgrade_and_end_with_a_downgrade_or_the_subscription(acme):
    acme.go_to("05-10")
    acme.change_plan("large")
    assert standing(acme) == (100, 1_100)
    acme.go_to("05-20")
    acme.change_plan("small")
    assert standing(acme) == (0, 50)
    acme.go_to("06-01")
    acme.cancel()
    assert standing(acme) == (0, 10)
    acme.subscribe("creator")
    assert standing(acme) == (0, 100)


def test_a_downgrade_at_the_renewal_loses_them(acme):
    acme.change_plan("small", at("05-01"))
    acme.go_to("05-01")
    assert standing(acme) == (0, 50)


def test_a_trial_carries_nothing():
    acme = Customer(PRICES)
    acme.subscribe("creator", trial_until=at("04-15"))
    acme.go_to("04-15")
    assert standing(acme) == (0, 100)


def test_a_late_event_cannot_spend_what_the_next_window_has_already_drawn(acme):
    acme.go_to("05-02")
    acme.use("credits", 160)
    assert acme.draw("credits", 50, timestamp=at("04-20")) == (40, 0, 10, 0)
    assert standing(acme) == (60, 0)


def test_a_lapse_at_the_end_of_the_next_window_takes_nothing_from_a_late_event(acme):
    paid = acme.term
    acme.go_to("05-02")
    acme.use("credits", 100)
    acme.go_to("05-08")
    acme.cancel()
    acme.go_to("06-02")
    acme.follow(paid)
    assert acme.draw("credits", 100, timestamp=at("04-30")) == (100, 0, 0, 0)
