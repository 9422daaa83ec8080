"""The client for asyncio. sync_client.py is generated from this file."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any, Literal, Self, Unpack, cast
from uuid import UUID

import httpx

from tempobill_client import types, wire
from tempobill_client.batching import AsyncBatcher
from tempobill_client.concurrency import AsyncLocal, async_finish
from tempobill_client.errors import TempobillError, Unavailable
from tempobill_client.usage import Checked, Decision, Hold, Quantity, allowed_anyway, exact

_MOST_EVENTS_TO_SETTLE = 100


class AsyncTempobill:
    """Make one, and share it. `url` and `api_key` default to BILLING_URL and BILLING_KEY, read at the first call.

    A call is retried for `deadline` seconds. After that, `when_unreachable` decides whether `use`, `check` and `hold`
    raise `Unavailable`, or allow the work.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        deadline: float = 15,
        when_unreachable: Literal["refuse", "allow"] = "refuse",
    ) -> None:
        if when_unreachable not in ("refuse", "allow"):
            raise ValueError('when_unreachable must be "refuse" or "allow".')
        self.deadline = deadline
        self.when_unreachable = when_unreachable
        self._http = AsyncLocal(lambda: httpx.AsyncClient(**wire.connection(url, api_key)))
        self._batcher = AsyncLocal(lambda: AsyncBatcher(self._send_batch))

    def account(self, account_id: str | int | UUID, *, project: str | None = None) -> "AsyncAccount":
        """Makes no request. `project` labels the usage that goes through it."""
        if not isinstance(account_id, str | int | UUID):
            raise TypeError(f"An account's id is a string, an integer or a UUID, not {type(account_id).__name__}.")
        return AsyncAccount(self, str(account_id), project)

    async def plans(self) -> types.Plans:
        return cast(types.Plans, await self.request("GET", "/plans"))

    async def request(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        *,
        query: Mapping[str, Any] | None = None,
        idempotency_key: str | None = None,
        project: str | None = None,
    ) -> Any:
        """Any route, with retries under one key."""
        content = None if body is None else wire.encode(body)
        headers = wire.headers(None if method == "GET" else idempotency_key or wire.new_key(), project)
        return await self._retrying(lambda timeout: self._send(method, path, content, headers, timeout, query))

    async def aclose(self) -> None:
        if http := self._http.pop():
            await http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _decide(self, event: Mapping[str, Any], project: str | None) -> Any:
        encoded = wire.encode(event)
        return await self._retrying(lambda timeout: self._batcher.get().decide(encoded, project, timeout))

    async def _retrying(self, attempt: Callable[[float], Awaitable[Any]]) -> Any:
        deadline = wire.Deadline(self.deadline)
        while True:
            try:
                return await attempt(deadline.attempt_seconds)
            except TempobillError as error:
                if (pause := deadline.pause_after(error)) is None:
                    raise
            await asyncio.sleep(pause)

    async def _send_batch(self, body: bytes, project: str | None) -> Any:
        timeout = min(self.deadline, wire.LONGEST_ATTEMPT_SECONDS)
        return await self._send("POST", "/usage/batch", body, wire.headers(None, project), timeout)

    async def _send(
        self,
        method: str,
        path: str,
        content: bytes | None,
        headers: Mapping[bytes, bytes],
        timeout: float,
        query: Mapping[str, Any] | None = None,
    ) -> Any:
        http = self._http.get()
        try:
            response = await http.request(method, path, content=content, headers=headers, params=query, timeout=timeout)
        except httpx.RequestError as error:
            raise wire.unreachable(error) from None
        return wire.answer_in(response)


