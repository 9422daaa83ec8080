"""The product's own name, logo, colour and support link."""

from typing import NamedTuple

from tempobill.runtime.settings import Settings

# Above this relative luminance, black text has more contrast than white.
_LIGHT = 0.18


class Brand(NamedTuple):
    name: str | None
    logo_url: str | None
    support_url: str | None
    # Follows the page's own styles.
    styles: str


def brand_of(settings: Settings) -> Brand:
    styles = _styles(settings.brand_color) if settings.brand_color else ""
    return Brand(settings.product_name, settings.logo_url, settings.support_url, styles)


def _styles(color: str) -> str:
    """Links keep the colour's hue and not its lightness, so that any colour can be read in both schemes."""
    return (
        f":root {{ --accent: {color}; --chart: {color}; --on-accent: {'#000' if _is_light(color) else '#fff'};"
        f" --accent-light: color-mix(in srgb, {color} 50%, var(--card));"
        f" --accent-text: light-dark(oklch(from {color} 0.45 c h), oklch(from {color} 0.8 c h)); }}"
    )


def _is_light(color: str) -> bool:
    red, green, blue = ((part / 255) ** 2.2 for part in bytes.fromhex(color[1:]))
    return bool(0.2126 * red + 0.7152 * green + 0.0722 * blue > _LIGHT)
