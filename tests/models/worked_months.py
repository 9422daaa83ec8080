"""Twenty shapes of price that companies publish, each with a month whose total was worked out by hand."""

from pathlib import Path
from typing import NamedTuple

CATALOGUES = Path(__file__).parent / "catalogues"


class Month(NamedTuple):
    cents: int
    # Events in order, as `tempobill price` takes them.
    usage: str = ""
    addons: dict[str, int] = {}
    # What else `tempobill price` must be told. None if it cannot price the month, because seats change in it.
    options: str | None = ""


MONTHS = {
    # 20 of the requests are refused.
    "flat": Month(2_000, "agent_requests=500 agent_requests=20 completions=9000"),
    # 8 + 8
    "flat_with_packs": Month(1_600, "standard_messages=1200 premium_messages=150", options="--pack premium"),
    # 7 x 12
    "chosen_seats": Month(8_400, "seats=7", {"seat": 7}),
    # 50 + 10 x 15/30 - 10 x 6/30
    "prorated_members": Month(5_300, "members=5", {"member": 5}, None),
    # 80 + 8 x 20/30 - 8 x 15/30
    "active_members": Month(8_133, "active_members=10", {"member": 10}, None),
    # 60 + (200 x 0.15 + 5 x 2 - 20)
    "seats_and_credit": Month(8_000, "transfer_gb=1200 edge_requests=15_000_000", {"seat": 3}),
    # 5 + (4.99 + 2.00 - 5 of credit)
    "minimum_spend": Month(699, "gb_minutes=21_600 vcpu_minutes=4320"),
    # 25 + (20 - 10) + 60,000 x 0.00325 + 50 x 0.09 + 2 x 10
    "tied_credit": Month(
        25_450, "micro_hours=1488 active_users=160_000 egress_gb=300 connections=1000 connections=700"
    ),
    # 12.72 + 8.75 + 2.00, for 25 GB and 10 GB in each of 720 hours
    "sampled_storage": Month(2_347, "compute_hours=120 storage_gb_hours=18_000 history_gb_hours=7200"),
    # 60 x 6.25 - 300
    "signup_credit": Month(7_500, "tib=61", options="--first-month"),
    # 5 + 3 + 4 + 12
    "per_token": Month(2_400, "small.in=5_000_000 small.out=1_000_000 large.in=1_000_000 large.out=1_000_000"),
    # 20 is loaded, and 15 more once 3.50 + 14 have taken it below 5.
    "prepaid": Month(
        3_500, "main.in=2_000_000 main.out=1_000_000 mini.out=1_000_000", options="--pack load=20 --pack load=15"
    ),
    # 200 x (1.45 + 0.30)
    "percentage": Month(35_000, "volume=10_000 payments=200"),
    # 120 + 15,000 x 0.012 + 5,000 x 0.011
    "distinct_users": Month(35_500, "users=30_000"),
    # (50 + 10M x 0.0000343) + (50 + 5,000 x 0.0035)
    "two_ladders": Month(46_050, "events=12_000_000 recordings=20_000"),
    # 199 + 300 + 9 x 8 + 90 x 7 + 150 x 6.50
    "tiers_and_addon": Month(217_600, "units=25_000_000", {"teams": 1}),
    # 26 + 50,000 x 0.00029 + 400,000 x 0.0002188 + 500,000 x 0.0001875
    "reserved": Month(22_177, "errors=1_000_000", {"reserve": 1}),
    # 2,000 + 4,000 + 3,000 + 9
    "shared_tiers": Month(900_900, "inbound=200_000 outbound=200_000 toll_free=100_000 inbound=1000"),
    # 22 + 20 x 0.30
    "rollover": Month(2_800, "character=100_000 flash_character=100_000", options="--carried credits=30_000"),
    # 29.99 + 250 x 1.25 x 29.99/750
    "ceiling": Month(4_249, "tasks=1000"),
}
