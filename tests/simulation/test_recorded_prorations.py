"""Previews recorded from Stripe's test mode, published in thomas-lecocq/software-clone-factory."""

from datetime import UTC, datetime, timedelta

import pytest

from simulation.judge.arithmetic import prorate, share_left

START = datetime(2027, 1, 1, tzinfo=UTC)
END = START + timedelta(seconds=2_678_400)
# Seconds elapsed; the old and the new price, each with a whole period's discount; the credit and the debit.
RECORDINGS = {
    "d-up-1s": (1, (1000, 0), (3000, 0), -1000, 3000),
    "d-odd-cents": (615_600, (999, 0), (1999, 0), -769, 1540),
    "d-odd-start": (778_377, (2500, 0), (3000, 0), -1773, 2128),
    "b-round-half": (1_339_200, (1001, 0), (3003, 0), -501, 1502),
    "d-qty-up": (864_000, (1000, 0), (3000, 0), -677, 2032),
    "d-pct20-always": (864_000, (1000, 200), (3000, 600), -542, 1626),
    "d-off500-once-sub": (864_000, (1000, 500), (3000, 0), -338, 2032),
}


@pytest.mark.parametrize(("elapsed", "old", "new", "credit", "debit"), RECORDINGS.values(), ids=RECORDINGS)
def test_the_judge_prorates_as_stripe_was_recorded_to(elapsed, old, new, credit, debit):
    share = share_left(START + timedelta(seconds=elapsed), START, END)

    assert (prorate(-share, *old), prorate(share, *new)) == (credit, debit)
