import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.windows import iso, months_around, show_dates
from tests.support.in_memory import REPEATABLE, Customer, at, example

INSTANT = timedelta(microseconds=1)
# POSIX rules, which need no time zone database: UTC, New York, Kiritimati, and Lord Howe's half-hour summer time.
ZONES = ["UTC0", "EST5EDT,M3.2.0,M11.1.0", "<+14>-14", "<+1030>-10:30<+11>-11,M10.1.0,M4.1.0"]

offsets = st.integers(-12 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))
# Most faults in month arithmetic are at a month's end.
anchors = st.builds(
    lambda year, month, days, offset: (datetime(year, month, 1, tzinfo=UTC) + days).astimezone(offset),
    st.integers(2023, 2032),
    st.integers(1, 12),
    st.timedeltas(timedelta(days=-4), timedelta()) | st.timedeltas(timedelta(), timedelta(days=28)),
    offsets,
)
pauses = st.sampled_from([timedelta(), timedelta(days=30)]) | st.timedeltas(timedelta(), timedelta(days=45))
changes = st.sampled_from(["subscribe", "trial", "upgrade", "downgrade", "yearly", "cancel", "end", "resume", "assign"])


@pytest.fixture(scope="module", params=ZONES)
def process_zone(request):
    with pytest.MonkeyPatch.context() as environment:
        environment.setenv("TZ", request.param)
        time.tzset()
        yield
    time.tzset()


def change(acme, kind):
    now, term = acme.now, acme.term
    window_end = acme.timeline.window_at(now).end
    if term.subscription_id is None:
        if kind == "assign":
            acme.follow(Term(now, "custom"), Term(now + timedelta(days=20)))
        else:
            acme.subscribe("governance", trial_until=now + timedelta(days=7) if kind == "trial" else None)
    elif kind in ("upgrade", "downgrade"):
        acme.change_plan(*(("enterprise", now) if kind == "upgrade" else ("scale", window_end)))
    elif kind in ("cancel", "end"):
        acme.cancel(window_end if kind == "cancel" else now)
    elif kind == "yearly":
        acme.follow(replace(term, starts_at=now, interval="yearly", anchor=now))
    else:
        acme.follow(term)


@settings(REPEATABLE, max_examples=50)
@given(anchor=anchors, offset=offsets)
def test_months_follow_one_another_from_any_anchor(process_zone, anchor, offset):
    start = utc = anchor.astimezone(UTC)
    for _ in range(26):
        window = months_around(start.astimezone(offset), anchor)
        end = window[1]
        assert window[0] == start
        assert months_around((end - INSTANT).astimezone(offset), anchor) == window
        assert (end.month, end.timetz()) == (start.month % 12 + 1, utc.timetz())
        assert end.day == utc.day or (end.day < utc.day and (end + timedelta(days=1)).day == 1)
        start = end


@settings(REPEATABLE, max_examples=50)
@given(anchor=anchors, history=st.lists(st.tuples(changes, pauses), min_size=1, max_size=6))
def test_windows_neither_overlap_nor_leave_a_gap_through_any_plan_changes(process_zone, anchor, history):
    acme = Customer(example("traces"))
    acme.now = anchor
    for kind, pause in history:
        change(acme, kind)
        acme.now += pause
    timeline = acme.timeline
    for resets, longest in (("monthly", timedelta(days=31)), ("daily", timedelta(days=1))):
        start = timeline.window_at(anchor - INSTANT, resets).start
        while start < acme.now + timedelta(days=32):
            window = timeline.window_at(start, resets)
            assert start == window.start < window.end <= start + longest
            assert timeline.window_at(window.end - INSTANT, resets) == window
            start = window.end


def test_an_anchor_on_the_31st_returns_to_it_after_a_short_month(process_zone):
    acme = Customer(example("traces"))
    acme.go_to("01-31T23:30")
    acme.subscribe("scale")
    ends = [iso(window.end) for window in acme.timeline.subscription_windows(at("04-01"))]
    assert ends == ["2027-02-28T23:30:00Z", "2027-03-31T23:30:00Z", "2027-04-30T23:30:00Z"]


def test_days_and_calendar_months_are_those_of_utc(process_zone):
    auckland = timezone(timedelta(hours=12))
    moment = at("04-30T23:00").astimezone(auckland)
    assert Timeline().window_at(moment) == (0, at("04-01"), at("05-01"))
    assert Timeline().window_at(moment, "daily") == (0, at("04-30"), at("05-01"))
    assert show_dates(at("03-31T23:00").astimezone(auckland), moment) == "31 Mar 2027 to 30 Apr 2027"


def test_a_subscription_heard_of_late_counts_from_its_start_and_an_upgrade_from_now():
    paid = Term(at("04-10"), "scale", 1, "sub_1", "monthly", anchor=at("04-10"))
    timeline = Timeline().rewritten([paid], at("04-11")).rewritten([replace(paid, plan="governance")], at("04-20"))
    assert [(term.plan, term.starts_at) for term in timeline.terms] == [
        ("scale", at("04-10")),
        ("governance", at("04-20")),
    ]
    assert timeline.window_at(at("04-25")) == (1, at("04-10"), at("05-10"))


def test_a_cancellation_takes_effect_on_the_instant_unless_it_is_undone():
    acme = Customer(example("traces"))
    acme.subscribe("scale")
    acme.cancel(at("05-01"))
    assert [acme.timeline.term_at(moment).plan for moment in (at("05-01") - INSTANT, at("05-01"))] == ["scale", None]
    acme.follow(acme.term)
    assert acme.timeline.term_at(at("05-01")).plan == "scale"


def test_a_lapsed_subscription_returns_to_its_own_window_when_paid():
    acme = Customer(example("traces"))
    acme.subscribe("scale")
    paid = acme.term
    acme.use("traces", 60_000)
    acme.go_to("04-08")
    acme.cancel()
    assert acme.use("traces", 500).remaining == 9_500
    acme.go_to("04-12")
    acme.follow(paid)
    assert acme.statement("traces").remaining == 40_000
    assert acme.timeline.window_at(at("04-10")) == (2, at("04-08"), at("04-12"))
