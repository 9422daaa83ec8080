-- A row with this is a correction, and no event: its figures, which may be negative, undo the event with this key.
ALTER TABLE ledger ADD COLUMN voids text;

-- What was billed beyond such a line is given back as a credit note.
ALTER TABLE overage ADD COLUMN has_void boolean NOT NULL DEFAULT false;

-- Whether a window's overage is above `review_above`, and waits for a person.
ALTER TABLE accounts ADD COLUMN awaits_review boolean NOT NULL DEFAULT false;
CREATE INDEX accounts_awaiting_review ON accounts (id) WHERE awaits_review;

CREATE TABLE approvals (
    account_id   identifier NOT NULL,
    series       integer NOT NULL,
    window_start timestamptz NOT NULL,
    cents        bigint NOT NULL,
    PRIMARY KEY (account_id, series, window_start)
);

-- Erasing an account may change an entry's subject and properties, and never its figures.
CREATE OR REPLACE FUNCTION refuse_ledger_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'DELETE' AND current_setting('tempobill.summarising', true) = 'on'
        OR TG_OP = 'UPDATE' AND current_setting('tempobill.erasing', true) = 'on' THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION 'the ledger is append-only';
END $$;
