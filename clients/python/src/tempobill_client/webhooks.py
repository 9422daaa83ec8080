"""Verifies the events that Tempobill posts, which are signed as Standard Webhooks."""

import base64
import hmac
import json
import re
import time
from collections.abc import Mapping
from typing import cast

from tempobill_client.errors import BadSignature
from tempobill_client.types import WebhookEvent
from tempobill_client.wire import setting

_TOLERANCE_SECONDS = 300


def verify_webhook(body: bytes, headers: Mapping[str, str], secret: str | None = None) -> WebhookEvent:
    """`body` is the request's raw bytes. `secret` defaults to BILLING_WEBHOOK_SECRET."""
    key = base64.b64decode(setting(secret, "BILLING_WEBHOOK_SECRET").removeprefix("whsec_"), validate=True)
    if not key:
        raise RuntimeError("The webhook secret is empty.")
    given = {name.lower(): value for name, value in headers.items()}
    event_id, sent_at, signatures = (given.get(f"webhook-{name}", "") for name in ("id", "timestamp", "signature"))
    if not re.fullmatch(r"[0-9]{1,12}", sent_at) or abs(time.time() - int(sent_at)) > _TOLERANCE_SECONDS:
        raise BadSignature("The webhook's timestamp is missing, or more than five minutes off.")
    signed = f"{event_id}.{sent_at}.".encode(errors="replace") + body
    expected = b"v1," + base64.b64encode(hmac.digest(key, signed, "sha256"))
    if not any(hmac.compare_digest(expected, one.encode(errors="replace")) for one in signatures.split()):
        raise BadSignature("The webhook's signature is wrong.")
    return cast(WebhookEvent, json.loads(body))
