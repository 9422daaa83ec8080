"""Sends the outbox's events to the product, signed as Standard Webhooks."""

from datetime import UTC, datetime

import httpx2
import orjson
from standardwebhooks import Webhook
from temporalio import activity

from tempobill.activities.base import Activities
from tempobill.billing.problems import DependencyTimeout
from tempobill.billing.trail.event_types import AccountEvent
from tempobill.billing.windows import iso
from tempobill.runtime.logs import log
from tempobill.services import Services
from tempobill.store.trail import events


class Delivering(Activities):
    def __init__(self, services: Services, http: httpx2.AsyncClient) -> None:
        super().__init__(services)
        self._http = http

    @activity.defn
    async def deliver_event(self, event_id: str) -> None:
        settings = self._services.settings
        url, secret = settings.outbound_webhook_url, settings.outbound_webhook_secret
        async with self._database.connection() as connection:
            event = await events.get(connection, event_id)
        if event and url and secret:
            await self._post(event, url, Webhook(secret.get_secret_value()))
        async with self._database.connection() as connection:
            await events.set_delivery(connection, event_id, "delivered" if url else "skipped")

    @activity.defn
    async def give_up_on_event(self, event_id: str) -> None:
        async with self._database.connection() as connection:
            await events.set_delivery(connection, event_id, "failed")
        log.error("outbound_event_undeliverable", event_id=event_id)

    async def _post(self, event: AccountEvent, url: str, signer: Webhook) -> None:
        body = orjson.dumps(
            {
                "id": event.id,
                "type": event.type,
                "timestamp": iso(event.occurred_at),
                "account_id": event.account_id,
                "sequence": event.sequence,
                "data": event.data,
            }
        )
        # The receiver checks this against its own wall clock, wherever the sandbox's stands.
        sent_at = datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "webhook-id": event.id,
            "webhook-timestamp": str(int(sent_at.timestamp())),
            "webhook-signature": signer.sign(event.id, sent_at, body.decode()),
        }
        try:
            async with self._http.stream("POST", url, content=body, headers=headers) as response:
                trouble = None if response.is_success else f"HTTP {response.status_code}"
        except httpx2.HTTPError as error:
            trouble = type(error).__name__
        if trouble:
            raise DependencyTimeout(f"The webhook endpoint did not accept the event: {trouble}.")
