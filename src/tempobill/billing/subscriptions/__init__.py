"""Which plan an account has and when, and how that changes."""
