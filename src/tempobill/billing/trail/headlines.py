"""An account's events in a line each, with their figures, for the operator who reads its workflow."""

from datetime import datetime

from tempobill.billing.money import show_money
from tempobill.billing.trail.event_types import AccountEvent
from tempobill.billing.windows import show_dates, show_day

_HEADLINES = {
    "plan.changed": "Moved from {previous_plan} to {plan}",
    "subscription.cancel_scheduled": "Will end on {cancel_at}",
    "subscription.resumed": "Will renew after all",
    "subscription.duplicate_refunded": "Refunded and cancelled the duplicate {subscription_id}",
    "invoice.paid": "Charged {amount_cents}, invoice {invoice_id}",
    "invoice.finalization_failed": "Stripe cannot finalize invoice {invoice_id}",
    "payment.failed": "Failed to charge {amount_cents}, invoice {invoice_id}",
    "payment.refunded": "Refunded {refunded_cents} of invoice {invoice_id}",
    "dispute.opened": "Disputed {amount_cents} of invoice {invoice_id}",
    "dispute.closed": "Dispute over invoice {invoice_id} closed: {status}",
    "pack.purchased": "Bought the {pack_type} pack",
    "auto_top_up.succeeded": "Topped up {quantity} x {pack_type} for {amount_cents}",
    "auto_top_up.action_required": "The top-up of {amount_cents} waits for authentication, invoice {invoice_id}",
    "auto_top_up.failed": "The top-up of {amount_cents} failed: {reason}",
    "auto_top_up.cap_reached": "Top-ups have reached their monthly cap of {monthly_cap_cents}",
    "auto_top_up.stopped": "Auto top-up stopped: {reason}",
    "period.closed": "Closed {period}: {units} over, billed {overage_cents}",
    "overage.review_needed": "Holding {amount_cents} of overage for a person's approval",
    "usage.voided": "Support voided an event, worth {amount_cents}",
    "support.refund": "Support asked to refund {amount_cents} of invoice {invoice_id}",
    "customer.deleted": "The customer was deleted in Stripe",
    "account.parked": "Parked for an operator",
    "account.released": "Released by itself",
}
HEADLINE_TYPES = tuple(_HEADLINES)


def headline(event: AccountEvent) -> str:
    data = event.data
    shown = data | {
        name: show_money(cents, data["currency"])
        for name, cents in data.items()
        if name.endswith("_cents") and "currency" in data
    }
    if data.get("cancel_at"):
        shown["cancel_at"] = show_day(datetime.fromisoformat(data["cancel_at"]))
    if data.get("interval"):
        shown["plan"] = f"{data['plan']}, {data['interval']}"
    if data.get("addons"):
        shown["plan"] += "".join(f", {quantity} x {key}" for key, quantity in data["addons"].items())
    if event.type == "period.closed":
        shown["period"] = show_dates(*(datetime.fromisoformat(data[end]) for end in ("period_start", "period_end")))
        shown["units"] = f"{sum(line['units'] for line in data['overage']):,}"
    return f"{show_day(event.occurred_at)}: {_HEADLINES[event.type].format_map(shown)}"
