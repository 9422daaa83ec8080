ALTER TABLE accounts ADD COLUMN auto_top_up jsonb;

-- One row per attempt. One that is paid also gets a row of `checkouts`, under its invoice's id.
CREATE TABLE top_ups (
    id           identifier PRIMARY KEY,
    account_id   identifier NOT NULL REFERENCES accounts,
    state        text NOT NULL,
    started_at   timestamptz NOT NULL,
    amount_cents bigint NOT NULL,
    top_up       jsonb NOT NULL
);
CREATE INDEX top_ups_by_account ON top_ups (account_id, started_at);
CREATE UNIQUE INDEX top_ups_in_flight ON top_ups (account_id) WHERE state NOT IN ('paid', 'failed');
