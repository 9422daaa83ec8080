-- When the event's delivery workflow was last started, or found to be running.
ALTER TABLE account_events ADD COLUMN handed_over_at timestamptz;

-- Webhook endpoints that have answered 410 Gone, by the digest of their URL.
CREATE TABLE gone_endpoints (
    digest identifier PRIMARY KEY,
    since  timestamptz NOT NULL DEFAULT now()
);

-- One row per `tempobill recover`.
CREATE TABLE recoveries (
    recovered_at   timestamptz NOT NULL DEFAULT now(),
    -- Outbound sequences go on from above this, since nobody knows how far they had got.
    sequence_floor bigint PRIMARY KEY
);
