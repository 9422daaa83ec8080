"""Failures on request, the rate limit, and the record of recent calls."""

import time
from collections import Counter, deque
from dataclasses import dataclass
from typing import Literal

from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj

FaultKind = Literal["500", "500_after", "429", "409", "lock_timeout", "timeout", "lost_reply", "hang_after"]

CALLS_KEPT = 10_000


def server_error() -> ApiError:
    return ApiError("Something went wrong on the sandbox's end.", status=500, kind="api_error")


def rate_limited() -> ApiError:
    headers = {"Stripe-Rate-Limited-Reason": "global-rate"}
    return ApiError("Too many requests.", status=429, code="rate_limit", headers=headers)


def key_in_use() -> ApiError:
    message = "Another request with this idempotency key is still in progress."
    return ApiError(message, status=409, code="idempotency_key_in_use")


def lock_timeout() -> ApiError:
    return ApiError("Another request is using this object. Try again.", status=429, code="lock_timeout")


# The faults that turn a call away before it starts.
REFUSALS = {"429": rate_limited, "409": key_in_use, "lock_timeout": lock_timeout}


@dataclass
class Fault:
    path: str
    method: str | None
    kind: FaultKind
    count: int


class Traffic:
    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self.fired: Counter[str] = Counter()
        self.calls: deque[Obj] = deque(maxlen=CALLS_KEPT)
        self.per_second: int | None = None
        self._admitted: deque[float] = deque()

    def take_fault(self, method: str, path: str) -> FaultKind | None:
        for fault in self.faults:
            if path.startswith(fault.path) and fault.method in (None, method):
                fault.count -= 1
                if not fault.count:
                    self.faults.remove(fault)
                self.fired[fault.kind] += 1
                return fault.kind
        return None

    def admits(self) -> bool:
        if self.per_second is None:
            return True
        now = time.monotonic()
        while self._admitted and self._admitted[0] <= now - 1:
            self._admitted.popleft()
        if len(self._admitted) >= self.per_second:
            return False
        self._admitted.append(now)
        return True
