"""Compares an account's ledger, its counters, its workflow and what Stripe holds."""

from tempobill.admin.audit.account import audit_account
from tempobill.admin.audit.findings import Difference
from tempobill.admin.audit.repair import prepare_repair, repair_account

__all__ = ["Difference", "audit_account", "prepare_repair", "repair_account"]
