"""Indexes on tables that may already be large. `migrate` builds them last, while writes go on.

Each only makes a read quick: nothing is wrong while one is missing. To change one, give it a new name.
"""

# The words that an account is found by. Folding only ASCII keeps the index the same under any locale.
ACCOUNT_WORDS = """array_to_tsvector(array_remove(regexp_split_to_array(lower((
    id || ' ' || coalesce(name, '') || ' ' || coalesce(email, '') || ' ' || coalesce(customer_id, '')
       || ' ' || coalesce(subscription ->> 'id', '')) COLLATE "C"), '[ @,"()<>]+'), ''))"""
# An account's last term is its present one, unless it starts in the future.
LAST_PLAN = "coalesce(terms -> -1 ->> 'plan', '')"
LAST_START = """(terms -> -1 ->> 'starts_at') COLLATE "C\""""

INDEXES = {
    "ledger_by_subject": "ledger (account_id, subject, occurred_at) WHERE subject IS NOT NULL",
    "ledger_by_project": "ledger (account_id, project_id, occurred_at) WHERE project_id IS NOT NULL",
    "accounts_by_word": f"accounts USING gin (({ACCOUNT_WORDS}))",
    "accounts_by_last_plan": f"accounts (({LAST_PLAN}), id)",
    "accounts_by_last_start": f"accounts (({LAST_START})) WHERE terms <> '[]'",
    "accounts_by_status": "accounts ((subscription ->> 'status'), id) WHERE subscription IS NOT NULL",
    "invoices_open": "invoices (account_id) WHERE status = 'open'",
}
