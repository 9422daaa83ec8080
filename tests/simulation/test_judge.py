"""The judge on small stories, with figures worked out beforehand."""

from datetime import UTC, datetime

import pytest

from simulation.catalogs import CATALOGS
from simulation.judge.arithmetic import DAY
from simulation.judge.balances import UNPAID_INVOICE, Balances
from simulation.judge.contract import Contract
from simulation.judge.debts import Debt
from simulation.judge.subscription import Discount, Subscription
from simulation.judge.tariff import Offer, Tariff
from simulation.operator import dearer

START = datetime(2027, 9, 1, tzinfo=UTC)


@pytest.fixture
def contract():
    """On Small, at 1,800 a month with 50 units and then 11 each. Large is 4,800 with 400 and then 2.5."""
    contract = Contract(Tariff(CATALOGS["mixed"]))
    contract.check_out(monthly(contract, "small"), START)
    contract.pass_time(START)
    return contract


def monthly(contract, plan):
    return Offer(contract.tariff.plans[plan], "monthly")


def upgrade(contract, day):
    assert contract.ask_for(monthly(contract, "large"), START + day * DAY, card_works=True) == "upgraded"
    contract.pass_time(START + day * DAY)


def test_a_subscription_beside_an_unpaid_one_replaces_it(contract):
    contract.subscription.failed_at = START
    contract.subscribe_in_stripe(Subscription(monthly(contract, "large")), START + DAY)
    contract.pass_time(START + DAY)

    assert (contract.term_at(START + DAY).plan.key, contract.is_parked, len(contract.live)) == ("large", False, 2)


def test_a_subscription_beside_a_paid_up_one_parks_the_account(contract):
    contract.subscribe_in_stripe(Subscription(monthly(contract, "large")), START + DAY)
    contract.pass_time(START + DAY)

    assert contract.term_at(START + DAY).plan.key == "small"
    assert contract.refusals(monthly(contract, "medium")) == {"account_parked"}


def test_a_migration_survives_cancelling_and_resuming(contract):
    contract.tariff.revise(dearer(CATALOGS["mixed"], "small"))
    contract.subscription.migration = contract.migration_to(contract.tariff.plans["small"])
    contract.cancel(START)
    contract.subscription.resume()
    contract.pass_time(START + 31 * DAY)

    assert contract.fees == [1_800, 1_980]


def test_cancelling_comes_before_a_later_date(contract):
    contract.subscription.cancel_at = datetime(2028, 3, 1, tzinfo=UTC)
    contract.cancel(START)
    contract.pass_time(START + 365 * DAY)

    assert contract.fees == [1_800]


def test_an_upgrade_credits_the_discount_billed_and_debits_the_one_in_force(contract):
    contract.subscription.discounts.append(Discount(50, START + DAY))
    upgrade(contract, day=15)

    assert contract.fees == [1_800, -900, 1_200]


@pytest.mark.parametrize(
    ("facts", "grace", "is_overdue"),
    [
        ({}, 7 * DAY, True),
        ({}, 10 * DAY, False),
        ({"subscription_has_paid": False}, 10 * DAY, True),
        ({"due_at": START + 5 * DAY}, 7 * DAY, False),
        ({"is_being_debited": True}, 7 * DAY, False),
        ({"is_being_debited": True, "subscription_has_paid": False}, 10 * DAY, True),
        ({}, None, False),
        ({"has_retry_ahead": False}, None, True),
        ({"subscription_has_ended": True}, None, True),
    ],
)
def test_whether_an_invoice_is_overdue_after_nine_days(facts, grace, is_overdue):
    assert Debt("in_1", 11_000, START, **facts).is_overdue(START + 9 * DAY, grace) == is_overdue


def test_a_debt_stops_overage_and_not_the_allowance(contract):
    balances = Balances(contract)
    balances.is_overdue = True

    assert [balances.use("units", 50, START), balances.use("units", 1, START)] == [(50, 0, 0), UNPAID_INVOICE]


def test_free_time_opens_a_window_with_overage(contract):
    balances = Balances(contract)
    balances.use("units", 150, START)
    contract.subscription.begin_free_time(START + DAY, START + 20 * DAY)
    contract.pass_time(START + DAY)

    assert balances.use("units", 150, START + DAY) == (50, 0, 100)
    assert balances.overage_cents() == 2_200


@pytest.mark.parametrize(
    ("used_since", "late", "cents", "on_time"), [(100, 30, 0, 0), (400, 30, 75, 75), (380, 60, 100, 75 + 110)]
)
def test_a_late_event_costs_no_more_than_on_time(contract, used_since, late, cents, on_time):
    balances = Balances(contract)
    upgrade(contract, day=10)
    balances.use("units", used_since, START + 10 * DAY)
    balances.use("units", late, START + 9 * DAY)

    assert balances.overage_cents() == cents
    assert balances.costs_beside_on_time() == [(cents, on_time)]
