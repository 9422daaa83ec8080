from decimal import Decimal

import pytest

from tempobill.billing.money import cost_in_cents, percentage, plain, show_money


@pytest.mark.parametrize(
    ("units", "cents_per_unit", "cents"),
    [
        ("1001", "1.5", 1_502),
        ("5", "0.5", 3),
        ("9", "0.05", 0),
        ("999999999999999", "0.500000000001", 500_000_000_000_999),
    ],
)
def test_a_cost_is_rounded_half_up_and_only_once(units, cents_per_unit, cents):
    assert cost_in_cents(Decimal(units), Decimal(cents_per_unit)) == cents


def test_money_is_shown_with_its_currencys_decimals():
    assert show_money(149_900, "eur") == "1,499.00 EUR"
    assert show_money(149_900, "jpy") == "149,900 JPY"


def test_a_plain_number_has_no_exponent_or_trailing_zeros():
    assert [plain(Decimal(typed)) for typed in ("1E+4", "1.50", "5E-7")] == ["10000", "1.5", "0.0000005"]


def test_a_percentage_has_one_decimal_whatever_the_whole():
    assert percentage(Decimal(123), Decimal(550)) == Decimal("22.4")
    assert percentage(Decimal(123), None) == 0
    assert percentage(Decimal(0), Decimal(0)) == 100
