"""The ledger, and its sums: counters, packs and overage."""
