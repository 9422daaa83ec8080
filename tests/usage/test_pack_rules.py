from decimal import Decimal

import pytest

from tempobill.billing.invoices.refunds_and_disputes import Payment
from tempobill.billing.problems import LimitExceeded
from tempobill.billing.usage.packs import units_to_revoke
from tests.support.in_memory import Customer, applied, at, example, example_text


@pytest.fixture
def acme():
    customer = Customer(example("credits"))
    customer.subscribe("growth")
    customer.go_to("04-15")
    return customer


@pytest.fixture
def spent_12_of_50(acme):
    [grant] = acme.buy("starter")
    acme.use("agent_run", 512)
    return grant


def test_a_pack_is_drawn_after_the_allowance(acme):
    acme.use("agent_run", 123)
    [grant] = acme.buy("starter")
    statement = acme.statement("agent_run")
    assert (statement.limit, statement.remaining, statement.unspent_pack_units) == (500, 377, 50)
    assert acme.draw("agent_run", 389) == (377, 12, 0, 0)
    assert (grant.used, grant.remaining, grant.expires_at) == (12, 38, at("07-15"))


def test_a_pack_is_drawn_before_overage():
    acme = Customer(applied(example_text("traces") + '[packs]\nmore = { price = "1", grants = { traces = 500 } }'))
    acme.subscribe("scale")
    acme.buy("more")
    assert acme.draw("traces", 101_500) == (100_000, 500, 1_000, 0)
    assert acme.owed_cents == [300]


def test_an_event_may_span_packs_and_the_first_to_expire_goes_first(acme):
    [older] = acme.buy("starter")
    acme.go_to("04-20")
    runs, tokens = acme.buy("pro")
    acme.use("agent_run", 560)
    assert (older.remaining, runs.remaining, tokens.remaining) == (0, 190, 50_000)


def test_a_refused_event_draws_nothing(acme, spent_12_of_50):
    with pytest.raises(LimitExceeded):
        acme.use("agent_run", 39)
    assert spent_12_of_50.remaining == 38


def test_a_pack_outlives_the_plan_but_not_its_expiry(acme, spent_12_of_50):
    acme.cancel(at("05-01"))
    acme.go_to("07-14T23:59:59")
    assert acme.draw("agent_run", 21) == (20, 1, 0, 0)
    acme.go_to("07-15")
    with pytest.raises(LimitExceeded):
        acme.use("agent_run")
    assert acme.draw("agent_run", timestamp=at("07-14")) == (0, 1, 0, 0)


def test_a_pack_does_not_cover_what_happened_before_it_was_bought(acme, spent_12_of_50):
    with pytest.raises(LimitExceeded):
        acme.use("agent_run", timestamp=at("04-14"))


def test_a_refund_takes_back_what_is_unspent_and_only_once(acme, spent_12_of_50):
    for _ in range(2):
        acme.refund(spent_12_of_50, 900)
        assert (spent_12_of_50.revoked, spent_12_of_50.remaining) == (38, 0)
    assert acme.statement("agent_run").is_blocked


@pytest.mark.parametrize(("cents", "left"), [(8, 38), (9, 37), (300, 21), (450, 13), (800, 0)])
def test_a_partial_refund_takes_back_its_share(acme, spent_12_of_50, cents, left):
    acme.refund(spent_12_of_50, cents)
    assert spent_12_of_50.remaining == left


def test_a_dispute_that_is_won_gives_the_units_back(acme, spent_12_of_50):
    acme.refund(spent_12_of_50, 900)
    acme.refund(spent_12_of_50, 0)
    assert spent_12_of_50.remaining == 38


def test_a_share_is_rounded_to_the_meters_decimals(spent_12_of_50):
    assert units_to_revoke(
        spent_12_of_50, Payment(id="pi_1", currency="usd", paid_cents=900, refunded_cents=300), 2
    ) == Decimal("16.67")


def test_a_pack_that_a_promotion_code_made_free_has_nothing_to_take_back(spent_12_of_50):
    assert units_to_revoke(spent_12_of_50, Payment(id="pi_1", currency="usd", paid_cents=0), 0) == 0


@pytest.mark.parametrize(
    ("tokens", "without_packs", "with_packs"),
    [
        (1_599_999, "normal", "normal"),
        (1_600_000, "warning", "warning"),
        (1_899_999, "warning", "warning"),
        (1_900_000, "throttled", "warning"),
        (2_000_000, "blocked", "warning"),
    ],
)
def test_unspent_packs_hold_off_the_compute_budgets_last_two_levels(acme, tokens, without_packs, with_packs):
    compute = acme.books.prices.catalog.compute
    acme.use("tokens", tokens)
    assert acme.statement("tokens").level(compute, has_packs=False) == without_packs
    acme.buy("pro")
    assert acme.statement("tokens").level(compute, has_packs=True) == with_packs
