"""Pages and redirects, with the headers that keep the link private."""

import base64
import hashlib
from importlib.resources import files
from urllib.parse import urlsplit

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from starlette.responses import HTMLResponse, RedirectResponse, Response

from tempobill.api.page import formats
from tempobill.api.page.branding import brand_of
from tempobill.api.page.forms import issue_ticket
from tempobill.api.page.visit import Visit
from tempobill.runtime.settings import Settings, origin_of

_STYLES = files(__package__).joinpath("templates/page.css").read_text(encoding="utf-8")

_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(issue_ticket=issue_ticket, is_face_value=formats.is_face_value)
_TEMPLATES.filters.update(
    money=formats.money,
    price=formats.price,
    number=formats.number,
    rough_number=formats.rough_number,
    short_number=formats.short_number,
    day=formats.day,
    short_day=formats.short_day,
    day_and_time=formats.day_and_time,
    label=formats.label,
    features=formats.features,
    units=formats.units,
    major=formats.major,
    typed=formats.typed,
    rate_name=formats.rate_name,
    tier_range=formats.tier_range,
    block=formats.block,
    limit_period=formats.limit_period,
    sold_by=formats.sold_by,
)


def security_headers(settings: Settings) -> dict[str, str]:
    stripe = origin_of(settings.stripe_url) if settings.stripe_url else "https://*.stripe.com"
    styles_hash = base64.b64encode(hashlib.sha256(_styles(settings).encode()).digest()).decode()
    images = f"data: {origin_of(settings.logo_url)}" if settings.logo_url else "data:"
    return {
        "Content-Security-Policy": (
            f"default-src 'none'; style-src 'sha256-{styles_hash}'; img-src {images}; "
            f"form-action 'self' {stripe}; base-uri 'none'; frame-ancestors 'none'"
        ),
        # Never the path, which holds the token. `no-referrer` would also blank the Origin of our own forms.
        "Referrer-Policy": "strict-origin",
        "X-Frame-Options": "DENY",
        "X-Robots-Tag": "noindex",
    }


def render(template: str, visit: Visit, /, **context: object) -> Response:
    return render_for(visit.services.settings, template, 200, visit=visit, **context)


def render_for(settings: Settings, template: str, status: int, /, **context: object) -> Response:
    page = _TEMPLATES.get_template(template)
    return HTMLResponse(page.render(styles=Markup(_styles(settings)), brand=brand_of(settings), **context), status)


def _styles(settings: Settings) -> str:
    return _STYLES + brand_of(settings).styles


def redirect(url: str) -> Response:
    return RedirectResponse(url, 303)


def hand_over(visit: Visit, url: str) -> Response:
    """Answers a form by going to Stripe.

    `form-action` also governs a form's redirect, and cannot list a custom domain that only Stripe knows of.
    There, a page that moves on by itself takes the redirect's place.
    """
    sandbox_url, parts = visit.services.settings.stripe_url, urlsplit(url)
    is_stripes = parts.scheme == "https" and parts.netloc.endswith(".stripe.com")
    is_listed = origin_of(url) == origin_of(sandbox_url) if sandbox_url else is_stripes
    if is_listed:
        return redirect(url)
    response = render("leaving.html", visit, url=url)
    response.headers["Refresh"] = f"0; url={url}"
    return response
