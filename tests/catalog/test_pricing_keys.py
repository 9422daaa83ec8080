"""Rates, add-ons, limits, packs and currencies, as people write them and get them wrong."""

from pathlib import Path

import pytest

from tempobill.billing.catalog.file import CatalogError, parse_catalog
from tempobill.billing.catalog.summary import summarize
from tests.support.in_memory import parse

TEXT = (Path(__file__).parent / "everything.toml").read_text(encoding="utf-8")
SEAT_PRICE = '{ monthly = { usd = "12", gbp = "10" } }'
LAST_TIER = '{ price = { usd = "0.011"'


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)


@pytest.mark.parametrize(
    ("old", "new", "key", "remedy"),
    [
        ('["gbp"]', '"gbp"', "currencies", 'currencies = ["gbp"]'),
        ('currencies = ["gbp"]', "", "plans.team.price.monthly.gbp", "Add it to `currencies`."),
        ('"prorated"', "true", "upgrade_allowance", "Use one of: full, prorated."),
        ('"unique"', '"distinct"', "meters.users.counts", 'Did you mean "unique"?'),
        ("deep =", "deep.in =", "meters.searches.events.deep", 'as in "deep.in" = "0.5"'),
        ("per = 1000", 'per = "1,000"', "plans.team.overage.searches.per", "A comma is ambiguous."),
        ("per = 1000", "per = 0", "plans.team.overage.searches.per", "Use 1 to"),
        ("per = 1000", "units = 1000", "plans.team.overage.searches.units", 'Did you mean "per"?'),
        ('"up"', "true", "plans.team.overage.searches.round", "Use one of: up."),
        ('round = "up"', 'mode = "volume"', "plans.team.overage.searches.mode", "always graduated"),
        ('usd = "2", gbp = "1.60"', 'usd = "2"', "plans.team.overage.searches.price.gbp", "is missing"),
        ('{ usd = "2", gbp = "1.60" }', '"2"', "plans.team.overage.searches.price", '{ usd = "10", gbp = "10" }'),
        ("users.tiers", "users", "plans.team.overage.users", "write users = { tiers = [{ up_to"),
        ("up_to", "to", "plans.team.overage.users.tiers[1].to", 'Did you mean "up_to"?'),
        (
            LAST_TIER,
            "{ up_to = inf," + LAST_TIER[1:],
            "plans.team.overage.users.tiers[2].up_to",
            "left out of the last",
        ),
        ('["searches"]', '["serches"]', "plans.team.usage_credit.meters", 'Did you mean "searches"?'),
        ('["searches"]', '["seats"]', "plans.team.usage_credit", "has no overage to pay for"),
        ('"5h"', "5", "plans.team.limits[1].per", 'or hours such as "5h"'),
        ("most = 50, ", "", "plans.team.limits[1].most", "such as: most = 100"),
        ('"subject"', '"user"', "plans.team.limits[1].each", 'Did you mean "subject"?'),
        ('meter = "searches"', 'meter = "seats"', "plans.team.limits[1].meter", "Use `included`"),
        ("{ searches = 20_000 }", "true", "plans.team.rollover", "Write rollover = { searches = 1000 }."),
        ("{ searches = 20_000 }", "{ seats = 1 }", "plans.team.rollover.seats", "resets monthly"),
        ("trial_days = 14", "", "plans.team.trial_card", "Add trial_days = 14"),
        (SEAT_PRICE, '{ usd = "12", gbp = "10" }', "plans.team.addons.seat.price", "{ monthly = { usd ="),
        (SEAT_PRICE, SEAT_PRICE.replace("month", "year"), "plans.team.addons.seat.price.monthly", "is sold monthly"),
        ("least = 1", "min = 1", "plans.team.addons.seat.min", 'Did you mean "least"?'),
        ("least = 1", "least = 5\nmost = 2", "plans.team.addons.seat.most", "Use 5 to"),
        ('follows = "seats"', 'follows = "users"', "plans.team.addons.seat.follows", 'resets = "never"'),
        ("seats = 1, searches = 500", "searches = 500", "plans.team.addons.seat.grants", "Add seats = 1."),
        ('"credit"', '"refund"', "plans.team.addons.seat.decrease", "Use one of: renewal, credit."),
        ("{ least = 5, most = 100 }", "10", "packs.top_up.quantity", "{ least = 5, most = 1000 }"),
        ('"signup"', '"signup"\nquantity = {}', "packs.welcome.quantity", "a pack that is given"),
        ("_days = 90", "_days = 90\nexpires_after_months = 3", "packs.welcome.expires_after_days", "Keep one."),
    ],
)
def test_a_mistake_is_told_first_with_its_key_and_the_right_form(old, new, key, remedy):
    with pytest.raises(CatalogError) as refused:
        parse(edited(old, new))
    first = refused.value.faults[0]
    assert first.key == key
    assert remedy in first.message


@pytest.mark.parametrize(
    ("old", "new"),
    [('gbp = "1.60"', "GBP = 1.6"), ('["gbp"]', '["GBP", "usd"]'), ('"5h"', '"5H"'), ("1000,", '"1_000",')],
)
def test_letter_case_and_quotes_make_no_difference(old, new):
    assert parse_catalog(edited(old, new).replace("\n", "\r\n").encode("utf-16"), "catalog.toml") == parse(TEXT)


def test_the_check_says_in_words_what_is_sold():
    summary = dict(summarize(parse(TEXT)))
    assert summary["Meters"][:2] == [
        "searches: counts units each month, from deep at 2.5",
        "users: counts distinct subjects each month",
    ]
    assert summary["Plan team"][1:] == [
        "Trial: 14 days, without a card",
        "Includes: 10000 searches, 10000 users, 0 seats",
        "Overage of searches: 2 per started 1000 (USD), or 1.6 per started 1000 (GBP)",
        "Overage of users: 0.012 up to 25000 then 0.011 (USD), or 0.01 up to 25000 then 0.009 (GBP)",
        "Included spend: 20.00 USD or 16.00 GBP a month, on searches",
        "Add-on seat: 12.00 USD or 10.00 GBP monthly each; grants 1 seats, 500 searches; at least 1; "
        "follows the seats in use; a decrease is credited",
        "Limit on searches: 50 per 5h for each subject",
        "Rolls over up to: 20000 searches",
    ]
    assert summary["Packs"] == [
        "top_up: 600 searches for 1.00 USD or 0.80 GBP; sold 5 to 100 at a time",
        "welcome: 50 searches given at sign-up; expires after 90 days",
    ]


def test_the_check_suggests_the_guards_that_overage_lacks():
    def guards(text):
        return dict(summarize(parse(text)))["Guards against a wrong bill"]

    assert [fact.split(",")[0] for fact in guards(TEXT)] == [
        "Consider most_per_event for searches",
        "Consider review_above",
    ]
    assert guards(
        'review_above = { usd = "90", gbp = "70" }\n' + edited("events =", "most_per_event = 9, events =")
    ) == [
        "One event of searches is at most 9",
        "A window's overage above 90.00 USD or 70.00 GBP waits for approval",
    ]


def test_the_check_warns_of_a_tier_that_lies_within_the_allowance():
    facts = dict(summarize(parse(edited("25_000", "5_000"))))["Plan team"]
    assert "the tier up to 5000 is never charged" in facts[5]
