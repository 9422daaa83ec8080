"""The catalogue as people type and save it."""

import codecs
import unicodedata
from decimal import Decimal

import pytest

from tempobill.billing.catalog.file import CatalogError, parse_catalog
from tests.support.in_memory import EXAMPLES, example, example_text, parse, unit_prices

SMALL = """\
currency = "eur"
default_plan = "free"

[meters]
calls = { resets = "monthly" }
seats = { resets = "never" }

[plans.free]
included = { calls = 10, seats = 1 }

[plans.pro]
name = "Équipe"
price = { monthly = "19.99" }
included = { calls = 500, seats = "unlimited" }
overage = { calls = "0.05" }

[packs.boost]
price = "9"
grants = { calls = 50 }
"""

SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
}


def edited(*replacements):
    text = SMALL
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def faults_in(content):
    with pytest.raises(CatalogError) as refused:
        parse_catalog(content.encode() if isinstance(content, str) else content, "catalog.toml")
    return str(refused.value).splitlines()


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_how_the_file_was_saved_makes_no_difference(save):
    assert parse_catalog(save(SMALL), "catalog.toml").plans["pro"].name == "Équipe"
    for name in EXAMPLES:
        assert parse_catalog(save(example_text(name)), name) == example(name).catalog


@pytest.mark.parametrize(("name", "encoding"), [("Équipe", "cp1252"), ("Команда", "cp1251"), ("团队", "gbk")])
def test_a_legacy_code_page_is_not_guessed(name, encoding):
    assert faults_in(edited(("Équipe", name)).encode(encoding)) == [
        "catalog.toml: line 12: holds a character in an unknown encoding. Save the file as UTF-8."
    ]


@pytest.mark.parametrize("typed", ['"19.99"', "19.99", "'19.99'", '" 19.99 "', '"19.9900"'])
def test_19_99_is_1999_however_it_is_typed(typed):
    assert parse(edited(('"19.99"', typed))).plans["pro"].deal.prices == {"monthly": 1_999}


@pytest.mark.parametrize(
    "replacement",
    [
        ('"eur"', '"EUR"'),
        ('"free"', '"Free"'),
        ('"monthly"', '"Monthly"'),
        ('"unlimited"', '"Unlimited"'),
        ('"0.05"', "0.05"),
        ('"9"', "9"),
        ("500", '"500"'),
    ],
)
def test_letter_case_and_quotes_around_numbers_make_no_difference(replacement):
    assert parse(edited(replacement)) == parse(SMALL)


def test_a_plan_with_an_accented_key_is_found_however_the_accent_is_encoded():
    catalog = parse(edited(("plans.pro", 'plans."équipe"')))
    assert catalog.plan_named("E\u0301QUIPE").key == "équipe"


def test_of_two_meters_that_differ_in_case_the_one_typed_is_meant():
    text = SMALL.replace("seats", "Calls").replace("[meters]", 'credits_meter = "Calls"\n[meters]')
    assert parse(text).credits_meter == "Calls"


def test_features_become_plain_json():
    plan = parse(edited(('name = "Équipe"', "features = { uptime = 99.9, since = 2027-04-01 }"))).plans["pro"]
    assert (plan.name, plan.features) == ("pro", {"uptime": 99.9, "since": "2027-04-01"})


@pytest.mark.parametrize("typed", ['["price_a", "price_b"]', '{ monthly = "price_a", yearly = ["price_b"] }'])
def test_existing_stripe_prices_are_listed_plainly_or_by_interval(typed):
    plan = parse(edited(('name = "Équipe"', f"stripe_prices = {typed}"))).plans["pro"]
    assert plan.stripe_prices == ("price_a", "price_b")


def test_a_plan_for_imported_subscribers_has_overage_without_being_on_sale():
    catalog = parse(edited(('price = { monthly = "19.99" }', 'stripe_prices = ["price_old"]')))
    assert (catalog.plans_on_sale, unit_prices(catalog.plans["pro"].deal)) == ([], {"calls": 5})
    [fault] = faults_in(edited(('price = { monthly = "19.99" }', "")))
    assert fault.startswith("catalog.toml: plans.pro.overage: needs a plan that is paid for.")


