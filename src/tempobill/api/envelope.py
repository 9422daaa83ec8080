"""How answers and errors are written."""

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from datetime import datetime
from decimal import Decimal
from typing import Any

import orjson
from pydantic import BaseModel, ConfigDict, Field
from starlette.responses import Response

from tempobill.billing.money import plain
from tempobill.billing.problems import InvalidRequest, Problem

REQUEST_ID: ContextVar[str] = ContextVar("request_id", default="")
# About the present request. They go into its answer, whatever that is.
WARNINGS: ContextVar[Sequence[str]] = ContextVar("warnings", default=())
REPLAYED = {"Idempotent-Replayed": "true"}
# From a problem and its native body, the status and body to answer with.
ErrorWording = Callable[[Problem, dict[str, Any]], tuple[int, dict[str, Any]]]


class Shape(BaseModel):
    """Part of an answer. Every field is always present."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)


class Reply(Shape):
    request_id: str = Field(
        default_factory=lambda: REQUEST_ID.get(), description="Also in the X-Request-Id header and the log."
    )


class ErrorDetail(Shape):
    code: str = Field(description="For programs. It does not change.", examples=["limit_exceeded"])
    message: str = Field(description="For people.", examples=["The plan's allowance is used up."])
    details: dict[str, Any]


class ErrorReply(Reply):
    error: ErrorDetail
    timestamp: datetime
    path: str
    retryable: bool = Field(description="Whether to send the same request again, after Retry-After.")


def _exact_number(number: object) -> orjson.Fragment:
    if not isinstance(number, Decimal):
        raise TypeError
    return orjson.Fragment(plain(number))


def to_json(content: object) -> bytes:
    """Decimals become JSON numbers with every digit kept."""
    data = content.model_dump() if isinstance(content, BaseModel) else content
    return orjson.dumps(data, default=_exact_number, option=orjson.OPT_UTC_Z)


class _Json(Response):
    """The same as the base class would make, with less ado."""

    background = None

    def __init__(self, content: object, status: int) -> None:
        self.status_code, self.body = status, to_json(content)
        self.raw_headers = [(b"content-length", b"%d" % len(self.body)), (b"content-type", b"application/json")]


def reply(
    content: BaseModel | Mapping[str, Any], status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    if warnings := WARNINGS.get():
        content = {**(content.model_dump() if isinstance(content, BaseModel) else content), "warnings": warnings}
    return Response(to_json(content), status, headers, "application/json") if headers else _Json(content, status)


def native_wording(problem: Problem, body: dict[str, Any]) -> tuple[int, dict[str, Any]]:
    return problem.status, body


def error_reply(problem: Problem, path: str, now: datetime, word_error: ErrorWording) -> Response:
    headers = dict(REPLAYED) if problem.replayed else {}
    if (seconds := problem.retry_after_seconds) is not None:
        headers["Retry-After"] = str(seconds)
    if problem.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    error = ErrorDetail(code=problem.code, message=problem.message, details=problem.details)
    body = ErrorReply(error=error, timestamp=now, path=path, retryable=problem.retryable)
    status, worded = word_error(problem, body.model_dump())
    return reply(worded, status, headers)


def invalid_request(faults: Sequence[Mapping[str, Any]]) -> InvalidRequest:
    """Names the first field at fault. Its value is never quoted, because it may be a secret."""
    fault = faults[0]
    field = ".".join(str(part)[:80] for part in fault["loc"]).encode(errors="replace").decode() or "body"
    plain_words = {
        "missing": "is required",
        "extra_forbidden": "is not a field of this request",
        "model_type": "must be a JSON object",
        "model_attributes_type": "must be a JSON object",
        "string_unicode": "is not text: it has a lone surrogate, or bytes that are not UTF-8",
        "string_pattern_mismatch": "must have no NUL, line break or other control character",
    }
    message = plain_words.get(fault["type"]) or fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return InvalidRequest.at(field, message)
