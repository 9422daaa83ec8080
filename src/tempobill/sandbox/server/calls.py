"""One API call, from its parameters to its answer, with Stripe's rules for idempotency keys."""

import hashlib
import logging
from dataclasses import dataclass, field

import orjson

from tempobill.sandbox.api import params as parameters
from tempobill.sandbox.api import permissions
from tempobill.sandbox.api.expansion import expanded
from tempobill.sandbox.api.routing import Endpoint
from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.shapes import show
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.server.faults import FaultKind, server_error

log = logging.getLogger(__name__)

KEY_LIFETIME = DAY
LONGEST_KEY = 255
NEVER_BEGUN = ("parameter_missing", "rate_limit", "sandbox_not_modelled")


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes
    headers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def refusing(cls, error: ApiError) -> "Answer":
        return cls(error.status, orjson.dumps(error.body), error.headers)


@dataclass(frozen=True)
class Call:
    endpoint: Endpoint
    path: str
    ids: list[str]
    pairs: list[tuple[str, str]]
    key: str | None

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(orjson.dumps([self.path, sorted(self.pairs)])).hexdigest()


def answer(account: Account, call: Call, fault: FaultKind | None) -> Answer:
    endpoint = call.endpoint
    try:
        with account.transaction():
            permissions.check(account, endpoint, [value for name, value in call.pairs if name.startswith("expand[")])
        if replayed := _replay(account, call):
            return replayed
        params = parameters.read(call.pairs, endpoint.shape, endpoint.honoured)
    except ApiError as error:
        return Answer.refusing(error)
    try:
        return _execute(account, call, params, fault)
    except ApiError as error:
        failure = error
    except Exception:
        log.exception("The sandbox failed on %s %s", endpoint.method, call.path)
        failure = server_error()
    # Whatever began executing is remembered; a request whose parameters were found invalid is not.
    refusal = Answer.refusing(failure)
    if failure.body["error"].get("code") not in NEVER_BEGUN:
        with account.transaction():
            _remember(account, call, refusal)
    return refusal


def customer_of(account: Account, call: Call) -> str | None:
    """The customer that a call concerns, as far as its path and parameters tell."""
    given = dict(call.pairs)
    if customer := given.get("customer") or given.get("payload[stripe_customer_id]"):
        return customer
    linked = ("subscription", "from_subscription", "invoice", "payment_intent", "charge")
    ids = [*call.ids, *(given[name] for name in linked if name in given)]
    return account.store.owner(ids[0]) if ids else None


def _execute(account: Account, call: Call, params: Obj, fault: FaultKind | None) -> Answer:
    endpoint = call.endpoint
    expand = params.pop("expand", [])
    if fault == "500":
        raise server_error()
    with account.transaction(keep=endpoint.keeps_changes):
        result = endpoint.handler(account, params, *call.ids)
        reply = Answer.refusing(result) if isinstance(result, ApiError) else _success(account, call, result, expand)
        if fault == "500_after":
            reply = Answer.refusing(server_error())
        _remember(account, call, reply)
    return reply


def _success(account: Account, call: Call, result: Obj, expand: list[str]) -> Answer:
    shown = show(account.store, result)
    if shown["object"] == "list":
        shown["url"] = call.path
    return Answer(200, orjson.dumps(expanded(account, shown, expand)))


def _replay(account: Account, call: Call) -> Answer | None:
    if call.key is None:
        return None
    if len(call.key) > LONGEST_KEY:
        raise ApiError(f"An idempotency key has at most {LONGEST_KEY} characters.")
    with account.transaction():
        account.store.forget("idempotency", before=account.now - KEY_LIFETIME + 1)
        record = account.store.find("idempotency", call.key)
    if record is None:
        return None
    if record["fingerprint"] != call.fingerprint:
        raise ApiError(
            f"The idempotency key '{call.key}' was first used with other parameters.", kind="idempotency_error"
        )
    return Answer(record["status"], record["body"].encode(), {"Idempotent-Replayed": "true"})


def _remember(account: Account, call: Call, reply: Answer) -> None:
    if call.key is not None:
        body = reply.body.decode()
        account.create("idempotency", id=call.key, fingerprint=call.fingerprint, status=reply.status, body=body)
