"""What a dialect consists of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter

from tempobill.api.envelope import ErrorWording, native_wording
from tempobill.billing.catalog.plans import Catalog
from tempobill.runtime.settings import Settings

# By the words for it, such as "the meter `traces`".
Needs = Mapping[str, Callable[[Catalog], object]]


def meters(*keys: str) -> Needs:
    def has(key: str) -> Callable[[Catalog], bool]:
        return lambda catalog: key in catalog.meters

    return {f"the meter `{key}`": has(key) for key in keys}


@dataclass(frozen=True)
class Dialect:
    name: str
    router: APIRouter
    needs: Needs
    word_error: ErrorWording = native_wording
    # Settings that hold on its routes, whatever the installation's are.
    settings: Mapping[str, Any] = field(default_factory=dict)
    # A base path of its own, under which the native routes that it does not name are served too.
    base_path: str | None = None
    takes_cookie: bool = False

    def fault_in(self, catalog: Catalog) -> str | None:
        if lacking := [need for need, is_met in self.needs.items() if not is_met(catalog)]:
            return (
                f"TEMPOBILL_DIALECT={self.name} needs a catalogue with {', '.join(lacking)}. "
                f"`tempobill init {self.name}` writes one that fits."
            )
        return None

    def settings_from(self, installed: Settings) -> Settings:
        """Its clients send no URLs, so those that have no default lead back to the product."""
        app_url = installed.app_url
        ways_back = {
            "success_url": f"{app_url}/checkout/success?session_id={{CHECKOUT_SESSION_ID}}",
            "cancel_url": f"{app_url}/pricing?cancelled=1",
            "portal_return_url": app_url,
        }
        defaults = {name: url for name, url in ways_back.items() if app_url and not getattr(installed, name)}
        return installed.model_copy(update={**defaults, **self.settings})
