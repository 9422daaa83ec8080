"""How requests are written, answers are read and retries are paced. No I/O."""

import json
import logging
import os
import random
import time
import uuid
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

import httpx

from tempobill_client.errors import TempobillError, Unavailable, error_from

log = logging.getLogger("tempobill_client")

# The server gives up on a request after 9.5 seconds.
LONGEST_ATTEMPT_SECONDS = 10.0


def setting(given: str | None, variable: str) -> str:
    if value := (given or os.environ.get(variable, "")).strip():
        return value
    raise RuntimeError(f"Set {variable}, or pass its value to the client.")


def connection(url: str | None, api_key: str | None) -> dict[str, Any]:
    """The arguments for an HTTP client."""
    address = setting(url, "BILLING_URL").rstrip("/").removesuffix("/api/v1/billing")
    if not address.startswith(("http://", "https://")):
        raise RuntimeError("Tempobill's URL must start with http:// or https://.")
    headers = {
        "Authorization": f"Bearer {setting(api_key, 'BILLING_KEY')}",
        "Content-Type": "application/json",
        "Tempobill-Dialect": "native",
    }
    return {"base_url": f"{address}/api/v1/billing", "headers": headers}


def new_key() -> str:
    return str(uuid.uuid4())


def encode(body: Mapping[str, Any]) -> bytes:
    return json.dumps(body, default=_as_text, allow_nan=False, separators=(",", ":")).encode()


def _as_text(value: object) -> str:
    match value:
        case Decimal():
            return format(value, "f")
        case datetime():
            return value.isoformat()
        case uuid.UUID():
            return str(value)
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON.")


def headers(key: str | None, project: str | None) -> dict[bytes, bytes]:
    given = {b"Idempotency-Key": key, b"X-Project-Id": project}
    if not all(value.isprintable() for value in given.values() if value):
        raise ValueError("An idempotency key or a project must have no control character.")
    return {name: value.strip().encode() for name, value in given.items() if value}


def answer_in(response: httpx.Response) -> Any:
    try:
        answer = response.json()
        request_id, error = answer["request_id"], None if response.is_success else answer["error"]
    except (ValueError, KeyError, TypeError):
        # A proxy in front of Tempobill has answered for it.
        is_outage = response.is_server_error or response.status_code in (408, 429)
        message = f"The answer, HTTP {response.status_code}, is not Tempobill's."
        raise (Unavailable if is_outage else TempobillError)("unreachable", message) from None
    if error:
        raise error_from(error, request_id)
    return answer


def unreachable(cause: Exception) -> Unavailable:
    return Unavailable("unreachable", f"Tempobill did not answer: {type(cause).__name__}.")


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._at = time.monotonic() + seconds
        self._backoff = 0.05

    @property
    def attempt_seconds(self) -> float:
        return max(0.001, min(LONGEST_ATTEMPT_SECONDS, self._at - time.monotonic()))

    def pause_after(self, error: TempobillError) -> float | None:
        """None if the error is final, or if waiting would pass the deadline."""
        if not (isinstance(error, Unavailable) or error.code == "rate_limited"):
            return None
        self._backoff = min(2 * self._backoff, 2)
        pause = (error.retry_after_seconds or 0) + random.uniform(self._backoff / 2, self._backoff)
        return pause if time.monotonic() + pause < self._at else None
