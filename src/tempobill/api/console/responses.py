"""The console's pages, with the billing page's styles and a policy that allows no script."""

import base64
import hashlib
from decimal import Decimal
from importlib.resources import files
from typing import Any

import orjson
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from starlette.responses import HTMLResponse, Response

from tempobill.api import page
from tempobill.api.console.staff import Person, link
from tempobill.api.page import formats
from tempobill.billing.money import to_minor

_SHEETS = (files(page).joinpath("templates/page.css"), files(__package__).joinpath("templates/console.css"))
_STYLES = "".join(sheet.read_text(encoding="utf-8") for sheet in _SHEETS)
_STYLES_HASH = base64.b64encode(hashlib.sha256(_STYLES.encode()).digest()).decode()

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; style-src 'sha256-{_STYLES_HASH}'; img-src data:; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    # Never the query, which names customers.
    "Referrer-Policy": "strict-origin",
    "X-Frame-Options": "DENY",
    "X-Robots-Tag": "noindex",
}


def _unit_price(major: Decimal, currency: str) -> str:
    return formats.money(to_minor(major, currency), currency)


def _detail(value: Any) -> str:
    """A value from the audit trail, or from an event's properties."""
    return value if isinstance(value, str) else orjson.dumps(value, default=str).decode()


_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(styles=Markup(_STYLES), link=link)
_TEMPLATES.filters.update(
    money=formats.money,
    unit_price=_unit_price,
    number=formats.number,
    short_number=formats.short_number,
    day=formats.day,
    short_day=formats.short_day,
    label=formats.label,
    detail=_detail,
)


def render(template: str, person: Person | None, status: int = 200, /, **context: object) -> Response:
    return HTMLResponse(_TEMPLATES.get_template(template).render(person=person, **context), status)
