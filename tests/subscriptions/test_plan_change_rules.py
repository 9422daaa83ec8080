import pytest

from tempobill.billing import problems
from tempobill.billing.catalog.price_book import Offer
from tempobill.billing.subscriptions.account import Account, Trial
from tempobill.billing.subscriptions.plan_changes import (
    Downgrade,
    NewCheckout,
    Upgrade,
    decide_assignment,
    decide_change,
    decide_migration,
    offer_on_sale,
    split_plan_id,
)
from tempobill.billing.subscriptions.subscription import Item, Subscription
from tests.support.in_memory import applied, at, example, example_text

NOW = at("04-10T12:00")
NEWCOMER = Account("acme")


def subscriber(plan, interval="monthly", **changes):
    facts = {
        "id": "sub_1",
        "customer_id": "cus_1",
        "status": "active",
        "items": (Item(id="si_1", price_id=f"price_{plan}_1_{interval}", interval=interval),),
        **dict.fromkeys(("created_at", "anchor", "period_start"), at("04-01")),
        "period_end": at("05-01") if interval == "monthly" else at("04-01").replace(year=2028),
    }
    return Account("acme", subscription=Subscription(**facts | changes))


def ask(catalog, account, plan, interval="monthly", **options):
    book = example(catalog)
    return decide_change(account, offer_on_sale(book, plan, interval), book, NOW, **options)


def offer(plan, interval="monthly", version=1):
    return Offer(plan=plan, version=version, interval=interval)


def test_a_newcomer_goes_to_checkout_with_one_trial_ever():
    assert ask("identities", NEWCOMER, "starter") == NewCheckout(offer=offer("starter"), trial_days=7)
    tried = Account("acme", trial=Trial(subscription_id="sub_1", status="expired", started_at=at("01-01")))
    assert ask("identities", tried, "growth").trial_days == 0


@pytest.mark.parametrize("ending", [{"status": "canceled"}, {"cancel_at": NOW}])
def test_after_a_subscription_ends_the_same_plan_is_a_new_checkout(ending):
    assert ask("traces", subscriber("scale", **ending), "scale") == NewCheckout(offer=offer("scale"), trial_days=0)


@pytest.mark.parametrize(
    ("plan", "interval", "resets_anchor"),
    [("governance", "monthly", False), ("scale", "yearly", True), ("governance", "yearly", True)],
)
def test_a_change_that_lowers_neither_rank_nor_interval_is_an_upgrade(plan, interval, resets_anchor):
    assert ask("traces", subscriber("scale"), plan, interval) == Upgrade(
        offer=offer(plan, interval), proration_date=NOW, resets_anchor=resets_anchor, ends_trial=False
    )


@pytest.mark.parametrize(
    ("current", "target", "day"),
    [
        (("governance", "monthly"), ("scale", "monthly"), "2027-05-01"),
        (("governance", "monthly"), ("scale", "yearly"), "2027-05-01"),
        (("scale", "yearly"), ("enterprise", "monthly"), "2028-04-01"),
    ],
)
def test_any_other_change_waits_for_the_periods_end(current, target, day):
    change = ask("traces", subscriber(*current), *target)
    assert (change.kind, change.offer, change.at.date().isoformat()) == ("scheduled", offer(*target), day)


def test_a_trial_goes_on_only_into_a_plan_that_offers_one():
    trialing = subscriber("starter", status="trialing")
    assert [ask("identities", trialing, plan).ends_trial for plan in ("growth", "pro")] == [False, True]


@pytest.mark.parametrize(
    ("account", "problem"),
    [
        (subscriber("pro"), problems.AlreadyOnPlan),
        (subscriber("business"), problems.DowngradeNotSupported),
        (subscriber("business", status="past_due"), problems.SubscriptionPastDue),
        (subscriber("business", awaits_first_payment=True), problems.SubscriptionPastDue),
        (Account("acme", parked_reason="An unknown price."), problems.AccountParked),
    ],
)
def test_a_change_that_cannot_be_made_says_why(account, problem):
    with pytest.raises(problem):
        ask("operations", account, "pro")


@pytest.mark.parametrize(
    ("plan", "interval", "message"),
    [
        ("platinum", "monthly", "There is no plan 'platinum'. Valid plans: pro, business."),
        ("enterprise", "monthly", "The enterprise plan cannot be bought. Valid plans: pro, business."),
        ("pro", "yearly", "The pro plan is not sold yearly. Valid plans: none."),
    ],
)
def test_only_what_has_a_price_can_be_bought(plan, interval, message):
    with pytest.raises(problems.InvalidPlan, match=message):
        ask("operations", NEWCOMER, plan, interval)


def test_a_previews_proration_date_holds_for_an_hour():
    account = subscriber("pro")
    assert ask("operations", account, "business", proration_date=at("04-10T11:00")).proration_date == at("04-10T11:00")
    for quoted in ("04-10T10:59:59", "04-10T12:00:01"):
        with pytest.raises(problems.InvalidRequest, match="proration_date"):
            ask("operations", account, "business", proration_date=at(quoted))


def test_a_plan_id_may_carry_its_interval():
    catalog = example("agents").catalog
    assert split_plan_id("scale_annual", catalog) == ("scale", "yearly")
    assert split_plan_id("white_glove", catalog) == ("white_glove", None)


def test_migration_moves_a_subscriber_to_the_new_price_at_renewal_unless_they_are_leaving():
    before = example("operations")
    after = applied(example_text("operations").replace("299.00", "349.00"), before)
    assert decide_migration(subscriber("pro"), before, NOW) is None
    assert decide_migration(subscriber("pro"), after, NOW) == Downgrade(offer=offer("pro", version=2), at=at("05-01"))
    assert decide_migration(subscriber("pro", cancel_at=at("05-01")), after, NOW) is None


def test_an_assigned_plan_has_its_overrides_until_it_ends():
    book = example("operations")
    timeline = decide_assignment(NEWCOMER, "enterprise", {"seats": 40}, at("06-01"), book, NOW)
    assert book.limits(timeline.term_at(NOW)) == {"operations": None, "seats": 40}
    assert book.limits(timeline.term_at(at("06-01"))) == {"operations": 100, "seats": 3}
    assert timeline.window_at(NOW) == (0, at("04-01"), at("05-01"))


def test_an_account_that_pays_cannot_be_assigned_another_plan():
    with pytest.raises(problems.AlreadySubscribed, match="pays for the pro plan"):
        decide_assignment(subscriber("pro"), "enterprise", {}, None, example("operations"), NOW)
