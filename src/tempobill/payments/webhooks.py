"""Stripe's events, whether they come by webhook or from its list."""

import json
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import stripe
from pydantic import SecretStr

from tempobill.billing.problems import InvalidRequest, InvalidSignature
from tempobill.billing.subscriptions.stripe_events import Notice
from tempobill.payments.client import PAGE, Resource
from tempobill.payments.errors import calls_stripe, is_missing
from tempobill.payments.fields import optional_id, seconds

_REQUIRED_TYPES = (
    "checkout.session.completed",
    "checkout.session.async_payment_succeeded",
    "checkout.session.async_payment_failed",
    "customer.deleted",
    "customer.subscription.created",
    "customer.subscription.updated",
    "customer.subscription.deleted",
    "customer.subscription.paused",
    "customer.subscription.resumed",
    "customer.subscription.pending_update_applied",
    "subscription_schedule.updated",
    "subscription_schedule.released",
    "invoice.paid",
    "invoice.payment_failed",
    "invoice.payment_action_required",
    "invoice.voided",
    "invoice.marked_uncollectible",
    "charge.refunded",
    "charge.dispute.created",
    "charge.dispute.closed",
)
# An endpoint can do without these, since reconciliation finds them within minutes.
_ADVISED_TYPES = ("invoice.finalization_failed", "invoice.finalized", "charge.dispute.updated")
EVENT_TYPES = (*_REQUIRED_TYPES, *_ADVISED_TYPES)
# Stripe's list can be filtered by 20 types at most. These always come with a `customer.subscription.updated`.
_NOT_LISTED = tuple(f"customer.subscription.{kind}" for kind in ("paused", "resumed", "pending_update_applied"))
_TOLERANCE_SECONDS = 300


class Endpoint(NamedTuple):
    url: str
    missing_types: list[str]


def verify(body: bytes, signature: str, secrets: Sequence[SecretStr], *, livemode: bool) -> Notice:
    for secret in secrets:
        try:
            stripe.WebhookSignature.verify_header(
                body.decode(), signature, secret.get_secret_value(), _TOLERANCE_SECONDS
            )
        except (stripe.SignatureVerificationError, UnicodeDecodeError, TypeError):
            continue
        try:
            return _notice(json.loads(body), livemode=livemode)
        except (ValueError, RecursionError):
            raise InvalidRequest.at("body", "is signed, but is not a Stripe event") from None
    raise InvalidSignature


def _notice(event: Any, *, livemode: bool) -> Notice:
    """Reads only fields that every API version has. An event that should wake nobody names nobody."""
    event_id, event_type = _identifier(event, "id"), _identifier(event, "type") or "unknown"
    if event_id is None:
        raise ValueError
    subject = _field(_field(event, "data"), "object")
    object_id = _identifier(subject, "id")
    if event_type not in EVENT_TYPES or _field(event, "livemode") is not livemode:
        return Notice(event_id, event_type, object_id)
    customer_id = object_id if event_type == "customer.deleted" else _identifier(subject, "customer")
    return Notice(event_id, event_type, object_id, customer_id, _identifier(subject, "payment_intent"))


def _field(parent: Any, name: str) -> Any:
    return parent.get(name) if isinstance(parent, dict) else None


def _identifier(parent: Any, name: str) -> str | None:
    found = _field(parent, name)
    found = _field(found, "id") or found
    return found if isinstance(found, str) and re.fullmatch(r"[!-~]{1,255}", found) else None


class Events(Resource):
    @calls_stripe
    async def since(self, start: datetime) -> list[Notice]:
        types = [t for t in EVENT_TYPES if t not in _NOT_LISTED]
        events = await self._client.list_as_json("/v1/events", created={"gte": seconds(start)}, types=types)
        notices = [_notice(event, livemode=event["livemode"]) for event in events]
        return [await self.with_customer(notice) for notice in notices]

    @calls_stripe
    async def with_customer(self, notice: Notice) -> Notice:
        """A dispute names no customer, but its payment does."""
        if notice.customer_id or not (notice.payment_id and notice.type.startswith("charge.dispute.")):
            return notice
        try:
            payment = await self._v1.payment_intents.retrieve_async(notice.payment_id)
        except stripe.InvalidRequestError as error:
            if not is_missing(error):
                raise
            return notice
        return notice._replace(customer_id=optional_id(payment.customer))

    @calls_stripe
    async def endpoints(self) -> list[Endpoint]:
        page = await self._v1.webhook_endpoints.list_async({"limit": PAGE})
        return [
            Endpoint(found.url, [t for t in _REQUIRED_TYPES if not {t, "*"} & set(found.enabled_events)])
            for found in page.data
            if found.status == "enabled"
        ]
