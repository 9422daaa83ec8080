"""What every forked process finds already imported."""

import gc
import importlib

import stripe

from tempobill.cli.main import run

__all__ = ["run"]

for module in ("api.app", "worker.process", "admin.audit", "admin.doctor", "admin.subscribers", "store.schema"):
    importlib.import_module(f"tempobill.{module}")
# The SDK imports each of its classes on first use.
for resource in ("Charge", "Customer", "Event", "Invoice", "InvoiceItem", "Subscription", "SubscriptionSchedule"):
    getattr(stripe, resource)
gc.freeze()
