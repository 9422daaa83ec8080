from collections.abc import Mapping
from typing import Any, Literal

from tempobill_client.types import ErrorCode, ErrorDetail


class TempobillError(Exception):
    """Branch on `code`, and show `message`. The code `unreachable` is the client's own."""

    def __init__(
        self,
        code: ErrorCode | Literal["unreachable"],
        message: str,
        details: Mapping[str, Any] | None = None,
        request_id: str | None = None,
    ) -> None:
        # All of them, so that a task queue can pickle it.
        super().__init__(code, message, details, request_id)
        self.code = code
        self.message = message
        self.details = dict(details or {})
        self.request_id = request_id

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"

    @property
    def retry_after_seconds(self) -> int | None:
        return self.details.get("retry_after_seconds")


class Wall(TempobillError):
    """The account is at a limit or its spend cap, and nothing was counted. It may be weeks until that lifts."""


class Unavailable(TempobillError):
    """There was no answer by the deadline. The call may have taken effect, so repeat it only with the same key."""


class BadSignature(ValueError):
    """The webhook is not from Tempobill, was changed on its way, or is more than five minutes old."""


_KINDS: dict[str, type[TempobillError]] = {
    "limit_exceeded": Wall,
    "spend_cap_reached": Wall,
    "dependency_timeout": Unavailable,
    "overloaded": Unavailable,
}


def error_from(error: ErrorDetail, request_id: str) -> TempobillError:
    return _KINDS.get(error["code"], TempobillError)(error["code"], error["message"], error["details"], request_id)
