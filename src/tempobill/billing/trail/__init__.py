"""The audit trail: what happened to an account, and which of it is sent to the product."""
