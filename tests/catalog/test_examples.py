from decimal import Decimal

import pytest

from tempobill.billing.catalog.plans import Compute
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import InvalidPack, InvalidPlan
from tests.support.in_memory import EXAMPLES, example, unit_prices


def test_operations_share_one_allowance_at_two_rates():
    catalog = example("operations").catalog
    assert (catalog.currency, catalog.overage_billing, catalog.downgrades) == ("eur", "meter", "refuse")
    assert catalog.plans_on_sale == ["pro", "business"]
    business = catalog.plans["business"].deal
    assert business.prices == {"monthly": 69_900}
    assert business.included == {"operations": 100_000, "seats": None}
    assert unit_prices(business) == {"operations": 3, "case_run": Decimal("1.5")}
    assert [catalog.meter_for(event).key for event in ("chat", "operations")] == ["operations", "operations"]
    assert catalog.meter_for("notarize") is None


def test_credits_have_expiring_packs_and_a_compute_budget():
    catalog = example("credits").catalog
    assert catalog.compute == Compute(tokens="tokens", cost="cost_usd", warn_at_percent=80, throttle_at_percent=95)
    assert catalog.plans["free"].deal.included["cost_usd"] == Decimal("0.5")
    assert catalog.plans["growth"].deal.prices == {"monthly": 7_900, "yearly": 79_000}
    pack = catalog.pack_named("PRO")
    assert (pack.price_cents, pack.expires_after_months) == (2_900, 3)
    assert pack.grants == {"agent_run": 200, "tokens": 50_000}


def test_identities_have_trials_a_grace_period_and_no_overage():
    catalog = example("identities").catalog
    assert catalog.grace_days == 7
    assert [plan.trial_days for plan in catalog.plans.values()] == [0, 7, 7, 0, 0]
    assert not any(plan.deal.rates for plan in catalog.plans.values())


def test_agents_find_a_machine_size_by_alias():
    catalog = example("agents").catalog
    plan = catalog.plan_named(" Scale ")
    assert (plan.key, plan.resources) == ("label", {"memory": "8g", "cpus": "4"})
    assert (catalog.meters["units"].resets, catalog.meters["units"].byok_exempt) == ("daily", True)
    assert catalog.pack_named("200").expires_after_months is None


def test_traces_cost_fractions_of_a_cent():
    plans = example("traces").catalog.plans
    rates = [plans[key].deal.rates["traces"].cents_per_unit for key in ("scale", "governance", "enterprise")]
    assert rates == [Decimal("0.3"), Decimal("0.1"), Decimal("0.05")]
    assert plans["enterprise"].deal.prices["yearly"] == 1_499_000


def test_an_unknown_plan_or_pack_is_answered_with_the_valid_ones():
    catalog = example("credits").catalog
    with pytest.raises(InvalidPlan, match="Valid plans: free, pro, growth"):
        catalog.plan_named("platinum")
    with pytest.raises(InvalidPack, match="Valid packs: starter, pro, enterprise"):
        catalog.pack_named("jumbo")


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_price_book_keeps_its_figures_and_ranks_as_json(name):
    book = example(name)
    restored = PriceBook.model_validate_json(book.model_dump_json())
    assert restored == book
    assert list(restored.catalog.plans) == list(book.catalog.plans)
