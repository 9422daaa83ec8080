"""What Stripe has billed and collected: invoices, discounts, refunds and disputes."""
