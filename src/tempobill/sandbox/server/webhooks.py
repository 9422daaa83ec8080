"""Signs and delivers what is in the outbox."""

import asyncio
import hashlib
import hmac
import random
import ssl
import time
from collections import defaultdict
from functools import cache

import httpx2
import orjson

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.outbox import Delivery
from tempobill.sandbox.model import drafts

BATCH = 500
LANES = 8
TIMEOUT_SECONDS = 10
# Real seconds: quick at first, for a receiver that is only restarting, then hourly for three days.
RETRY_DELAYS = (0.5, 1, 1, 2, 2, *[5] * 12, *[30] * 20, *[3600] * 72)


@cache
def _certificates() -> ssl.SSLContext:
    """Loading them takes longer than all the rest of a sandbox's start."""
    return httpx2.create_ssl_context(trust_env=False)


class Courier:
    def __init__(self, account: Account, secret: str) -> None:
        self._account = account
        self._secret = secret.encode()
        self._client = httpx2.AsyncClient(timeout=TIMEOUT_SECONDS, trust_env=False, verify=_certificates())
        self._delivering = asyncio.Lock()
        self._unreachable = False
        self.delivered = 0

    async def close(self) -> None:
        await self._client.aclose()

    def release(self, order: str, repeat: int, seed: int | None) -> int:
        """Queues the held webhooks, each `repeat` times, and returns how many were held."""
        held = self._account.outbox.take_held()
        queue = (held[::-1] if order == "reverse" else held) * repeat
        if order == "shuffle":
            random.Random(seed).shuffle(queue)
        for delivery in queue:
            self._account.outbox.add(delivery.event, delivery.customer, delivery.body)
        return len(held)

    async def deliver(self) -> None:
        """Returns once everything that is ready has been tried. One customer's webhooks go in order."""
        async with self._delivering:
            self._unreachable = False
            while (url := self._account.webhook_url) and (batch := self._account.outbox.ready(BATCH)):
                by_customer: dict[str | None, list[Delivery]] = defaultdict(list)
                for delivery in batch:
                    by_customer[delivery.customer].append(delivery)
                queues = list(by_customer.values())
                await asyncio.gather(*(self._work_through(url, queues) for _ in queues[:LANES]))

    async def _work_through(self, url: str, queues: list[list[Delivery]]) -> None:
        while queues:
            for delivery in queues.pop(0):
                # Once the receiver is known to be down, the rest fail without each waiting out a timeout.
                self._record(delivery, acknowledged=not self._unreachable and await self._post(url, delivery))

    async def _post(self, url: str, delivery: Delivery) -> bool:
        signed_at = int(time.time())
        digest = hmac.new(self._secret, b"%d.%s" % (signed_at, delivery.body), hashlib.sha256).hexdigest()
        headers = {"Content-Type": "application/json", "Stripe-Signature": f"t={signed_at},v1={digest}"}
        try:
            response = await self._client.post(url, content=delivery.body, headers=headers)
        except (httpx2.TimeoutException, httpx2.ConnectError):
            self._unreachable = True
            return False
        # anyio raises the last two if the receiver dies just as it accepts the connection.
        except (httpx2.HTTPError, AttributeError, OSError):
            return False
        return response.is_success

    def _record(self, delivery: Delivery, *, acknowledged: bool) -> None:
        self.delivered += acknowledged
        with self._account.transaction():
            if acknowledged or delivery.failures >= len(RETRY_DELAYS):
                self._account.outbox.remove(delivery)
            else:
                self._account.outbox.postpone(delivery, RETRY_DELAYS[delivery.failures])
            if delivery.failures or not acknowledged:
                event = orjson.loads(delivery.body)
                if event["type"] == "invoice.created":
                    drafts.note_delivery(self._account, event["data"]["object"]["id"], acknowledged=acknowledged)
