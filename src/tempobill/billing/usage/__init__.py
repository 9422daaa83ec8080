"""Rating events against allowance, packs and overage, and closing each window."""
