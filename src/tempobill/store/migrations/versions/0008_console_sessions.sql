-- Who is signed in to the console, by the digest of their cookie. By the database's clock.
CREATE TABLE console_sessions (
    digest     identifier PRIMARY KEY,
    key_id     identifier NOT NULL REFERENCES api_keys ON DELETE CASCADE,
    expires_at timestamptz NOT NULL
);
