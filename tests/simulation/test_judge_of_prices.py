"""The judge on wallets, tiers and seats, with figures worked out beforehand. September has 30 days."""

from datetime import UTC, datetime
from fractions import Fraction

from simulation.catalogs import CATALOGS
from simulation.judge.arithmetic import DAY, HOUR
from simulation.judge.balances import PAST_A_LIMIT, Balances, Hold
from simulation.judge.contract import Contract
from simulation.judge.packs import Pack
from simulation.judge.tariff import Offer, Tariff
from simulation.judge.top_ups import StandingOrder

START = datetime(2027, 9, 1, tzinfo=UTC)


def subscriber(catalog, plan, currency=None, **addons):
    contract = Contract(Tariff(CATALOGS[catalog], currency))
    contract.check_out(Offer(contract.tariff.plans[plan], "monthly", addons), START)
    contract.pass_time(START)
    return Balances(contract)


def on_day(balances, day):
    balances.contract.pass_time(START + day * DAY)
    return START + day * DAY


def test_each_tier_has_its_price_in_the_accounts_currency_and_a_limit_is_a_wall():
    balances = subscriber("tiers", "metered", "gbp")

    assert balances.use("deep_search", 281, START) == (60, 0, 643)
    assert balances.overage_cents() == 90 * 10 + 3_375 + 567
    assert balances.use("searches", 798, START) == PAST_A_LIMIT


def test_a_subject_adds_its_rise_and_a_started_block_can_be_finished_under_any_cap():
    balances = subscriber("tiers", "metered")
    balances.use("connections", 11, START, subject="ann")
    balances.spend_cap = 0

    assert balances.use("connections", 40, START, subject="ann", enforce=False) == (0, 0, 24)
    assert balances.overage_cents() == 400


def test_a_prorated_upgrade_gives_a_share_of_the_allowance_and_of_the_included_spend():
    balances = subscriber("tiers", "metered")
    business = Offer(balances.tariff.plans["business"], "monthly")
    balances.contract.ask_for(business, on_day(balances, 24), card_works=True)

    assert balances.use("searches", 1_188, on_day(balances, 24)) == (60 + 128, 0, 1_000)
    assert balances.overage_cents() == 2_000 - 500


def test_unused_units_are_carried_up_to_the_bound_and_cannot_be_spent_twice():
    balances = subscriber("wallet", "hobby")
    balances.use("image", 100, START)
    later = on_day(balances, 31)

    assert balances.use("balance", 15, later) == (15, 0, 0)
    assert balances.use("balance", 6, START + DAY, enforce=False) == (1, 0, 0)
    assert balances.allowance_left("balance", on_day(balances, 200)) == 10 + 25


def test_held_units_are_gone_until_the_hold_lapses_and_call_for_a_top_up():
    balances = subscriber("wallet", "hobby")
    balances.packs["cs_1"] = Pack(balances.tariff, "top_up", START, quantity=5)
    balances.holds["hold_1"] = Hold("image", Fraction(14), START, None, START + HOUR)
    order = StandingOrder("top_up", 20, 2_000, "balance", below=2, monthly_cap_cents=3_000)

    assert balances.use("image", 26, START) == "limit_exceeded"
    assert order.is_due(balances, START)
    order.succeed(START)
    assert not order.is_due(balances, START)
    assert balances.use("image", 300, on_day(balances, 1)) == (10, 2, 0)


def test_a_released_seat_is_paid_for_until_the_renewal_and_a_bundle_is_credited():
    balances = subscriber("seats", "team", seat=0, bundle=2, sso=0)
    subscription = balances.contract.subscription
    subscription.follow("members", {"members": 5}, on_day(balances, 10), is_release=False)
    subscription.follow("members", {"members": 3}, on_day(balances, 15), is_release=True)
    subscription.choose_quantity("bundle", 0, on_day(balances, 15))
    on_day(balances, 30)

    assert list(filter(None, subscription.fees)) == [3_100, 1_050, 2_470, -525, 3_100, 1_235]
