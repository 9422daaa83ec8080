"""The SDK's client, with pacing, metrics, and idempotency keys that survive a retry."""

import asyncio
import hashlib
import itertools
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

import stripe

from tempobill.runtime import metrics
from tempobill.runtime.settings import Settings

API_VERSION = "2026-12-16.endive"
PAGE = 100

# Metadata keys on the objects that Tempobill makes.
ACCOUNT = "tempobill_account"
OPERATION = "tempobill_operation"
PURPOSE = "tempobill_purpose"
OVERAGE = "tempobill_overage"
PACK = "tempobill_pack"
QUANTITY = "tempobill_quantity"
ADDON = "tempobill_addon"
SEATS = "tempobill_seats"

Params = TypeVar("Params")
Created = TypeVar("Created")

stripe.enable_telemetry = False


class _Transport(stripe.HTTPXClient):
    def __init__(self, timeout: float, calls_per_second: float) -> None:
        super().__init__(timeout=timeout)
        self._spacing = 1 / calls_per_second if calls_per_second else 0
        self._next_slot = 0.0

    async def request_async(
        self, method: str, url: str, headers: Mapping[str, str], post_data: Any = None
    ) -> tuple[bytes, int, Mapping[str, str]]:
        if self._spacing:
            now = time.monotonic()
            slot = max(now, self._next_slot)
            self._next_slot = slot + self._spacing
            await asyncio.sleep(slot - now)
        metrics.STRIPE_CALLS.inc()
        try:
            answer = await super().request_async(method, url, headers, post_data)
        except stripe.APIConnectionError:
            metrics.STRIPE_ERRORS.labels("none").inc()
            raise
        if answer[1] >= 400:
            metrics.STRIPE_ERRORS.labels(str(answer[1])).inc()
        return answer


class Client:
    """Makes no retries of its own: Temporal retries the whole activity, which looks before it writes."""

    def __init__(self, settings: Settings, calls_per_second: float) -> None:
        assert settings.stripe_secret_key
        self._transport = _Transport(settings.stripe_timeout_seconds, calls_per_second)
        url = settings.stripe_url
        self._sdk = stripe.StripeClient(
            settings.stripe_secret_key.get_secret_value(),
            stripe_version=API_VERSION,
            http_client=self._transport,
            base_addresses={"api": url, "connect": url, "files": url, "meter_events": url} if url else {},
        )
        self.v1 = self._sdk.v1

    async def list_as_json(self, path: str, **params: Any) -> list[Any]:
        """Every page, for a caller that reads a few fields: building the SDK's objects costs far more than the call."""
        found: list[Any] = []
        while True:
            page = (await self._sdk.raw_request_async("get", path, limit=PAGE, **params)).data
            found += page["data"]
            if not page["has_more"]:
                return found
            params["starting_after"] = found[-1]["id"]

    async def close(self) -> None:
        await self._transport.close_async()  # type: ignore[no-untyped-call]


class Resource:
    """One part of the gateway."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._v1 = client.v1


async def write(
    intent: str, send: Callable[[Params, stripe.RequestOptions], Awaitable[Created]], params: Params
) -> Created:
    """Sends under a key derived from the intent. The caller has already looked for an earlier attempt's effect.

    Stripe replays an error for as long as it remembers the key, even once the cause is mended. So a replayed error
    moves on to the next key.
    """
    content = hashlib.sha256(repr((intent, params)).encode()).hexdigest()[:16]
    for generation in itertools.count():
        try:
            return await send(params, {"idempotency_key": f"{intent[:200]}/{content}/{generation}"})
        except stripe.StripeError as error:
            if (error.headers or {}).get("Idempotent-Replayed") != "true":
                raise
    raise AssertionError
