"""Stops a caller that reads one account in a loop. Each process counts for itself, so a read writes nothing."""

import math
import time
from collections import Counter

from tempobill.billing.problems import RateLimited


class ReadLimit:
    def __init__(self, per_minute: int) -> None:
        self._per_minute = per_minute
        self._minute_ends = 0.0
        self._reads: Counter[tuple[str | None, str]] = Counter()

    def count(self, account_id: str | None, actor: str) -> None:
        """By caller too, so that a member who floods their own account does not shut out the backend."""
        now = time.monotonic()
        if now >= self._minute_ends:
            self._minute_ends, self._reads = now + 60, Counter()
        self._reads[account_id, actor] += 1
        if self._reads[account_id, actor] > self._per_minute:
            message = f"A caller may read an account {self._per_minute} times a minute."
            raise RateLimited(message, retry_after_seconds=math.ceil(self._minute_ends - now))
