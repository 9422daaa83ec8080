"""How often one subscription may be changed, counted on the sandbox's clock."""

from typing import NamedTuple

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.clock import DAY, HOUR, MINUTE
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj


class Limit(NamedTuple):
    most: int
    seconds: int
    wording: str


LIMITS = {
    "new invoices": (Limit(10, MINUTE, "a minute"), Limit(20, DAY, "a day")),
    "quantity updates": (Limit(200, HOUR, "an hour"),),
}


def count(account: Account, subscription: Obj, what: str) -> None:
    """Notes one more, or refuses it."""
    recent = subscription.setdefault("_recent", {})
    moments = [each for each in recent.get(what, []) if each > account.now - LIMITS[what][-1].seconds]
    for limit in LIMITS[what]:
        if sum(each > account.now - limit.seconds for each in moments) >= limit.most:
            raise ApiError(
                f"A subscription can have at most {limit.most} {what} {limit.wording}.",
                status=429,
                code="rate_limit",
                headers={"Stripe-Rate-Limited-Reason": "resource-specific"},
            )
    recent[what] = [*moments, account.now]
