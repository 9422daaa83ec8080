"""Money that went back to the customer: refunds and disputes."""

from collections.abc import Collection, Iterable
from typing import Literal

from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.value import Value


class Dispute(Value):
    id: str
    status: str
    amount_cents: int
    holds_funds: bool
    # None while it is being decided.
    outcome: Literal["kept", "lost"] | None


class Payment(Value):
    id: str
    currency: str
    paid_cents: int
    refunded_cents: int = 0
    disputes: tuple[Dispute, ...] = ()
    invoice_id: str | None = None

    @property
    def reversed_cents(self) -> int:
        held = sum(dispute.amount_cents for dispute in self.disputes if dispute.holds_funds)
        return min(self.paid_cents, self.refunded_cents + held)

    @property
    def is_charged_back(self) -> bool:
        return any(dispute.outcome == "lost" for dispute in self.disputes)


def with_chargebacks(invoices: Iterable[Invoice], charged_back: Collection[str | None]) -> list[Invoice]:
    """Stripe leaves an invoice `paid` after its payment has been lost in a dispute."""
    return [invoice.model_copy(update={"is_charged_back": invoice.id in charged_back}) for invoice in invoices]
