from decimal import Decimal

import pytest
from pydantic import ValidationError

from tempobill.api.page import formats
from tempobill.api.page.branding import brand_of
from tempobill.runtime.settings import Settings


@pytest.mark.parametrize(
    ("cents", "currency", "written"),
    [
        (29_900, "eur", "€299.00"),
        (123_456_789, "usd", "$1,234,567.89"),
        (0, "gbp", "£0.00"),
        (-5_185, "eur", "\N{MINUS SIGN}€51.85"),
        (2_900, "jpy", "¥2,900"),
        (Decimal("0.05"), "eur", "€0.0005"),
        (Decimal("1.5"), "eur", "€0.015"),
        (Decimal("0.25"), "jpy", "¥0.25"),
        (Decimal("1e-10"), "usd", "$0.000000000001"),
        (1_050, "chf", "CHF\N{NO-BREAK SPACE}10.50"),
        # Stripe counts this one in hundredths, and Babel in whole units.
        (150_050, "all", "ALL\N{NO-BREAK SPACE}1,500.50"),
    ],
)
def test_money_has_its_currencys_decimals_and_every_digit_of_a_rate(cents, currency, written):
    assert formats.money(cents, currency) == written


def test_a_price_tag_drops_only_zero_decimals():
    assert [formats.price(cents, "usd") for cents in (2_900, 2_950)] == ["$29", "$29.50"]


def test_a_rounded_figure_never_hides_use():
    figures = [formats.rough_number(Decimal(units)) for units in ("1.234567", "0.000004", "0", "1e15")]
    assert figures == ["1.23", "0.000004", "0", "1,000,000,000,000,000"]


def test_features_read_as_words():
    given = {"has_api_access": True, "has_sso": False, "support": "email", "channels": ["web", "sms"], "projects": 1}
    assert formats.features(given) == ["API access", "Support: email", "Channels: web, sms", "Projects: 1"]


def test_a_brands_colour_is_checked_and_its_buttons_stay_readable():
    def styles(color):
        return brand_of(Settings(DATABASE_URL="postgresql://unused", mode="self_hosted", brand_color=color)).styles

    assert "--accent: #ffdd00; --chart: #ffdd00; --on-accent: #000" in styles("#FD0")
    assert "--on-accent: #fff" in styles("0f766e")
    with pytest.raises(ValidationError, match="hexadecimal"):
        styles("red; } body { display: none")
