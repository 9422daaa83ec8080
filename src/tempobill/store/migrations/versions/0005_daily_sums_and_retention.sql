ALTER TABLE accounts
    -- In windows that began before this, what Stripe has billed beyond the ledger stands. By the engine's clock.
    ADD COLUMN billing_stands_before timestamptz,
    -- False for accounts that are older than `daily_sums`, until a worker has summed their ledger.
    ADD COLUMN has_daily_sums boolean NOT NULL DEFAULT false;
ALTER TABLE accounts ALTER COLUMN has_daily_sums SET DEFAULT true;

-- Sums of the ledger. A day in which a window ends has a row for each side.
CREATE TABLE daily_sums (
    account_id     identifier NOT NULL,
    day            date NOT NULL,
    meter          identifier NOT NULL,
    event          identifier NOT NULL,
    series         integer NOT NULL,
    window_start   timestamptz NOT NULL,
    units          numeric NOT NULL,
    from_allowance numeric NOT NULL,
    -- No event in the sum is stamped outside these.
    first_at       timestamptz NOT NULL,
    last_at        timestamptz NOT NULL,
    PRIMARY KEY (account_id, day, meter, event, series, window_start)
) WITH (fillfactor = 70);

-- A trigger, so that the sums also follow the release before this one, which may still be serving.
CREATE FUNCTION add_to_daily_sums() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO daily_sums AS d
    SELECT account_id, (occurred_at AT TIME ZONE 'UTC')::date, meter, event, series, window_start,
           sum(quantity), sum(from_allowance), min(occurred_at), max(occurred_at)
    FROM added WHERE meter IS NOT NULL AND NOT starts_with(id, 'sum_') GROUP BY 1, 2, 3, 4, 5, 6
    ON CONFLICT (account_id, day, meter, event, series, window_start) DO UPDATE
    SET units = d.units + excluded.units, from_allowance = d.from_allowance + excluded.from_allowance,
        first_at = least(d.first_at, excluded.first_at), last_at = greatest(d.last_at, excluded.last_at);
    RETURN NULL;
END $$;
CREATE TRIGGER sum_daily AFTER INSERT ON ledger REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION add_to_daily_sums();

-- Events stamped before this have been replaced, in the ledger, by summaries whose ids start with sum_.
CREATE TABLE summarised (
    account_id identifier PRIMARY KEY,
    up_to      timestamptz NOT NULL
);

CREATE OR REPLACE FUNCTION refuse_ledger_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'DELETE' AND current_setting('tempobill.summarising', true) = 'on' THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION 'the ledger is append-only';
END $$;
