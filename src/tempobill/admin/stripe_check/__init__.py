"""Makes every kind of call that the gateway makes, on objects of its own in a test account."""
