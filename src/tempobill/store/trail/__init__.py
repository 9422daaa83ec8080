"""The audit trail, which is also the outbox."""
