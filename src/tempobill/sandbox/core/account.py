"""One Stripe account's records at one moment: what every rule in `model` is handed."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson
import stripe

from tempobill.sandbox.core.clock import Clock
from tempobill.sandbox.core.errors import ApiError, no_such
from tempobill.sandbox.core.outbox import Outbox
from tempobill.sandbox.core.shapes import show
from tempobill.sandbox.core.store import Obj, Store, owner_of

API_VERSION: str = stripe.api_version

UPDATE_EVENTS = {
    "customer": "customer.updated",
    "price": "price.updated",
    "product": "product.updated",
    "subscription": "customer.subscription.updated",
    "subscription_schedule": "subscription_schedule.updated",
}


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"


def set_timer(obj: Obj, name: str, at: int | None) -> None:
    """Sets, moves or (with None) clears a timer. `model.timers` says what each name does."""
    timers = obj.setdefault("_timers", {})
    if at is None:
        timers.pop(name, None)
    else:
        timers[name] = at


def merged_metadata(present: dict[str, str], params: Obj) -> dict[str, str]:
    """An empty value removes its key, and an empty `metadata` removes them all."""
    given = params.get("metadata", {})
    return {} if given is None else {key: value for key, value in (present | given).items() if value}


def edit(obj: Obj, params: Obj, *names: str) -> Obj:
    """Copies `metadata`, and the named parameters that were given, onto the object."""
    obj.update({name: params[name] for name in names if name in params})
    obj["metadata"] = merged_metadata(obj.get("metadata", {}), params)
    return obj


class Account:
    def __init__(self, folder: Path, url: str, frozen_at: int | None, webhook_url: str | None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.url = url.rstrip("/")
        self.webhook_url = webhook_url
        self.clock = Clock(folder / "clock.json", frozen_at)
        self.store = Store(folder / "sandbox.sqlite")
        self.outbox = Outbox(self.store.db)
        self.now = self.clock.now()

    @contextmanager
    def transaction(self, *, at: int | None = None, keep: bool = True) -> Iterator[None]:
        """All of it happens, at one instant, or none of it. Never await inside one."""
        self.now = self.clock.now() if at is None else at
        with self.store.transaction(keep=keep):
            yield
            self._announce_updates()

    @property
    def settings(self) -> Obj:
        """What the controls have chosen, where that must outlive a restart."""
        return self.store.find("settings", "settings") or self.create(
            "settings", id="settings", webhook_mode="deliver", after_retries="cancel"
        )

    def create(self, kind: str, /, **fields: object) -> Obj:
        dated = {} if "_at" in fields else {"created": self.now}
        return self.store.add({"object": kind, **dated, **fields})

    def get(self, kind: str, id_: str, param: str | None = None) -> Obj:
        obj = self.store.find(kind, id_)
        if obj is None or obj.get("deleted"):
            raise no_such(kind, id_, param)
        return obj

    def get_even_deleted(self, kind: str, id_: str) -> Obj:
        return self.store.find(kind, id_) or self.get(kind, id_)

    def owned(self, kind: str, customer: str) -> list[Obj]:
        return list(self.store.select(kind, owner=customer, oldest_first=True))

    def keyed(self, kind: str, key: str) -> Obj | None:
        """The newest object with that `_key`."""
        return next(self.store.select(kind, keys=[key]), None)

    def claim_id(self, kind: str, params: Obj, prefix: str) -> str:
        """For the kinds whose id the caller may choose."""
        id_: str = params.get("id") or new_id(prefix)
        if self.store.find(kind, id_):
            raise ApiError(f"{kind.capitalize()} already exists.", code="resource_already_exists", param="id")
        return id_

    def emit(self, event_type: str, obj: Obj, previous: Obj | None = None) -> Obj:
        """Records an event with the object as it is now, and hands the object back."""
        data = {"object": show(self.store, obj)} | ({"previous_attributes": previous} if previous else {})
        event_id = new_id("evt")
        body = orjson.dumps(
            {
                "id": event_id,
                "object": "event",
                "api_version": API_VERSION,
                "created": self.now,
                "data": data,
                "livemode": False,
                "pending_webhooks": 1,
                "request": {"id": None, "idempotency_key": None},
                "type": event_type,
            }
        )
        mode = self.settings["webhook_mode"]
        self.create("event", id=event_id, body=body.decode(), dropped=mode == "drop", _key=event_type)
        if self.webhook_url and mode != "drop":
            self.outbox.add(event_id, owner_of(obj), body, held=mode == "hold")
        return obj

    def _announce_updates(self) -> None:
        for before, after in self.store.changed(list(UPDATE_EVENTS)):
            # An object's end has an event of its own.
            if after.get("deleted") or before.get("status") != after.get("status") == "canceled":
                continue
            shown = show(self.store, after)
            previous = {name: old for name, old in show(self.store, before).items() if old != shown[name]}
            if previous:
                self.emit(UPDATE_EVENTS[after["object"]], after, previous)
