"""What an audit can find."""

from typing import Literal, NamedTuple

Kind = Literal["counter", "plan", "subscription", "invoice", "overage", "terms", "late", "debt", "workflow", "parked"]
Finding = tuple[Kind, str, int | None]


class Difference(NamedTuple):
    account_id: str
    kind: Kind
    description: str
    # What is owed, less what is billed.
    cents: int | None = None
