"""Sends the outbox's events to the product, signed as Standard Webhooks."""

import math
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus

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
from tempobill.store.trail import events, outbox

_NOT_ACCEPTED = "The webhook endpoint did not accept the event"
_LONGEST_WAIT_SECONDS = 24 * 3600


class Delivering(Activities):
    def __init__(self, services: Services, http: httpx2.AsyncClient) -> None:
        super().__init__(services)
        self._http = http

    @activity.defn
    async def deliver_event(self, event_id: str) -> None:
        """Only a worker that has the URL takes deliveries."""
        url = self._services.settings.outbound_webhook_url
        assert url
        async with self._database.connection() as connection:
            event, is_gone = await events.get(connection, event_id), await outbox.gone_since(connection, url)
        accepted = event is not None and not is_gone and await self._post(event, url)
        async with self._database.connection() as connection:
            await outbox.set_delivery(connection, event_id, "delivered" if accepted else "waiting")

    @activity.defn
    async def give_up_on_event(self, event_id: str) -> None:
        async with self._database.connection() as connection:
            await outbox.set_delivery(connection, event_id, "failed")
        log.error("outbound_event_undeliverable", event_id=event_id)

    async def _post(self, event: AccountEvent, url: str) -> bool:
        """Returns False if the endpoint says that it is gone."""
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
        signers = (Webhook(secret.get_secret_value()) for secret in self._services.settings.outbound_webhook_secret)
        headers = {
            "content-type": "application/json",
            "webhook-id": event.id,
            "webhook-timestamp": str(int(sent_at.timestamp())),
            "webhook-signature": " ".join(signer.sign(event.id, sent_at, body.decode()) for signer in signers),
        }
        try:
            async with self._http.stream("POST", url, content=body, headers=headers) as response:
                status, wait = response.status_code, seconds_to_wait(response.headers.get("retry-after", ""), sent_at)
        except httpx2.HTTPError as error:
            raise DependencyTimeout(f"{_NOT_ACCEPTED}: {type(error).__name__}.") from None
        if status == HTTPStatus.GONE:
            async with self._database.connection() as connection:
                await outbox.mark_gone(connection, url)
            log.error("outbound_endpoint_gone", event_id=event.id)
        elif not response.is_success:
            raise DependencyTimeout(f"{_NOT_ACCEPTED}: HTTP {status}.", retry_after_seconds=wait)
        return response.is_success


def seconds_to_wait(retry_after: str, now: datetime) -> int | None:
    """`Retry-After` is a count of seconds, or a date. Anything else leaves the usual backoff."""
    try:
        if retry_after.isdecimal():
            seconds = int(retry_after)
        else:
            moment = parsedate_to_datetime(retry_after)
            seconds = math.ceil((moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds())
    except (ValueError, OverflowError):
        return None
    return min(seconds, _LONGEST_WAIT_SECONDS) if seconds > 0 else None
