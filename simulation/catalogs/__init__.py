"""The catalogues that are played: five of the examples, and those beside this file, in which many rules meet."""

from pathlib import Path

from harness.installation import BY_INVOICE, example

_EXAMPLES = ("agents", "credits", "identities", "operations", "traces")
CATALOGS = {name: example(name) for name in _EXAMPLES} | {
    file.stem: file.read_text() for file in sorted(Path(__file__).parent.glob("*.toml"))
}
# The happenings whose outcome the judge cannot work out on a catalogue.
NOT_JUDGED = {
    # A top-up could go to the bank account, and take days.
    "wallet": ("subscribe_by_debit",),
    # A prorated allowance would depend on the second in which the engine heard that the debit had arrived.
    "tiers": ("subscribe_by_debit",),
    # The judge has no rule for discounts, tax or free time on add-ons, nor for subscriptions made without them.
    "seats": (
        *("subscribe_by_debit", "change_coupon", "pause_collection", "give_free_time", "swap_in_unknown_price"),
        *("import_subscriber", "replace_subscription", "add_second_subscription", "end_subscription"),
        *("pay_stale_checkout", "set_cancel_date"),
    ),
}


def catalog_for(name, seed):
    """Odd seeds bill overage by invoice items, and even ones as the catalogue says."""
    return CATALOGS[name].replace(*BY_INVOICE) if seed % 2 else CATALOGS[name]
