"""The client of Tempobill: count usage, sell plans and receive webhooks."""

from tempobill_client.async_client import AsyncAccount, AsyncTempobill
from tempobill_client.errors import BadSignature, TempobillError, Unavailable, Wall
from tempobill_client.sync_client import Account, Tempobill
from tempobill_client.types import WebhookEvent
from tempobill_client.usage import Checked, Decision, Hold
from tempobill_client.webhooks import verify_webhook

__all__ = [
    "Account",
    "AsyncAccount",
    "AsyncTempobill",
    "BadSignature",
    "Checked",
    "Decision",
    "Hold",
    "Tempobill",
    "TempobillError",
    "Unavailable",
    "Wall",
    "WebhookEvent",
    "verify_webhook",
]
