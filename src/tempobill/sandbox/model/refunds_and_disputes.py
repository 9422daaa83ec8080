"""Refunds and disputes. Neither touches the invoice or the subscription that was paid for."""

from typing import Literal, get_args

from tempobill.sandbox.core.account import Account, edit, new_id
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj

DisputeOutcome = Literal["won", "lost", "warning_closed", "prevented"]
DisputeStatus = Literal[
    DisputeOutcome,
    "needs_response",
    "under_review",
    "warning_needs_response",
    "warning_under_review",
    "appeal_needs_response",
    "appeal_under_review",
]


def refund(account: Account, charge: Obj, params: Obj) -> Obj:
    left = _left_to_reverse(charge)
    latest_dispute = account.keyed("dispute", charge["id"])
    if latest_dispute and not latest_dispute["is_charge_refundable"]:
        raise ApiError(f"Charge {charge['id']} is disputed and cannot be refunded.", code="charge_disputed")
    amount = params.get("amount", left)
    if not 0 < amount <= left:
        raise ApiError(f"The amount must be between 1 and the {left} not yet refunded.", param="amount")
    charge["amount_refunded"] += amount
    charge["refunded"] = amount == left
    created = account.create("refund", id=new_id("re"), amount=amount, status="succeeded", **_about(charge))
    created["customer"] = charge["customer"]
    account.emit("refund.created", edit(created, params, "reason"))
    account.emit("charge.refunded", charge)
    return created


def fail_refund(account: Account, failed: Obj) -> Obj:
    """The customer's bank sends the money back, which can happen weeks after the refund has succeeded."""
    if failed["status"] != "succeeded":
        raise ApiError(f"Refund {failed['id']} has already failed.")
    charge = account.get("charge", failed["charge"])
    charge.update(amount_refunded=charge["amount_refunded"] - failed["amount"], refunded=False)
    failed.update(status="failed", failure_reason="expired_or_canceled_card")
    return account.emit("refund.failed", account.emit("refund.updated", failed))


def open_dispute(account: Account, charge: Obj, status: str, case_type: str | None) -> Obj:
    if charge["disputed"]:
        raise ApiError(f"Charge {charge['id']} is already disputed.", code="charge_disputed")
    dispute = account.create(
        "dispute",
        id=new_id("du"),
        amount=_left_to_reverse(charge),
        evidence_details={
            "has_evidence": False,
            "past_due": False,
            "submission_count": 0,
            "submission_method": "not_submitted",
        },
        is_charge_refundable=True,
        metadata={},
        reason="fraudulent",
        **_about(charge),
    )
    charge["disputed"] = True
    _enter(account, dispute, status, case_type, "created")
    return dispute


def move_dispute(account: Account, dispute: Obj, status: str, case_type: str | None) -> Obj:
    _enter(account, dispute, status, case_type, "updated")
    return dispute


def close_dispute(account: Account, dispute: Obj, outcome: str, case_type: str | None) -> Obj:
    if dispute["status"] in get_args(DisputeOutcome):
        raise ApiError(f"Dispute {dispute['id']} is already closed.")
    return move_dispute(account, dispute, outcome, case_type)


def _enter(account: Account, dispute: Obj, status: str, case_type: str | None, event: str) -> None:
    if case_type and status != "prevented":
        raise ApiError("case_type goes only with the status prevented.", param="case_type")
    if status == "prevented":
        case_type = case_type or "block"
    else:
        case_type = "inquiry" if status.startswith("warning_") else "chargeback"
    withdrawn = case_type == "resolution" or (case_type == "chargeback" and status != "won")
    # A charge can be refunded exactly while its money is not withdrawn.
    funds_move = withdrawn == dispute["is_charge_refundable"]
    details = {"type": "card", "card": {"brand": "visa", "case_type": case_type, "network": "visa"}}
    dispute.update(status=status, is_charge_refundable=not withdrawn, payment_method_details=details)
    if funds_move:
        dispute.setdefault("balance_transactions", []).append(_movement(account, dispute, withdrawn=withdrawn))
    account.emit(f"charge.dispute.{event}", dispute)
    if funds_move:
        account.emit(f"charge.dispute.funds_{'withdrawn' if withdrawn else 'reinstated'}", dispute)
    if status in get_args(DisputeOutcome):
        account.emit("charge.dispute.closed", dispute)


def _movement(account: Account, dispute: Obj, *, withdrawn: bool) -> Obj:
    amount = -dispute["amount"] if withdrawn else dispute["amount"]
    return {
        "id": new_id("txn"),
        "object": "balance_transaction",
        "amount": amount,
        "available_on": account.now,
        "balance_type": "payments",
        "created": account.now,
        "currency": dispute["currency"],
        "fee": 0,
        "net": amount,
        "reporting_category": "dispute" if withdrawn else "dispute_reversal",
        "source": dispute["id"],
        "status": "available",
        "type": "adjustment",
    }


def _left_to_reverse(charge: Obj) -> int:
    if not charge["paid"]:
        raise ApiError(f"Charge {charge['id']} has not succeeded.", param="charge")
    if charge["refunded"]:
        raise ApiError(f"Charge {charge['id']} has already been refunded.", code="charge_already_refunded")
    return int(charge["amount"] - charge["amount_refunded"])


def _about(charge: Obj) -> Obj:
    return {
        "charge": charge["id"],
        "currency": charge["currency"],
        "payment_intent": charge["payment_intent"],
        "_key": charge["id"],
        "_owner": charge["customer"],
    }
