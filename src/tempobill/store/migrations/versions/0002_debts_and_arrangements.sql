ALTER TABLE accounts
    -- From this moment an unpaid invoice rules out overage. By the engine's clock.
    ADD COLUMN overage_stops_at timestamptz,
    -- How the last command left the subscription's future, and what it set aside.
    ADD COLUMN arrangement jsonb;

-- Only a subscription that one of these has sold is ever refunded as a duplicate.
ALTER TABLE checkouts ADD COLUMN subscription_id text;

-- Accounts that owe something, and parked ones whose subscription may have ended, are looked at again.
UPDATE accounts SET due_at = 'epoch'
WHERE parked_reason IS NOT NULL OR id IN (SELECT account_id FROM invoices WHERE status = 'open');
