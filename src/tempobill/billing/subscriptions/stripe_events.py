from typing import NamedTuple


class Notice(NamedTuple):
    """All that is taken from a Stripe event: where to look."""

    id: str
    type: str
    object_id: str | None = None
    customer_id: str | None = None
    payment_id: str | None = None
