"""Accounts, their checkouts, and the work that waits for their workflows."""
