ALTER TABLE accounts
    -- That of its first purchase.
    ADD COLUMN currency text,
    ADD COLUMN own_limits jsonb,
    -- No hold of the account's lasts beyond this, so most events need not look for any.
    ADD COLUMN held_until timestamptz,
    -- When Stripe was last told of seats, and for which subscription, which may so have prorations pending.
    ADD COLUMN seats_told_at timestamptz,
    ADD COLUMN seats_told_of text;

UPDATE accounts SET currency = (SELECT book #>> '{catalog,currency}' FROM price_books ORDER BY revision DESC LIMIT 1)
WHERE subscription IS NOT NULL OR id IN (SELECT account_id FROM pack_grants);

ALTER TABLE overage
    ADD COLUMN per numeric NOT NULL DEFAULT 1,
    ADD COLUMN rounds_up boolean NOT NULL DEFAULT false;

-- A pack may now be given, or paid for without a Checkout.
ALTER TABLE pack_grants DROP CONSTRAINT pack_grants_pack_id_fkey;

-- Private versions of plans. They are never changed: an amendment is a further row.
CREATE TABLE contracts (
    version      integer PRIMARY KEY,
    account_id   identifier NOT NULL,
    operation_id identifier NOT NULL UNIQUE,
    terms        json NOT NULL
);

-- Sums of the ledger: each subject's highest quantity in a window, on a meter of peaks or subjects.
CREATE TABLE marks (
    account_id   identifier NOT NULL,
    meter        identifier NOT NULL,
    series       integer NOT NULL,
    window_start timestamptz NOT NULL,
    subject      identifier NOT NULL,
    mark         numeric NOT NULL,
    PRIMARY KEY (account_id, meter, series, window_start, subject)
);

-- Sums of the ledger that limits count. Any row can be deleted, and is then summed again.
CREATE TABLE tallies (
    account_id identifier NOT NULL,
    meter      identifier NOT NULL,
    each       identifier NOT NULL,
    who        identifier NOT NULL,
    starts_at  timestamptz NOT NULL,
    ends_at    timestamptz NOT NULL,
    stamp      text NOT NULL,
    used       numeric NOT NULL,
    PRIMARY KEY (account_id, meter, each, who, starts_at, ends_at)
) WITH (fillfactor = 70);

CREATE TABLE holds (
    account_id      identifier NOT NULL,
    id              identifier NOT NULL,
    -- The hold's own id, when the caller gave no key.
    idempotency_key identifier NOT NULL,
    event           text NOT NULL,
    quantity        numeric NOT NULL,
    units           numeric NOT NULL,
    subject         text,
    project_id      text,
    expires_at      timestamptz NOT NULL,
    state           text NOT NULL CHECK (state IN ('open', 'settled', 'freed')),
    settled_keys    text[] NOT NULL,
    PRIMARY KEY (account_id, id),
    UNIQUE (account_id, idempotency_key)
);
CREATE INDEX holds_open ON holds (account_id, expires_at) WHERE state = 'open';

-- Seats that have been taken or released, until Stripe has been told.
CREATE TABLE seat_changes (
    account_id identifier NOT NULL,
    id         bigint GENERATED ALWAYS AS IDENTITY,
    meter      text NOT NULL,
    at         timestamptz NOT NULL,
    held       numeric NOT NULL,
    is_release boolean NOT NULL,
    PRIMARY KEY (account_id, id)
);

-- `quantity` is the units that an event drew. `overage_key` may now be a list of keys, each with its `units`.
ALTER TABLE ledger
    -- The quantity as it was sent, where a weight or a subject's mark made the units differ.
    ADD COLUMN sent_quantity numeric,
    ADD COLUMN subject identifier,
    ADD COLUMN properties jsonb;