def test_yen_have_no_decimals_but_a_rate_may():
    deal = parse(edited(('"eur"', '"JPY"'), ('"19.99"', "2980"))).plans["pro"].deal
    assert (deal.prices, unit_prices(deal)) == ({"monthly": 2_980}, {"calls": Decimal("0.05")})
    assert faults_in(edited(('"eur"', '"jpy"'))) == [
        "catalog.toml: plans.pro.price.monthly: 19.99 has too many decimals. Use a whole number."
    ]


@pytest.mark.parametrize(
    ("old", "new", "key", "remedy"),
    [
        ('"19.99"', '"19,99"', "plans.pro.price.monthly", "A comma is ambiguous. Write digits and a point"),
        ('"19.99"', "19,99", "line 13", "A comma in a number is ambiguous. Write 1999 or 19.99."),
        ('"19.99"', "19.999", "plans.pro.price.monthly", "too many decimals. Use at most 2."),
        ('"19.99"', '"1.000"', "plans.pro.price.monthly", "too many decimals. Use at most 2."),
        ('"19.99"', '"€19.99"', "plans.pro.price.monthly", "Write digits and a point"),
        ('"19.99"', "-1", "plans.pro.price.monthly", "Use 0.00 to 999999.99."),
        ('"9"', "0", "packs.boost.price", "Use 0.01 to 999999.99."),
        ('"19.99"', "nan", "plans.pro.price.monthly", "is not a number"),
        ('"19.99"', "\u201c19.99\u201d", "line 13", "Replace the curly quotes"),
        ('{ monthly = "19.99" }', '"19.99"', "plans.pro.price", 'Write price = { monthly = "19.99" }.'),
        ("{ monthly", "{ montly", "plans.pro.price.montly", 'Did you mean "monthly"?'),
        ("overage", "overgae", "plans.pro.overgae", 'Did you mean "overage"?'),
        ('calls = "0.05"', 'cals = "0.05"', "plans.pro.overage.cals", 'Did you mean "calls"?'),
        ('calls = "0.05"', 'seats = "5"', "plans.pro.overage.seats", "Remove the rate."),
        ("500", "1.000", "plans.pro.included.calls", "Use a whole number."),
        ("500", "-1", "plans.pro.included.calls", "out of range"),
        (", seats = 1", "", "plans.free.included.seats", 'seats = 0, or seats = "unlimited"'),
        ('"monthly"', '"weekly"', "meters.calls.resets", "Use one of: monthly, daily, never."),
        ("[meters]", 'free_events = ["calls"]\n[meters]', "meters", 'the event "calls" is used 2 times'),
        ('"never"', '"never", byok_exempt = "yes"', "meters.seats.byok_exempt", "true or false"),
        ('name = "Équipe"', 'aliases = ["Free"]', "plans", 'the name "free" is used 2 times'),
        ('"free"', '"pro"', "default_plan", "Name a plan without one."),
        ("[plans.free]", "[plans.free]\ntrial_days = 7", "plans.free.trial_days", "Add a price, or remove it."),
        ("[plans.pro]", "[plans.free]", "line 11", "It repeats a key or a heading. Keep one."),
        ("calls = 50 }", "seats = 5 }", "packs.boost.grants.seats", "a pack cannot top it up"),
        ("calls = 50 }", "calls = 0 }", "packs.boost.grants.calls", "Use 1 to"),
        ("currency = ", "currency =\u00a0", "line 1", "non-breaking space"),
        ("currency", "```toml\ncurrency", "line 1", "Remove the Markdown fence."),
        ('"eur"', '"euro"', "currency", "three-letter code"),
        ('"eur"', '"kwd"', "currency", "KWD is not supported: it has three decimals"),
        ('"eur"', '"ISK"', "currency", "ISK is not supported: Stripe takes it only in multiples of 100"),
    ],
)
def test_a_fault_is_told_with_file_key_and_remedy(old, new, key, remedy):
    [fault] = faults_in(edited((old, new)))
    assert fault.startswith(f"catalog.toml: {key}: ")
    assert remedy in fault


def test_every_fault_is_reported_at_once():
    text = edited(('"eur"', '"kwd"'), ('"19.99"', '"19,99"'), ("overage", "overgae"), ('"9"', "9.001"))
    keys = [fault.split(": ")[1] for fault in faults_in(text)]
    assert keys == ["currency", "plans.pro.overgae", "plans.pro.price.monthly", "packs.boost.price"]


def test_an_empty_file_is_told_what_a_catalogue_needs():
    assert [fault.split(": ")[1] for fault in faults_in("")] == ["currency", "meters", "plans", "default_plan"]
