"""Stripe's endpoints, each declared with the parameters that the sandbox honours."""

from tempobill.sandbox.api import (
    catalog,
    checkout,
    credit_notes,
    customers,
    events,
    invoice_items,
    invoices,
    meters,
    payments,
    subscriptions,
)

ENDPOINTS = [
    endpoint
    for module in (
        catalog,
        checkout,
        credit_notes,
        customers,
        events,
        invoice_items,
        invoices,
        meters,
        payments,
        subscriptions,
    )
    for endpoint in module.routes.endpoints
]