class AsyncAccount:
    def __init__(self, client: AsyncTempobill, account_id: str, project: str | None) -> None:
        self.id = account_id
        self._client = client
        self._project = project

    async def use(self, event: str, quantity: Quantity = 1, **options: Unpack[types.UseOptions]) -> Decision:
        """Checks the limits and counts the event, or raises `Wall`. Call it before doing the work."""
        key = options.get("idempotency_key") or wire.new_key()
        sent = {"account_id": self.id, "event": event, "quantity": exact(quantity), **options, "idempotency_key": key}
        try:
            return cast(Decision, await self._client._decide(sent, self._project))
        except Unavailable:
            if self._client.when_unreachable == "refuse":
                raise
            return allowed_anyway(sent)

    async def check(self, event: str, quantity: Quantity = 1, **options: Unpack[types.UseOptions]) -> Checked:
        """What `use` would decide, with nothing counted. At a wall, `allowed` is false."""
        asked = {"event": event, "quantity": exact(quantity), **options}
        try:
            return cast(Checked, await self.request("POST", "/usage/check", asked))
        except Unavailable:
            if self._client.when_unreachable == "refuse":
                raise
            return cast(Checked, {**allowed_anyway({"account_id": self.id, **asked}), "error": None})

    @asynccontextmanager
    async def hold(self, event: str, quantity: Quantity, **options: Unpack[types.HoldOptions]) -> AsyncIterator[Hold]:
        """Reserves units, or raises `Wall`. However the block ends, what it noted with `used` is counted."""
        key = options.get("idempotency_key") or wire.new_key()
        asked = {"event": event, "quantity": exact(quantity), **options, "idempotency_key": key}
        hold = Hold(event, options.get("subject"))
        try:
            hold.id = (await self.request("POST", "/holds", asked))["hold_id"]
        except Unavailable:
            if self._client.when_unreachable == "refuse":
                raise
        try:
            yield hold
        finally:
            await async_finish(lambda: self._release(hold))

    async def checkout(
        self, plan: str, *, idempotency_key: str | None = None, **options: Unpack[types.CheckoutOptions]
    ) -> types.CheckoutOpened:
        """Subscribes, upgrades or downgrades. Whatever the outcome, send the user to `checkout_url`."""
        body = {"plan": plan, **options}
        return cast(types.CheckoutOpened, await self.request("POST", "/checkout", body, idempotency_key))

    async def preview(self, plan: str, **options: Unpack[types.CheckoutOptions]) -> types.Preview:
        """What `checkout` would do and charge."""
        return cast(types.Preview, await self.request("POST", "/checkout/preview", {"plan": plan, **options}))

    async def buy_pack(
        self, pack: str, *, idempotency_key: str | None = None, **options: Unpack[types.PackOptions]
    ) -> types.CheckoutOpened:
        body = {"pack_type": pack, **options}
        return cast(types.CheckoutOpened, await self.request("POST", "/boost/checkout", body, idempotency_key))

    async def cancel(self) -> types.Subscription:
        """At the end of the period that is paid for."""
        return cast(types.Subscription, await self.request("POST", "/cancel"))

    async def resume(self) -> types.Subscription:
        """Undoes a cancellation or a scheduled downgrade."""
        return cast(types.Subscription, await self.request("POST", "/resume"))

    async def sync(self) -> types.Subscription:
        """Call it when the user returns from Checkout, which can be before Stripe's webhook arrives."""
        return cast(types.Subscription, await self.request("POST", "/sync"))

    async def subscription(self) -> types.Subscription:
        return cast(types.Subscription, await self.request("GET", "/subscription"))

    async def usage(self) -> types.Usage:
        return cast(types.Usage, await self.request("GET", "/usage"))

    async def invoices(self, limit: int = 20, offset: int = 0) -> types.Invoices:
        return cast(types.Invoices, await self.request("GET", "/invoices", limit=limit, offset=offset))

    async def page(self, **options: Unpack[types.PageOptions]) -> types.PageLink:
        """A link to the hosted billing page."""
        return cast(types.PageLink, await self.request("POST", "/page", options))

    async def portal(self, **options: Unpack[types.PortalOptions]) -> types.PortalOpened:
        """A link to Stripe's portal, for cards and receipts."""
        return cast(types.PortalOpened, await self.request("POST", "/portal", options))

    async def request(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        idempotency_key: str | None = None,
        **query: Any,
    ) -> Any:
        """Any route, about this account."""
        query["workspace_id"] = self.id
        return await self._client.request(
            method, path, body, query=query, idempotency_key=idempotency_key, project=self._project
        )

    async def _release(self, hold: Hold) -> None:
        settled = 0 if hold.id is None else _MOST_EVENTS_TO_SETTLE
        if hold.id is not None:
            await self._settle_or_free(hold, hold.events[:settled])
        for event in hold.events[settled:]:
            await self.use(**{**event, "enforce": False})

    async def _settle_or_free(self, hold: Hold, events: list[dict[str, Any]]) -> None:
        try:
            if events:
                await self.request("POST", f"/holds/{hold.id}/settle", {"events": events})
            else:
                await self.request("DELETE", f"/holds/{hold.id}")
        except Unavailable as error:
            # A hold that was not freed lapses by itself, but usage that was not recorded is lost.
            if events and self._client.when_unreachable == "refuse":
                details = {"hold_id": hold.id, "events": hold.events}
                raise Unavailable(error.code, error.message, details, error.request_id) from None
            wire.log.warning("Billing could not be reached to release %s of %r: %r.", hold.id, self.id, events)
