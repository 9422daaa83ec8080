"""One request as the API reads it, and what all requests share."""

import asyncio
import codecs
import json
import re
import time
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Annotated, Any, NoReturn
from urllib.parse import parse_qsl

from fastapi import Depends, Request
from starlette.requests import cookie_parser
from starlette.types import Scope

from tempobill.api.callers import Callers
from tempobill.api.envelope import ErrorWording, native_wording
from tempobill.api.gathering import Gathering
from tempobill.api.read_limit import ReadLimit
from tempobill.api.usage_queue import UsageQueue
from tempobill.api.views.reading import Glance
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.usage.events import Decision, UsageEvent
from tempobill.runtime.ids import new_id
from tempobill.services import Services

BASE_PATH = "/api/v1/billing"
_CHARSET = re.compile(r"charset\s*=\s*\"?([\w.:-]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Shared:
    services: Services
    callers: Callers
    usage_queue: UsageQueue
    checks: Gathering[UsageEvent, Decision]
    # By account id: without its balances, and with them.
    glances: Gathering[str, Glance]
    balances: Gathering[str, Glance]
    read_limit: ReadLimit
    waking_accounts: asyncio.Lock = field(default_factory=asyncio.Lock)


class Call:
    def __init__(self, scope: Scope, shared: Shared) -> None:
        self.shared = shared
        self.id = new_id("req")
        self.started = time.perf_counter()
        self.method: str = scope["method"]
        self.path: str = scope["path"]
        # The same without aliases.
        self.route_path = self.path
        self.word_error: ErrorWording = native_wording
        self.body = b""
        self._headers: dict[bytes, bytes] = dict(scope["headers"])
        query = scope["query_string"]
        self.query = _parse_query(query) if query else {}
        self._json: dict[str, Any] | None = None
        # Filled in as they become known, for the log.
        self.caller: str | None = None
        self.account_id: str | None = None
        self.error_code: str | None = None

    def header(self, name: bytes) -> str | None:
        """`name` is in lower case. Clients send text in any script as UTF-8, or as Latin-1."""
        if not (raw := self._headers.get(name)):
            return None
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")

    def cookie(self, name: str) -> str | None:
        return cookie_parser(self.header(b"cookie") or "").get(name)

    def json(self) -> dict[str, Any]:
        """Whatever the content type says, since `curl -d` calls it a form. No body is an empty object."""
        if self._json is None:
            self._json = _parse(self.body, self.header(b"content-type") or "") if self.body.strip() else {}
        return self._json


async def _current_call(request: Request) -> Call:
    call: Call = request.scope["call"]
    return call


CurrentCall = Annotated[Call, Depends(_current_call)]


def _parse_query(query: bytes) -> dict[str, str]:
    """Bytes that are not UTF-8 are kept, to be refused. Replacing them would make two accounts one."""
    return dict(parse_qsl(query.decode(errors="surrogateescape"), errors="surrogateescape"))


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


_DECODER = json.JSONDecoder(parse_float=Decimal, parse_constant=_refuse_constant)


def _parse(body: bytes, content_type: str) -> dict[str, Any]:
    try:
        parsed = _DECODER.decode(body.decode(_encoding(body, content_type)).removeprefix("\ufeff"))
    except (UnicodeError, LookupError):
        raise InvalidRequest.at("body", "is not text in the charset given, or in UTF-8") from None
    except RecursionError:
        raise InvalidRequest.at("body", "is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise InvalidRequest.at("body", f"is not valid JSON: {error}") from None
    except (ValueError, ArithmeticError):
        raise InvalidRequest.at("body", "has a number that is not finite, or is far too long") from None
    if not isinstance(parsed, dict):
        raise InvalidRequest.at("body", "must be a JSON object")
    return parsed


def _encoding(body: bytes, content_type: str) -> str:
    """A byte-order mark, or the zero bytes of UTF-16, outrank the header."""
    detected = "utf-8" if body.startswith(b'{"') else json.detect_encoding(body)
    if detected != "utf-8" or not (declared := _CHARSET.search(content_type)):
        return detected
    name = codecs.lookup(declared[1]).name
    # Python also has codecs that are no charsets, some of them slow enough to stall the process.
    if not name.startswith(("utf-", "iso", "cp", "ascii", "shift_jis", "euc", "gb", "big5", "koi8")):
        raise LookupError
    return name
