import json
from pathlib import Path

import pytest

from tempobill.cli.main import run
from tests.support.in_memory import example_text

EVERYTHING = str(Path(__file__).parent / "everything.toml")


def tempobill_price(arguments):
    """Returns 0, or the complaint that it exits with."""
    with pytest.raises(SystemExit) as ended:
        run(["price", *(EVERYTHING if word == "everything" else word for word in arguments.split())])
    return ended.value.code


@pytest.fixture
def priced(capsys):
    def priced(arguments):
        assert tempobill_price(f"{arguments} --json") == 0
        return json.loads(capsys.readouterr().out)

    return priced


def test_each_line_of_the_invoice_can_be_checked_by_hand(priced):
    result = priced(
        "everything --plan TEAM --currency GBP --addon seat=7 --pack top_up searches=25,400 deep=2k users=30k"
    )
    assert [(line["description"], line["amount_cents"]) for line in result["lines"]] == [
        ("Équipe, monthly", 0),
        ("seat: 7 at 10.00 GBP", 7_000),
        ("top_up: 5 at 0.80 GBP", 400),
        # 25,400 + 5,000, less 10,000 + 7 x 500 + 5 x 600.
        ("Overage, searches: 13900 at 1.6 GBP per started 1000", 2_240),
        ("Overage, users (up to 25000): 15000 at 0.01 GBP", 15_000),
        ("Overage, users (above 25000): 5000 at 0.009 GBP", 4_500),
        ("Included usage: 16.00 GBP", -1_600),
    ]
    assert result["total_cents"] == 27_540
    assert "50 per 5h for each subject cannot be judged" in result["notes"][0]


@pytest.mark.parametrize("typed", ["2500000", "2,500,000", "2_500_000", "2'500'000", "2.5M", "2500k", "2.5e6"])
def test_an_amount_is_read_however_its_thousands_are_written(priced, typed):
    assert priced(f"tiers events={typed}")["total_cents"] == 5_000 + 1_750


@pytest.mark.parametrize(
    ("arguments", "cents"),
    [
        ("seats members=4 --addon sso", 4 * 1_200 + 6_000),
        ("seats", 1_200),
        ("tiers events=20M --spend-cap 100", 10_000),
        ("credits --plan free --pack starter=0", 0),
        ("agents --plan starter --pack 200=2", 2_900 + 2 * 1_500),
    ],
)
def test_totals(priced, arguments, cents):
    assert priced(arguments)["total_cents"] == cents


def test_a_yearly_price_is_charged_whole_and_shown_by_the_month(priced):
    result = priced("seats --interval annual members=3")
    assert (result["total_cents"], result["per_month_cents"]) == (36_000, 3_000)


def test_what_meets_a_wall_is_shown_as_refused(priced):
    [daily] = priced("agents --plan solo units=18,007")["meters"]
    assert (daily["from_allowance"], daily["refused"]) == (30 * 600, 7)
    [wallet] = priced("wallet --pack top_up=20 --first-month large.input=2M large.output=1M")["meters"]
    assert (wallet["from_packs"], wallet["refused"], wallet["left_in_packs"]) == (17.5, 0, 3.5)


def test_the_catalogue_may_go_unnamed(priced, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("catalog.toml").write_text(example_text("seats"))
    assert priced("members=3")["total_cents"] == 3_600


def test_without_json_it_prints_a_table(capsys):
    assert tempobill_price("spend requests=15M") == 0
    assert ["Total", "28.00", "USD"] in [line.split() for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("operations", "--plan: is needed. Use one of: free, pro, business"),
        ("seats --plan gold", '--plan: "gold" is not a plan.'),
        ("tiers --interval yearly", "the metered plan is not sold yearly."),
        ("tiers --interval weekly", "must be monthly or yearly."),
        ("tiers --currency eur", "must be one of the catalogue's: usd."),
        ("tiers evnts=1", 'Did you mean "events"?'),
        ("tiers events", "needs a number"),
        ("tiers events=1,5", '"1,5" is not an amount.'),
        ("tiers events=-1", '"-1" is not an amount.'),
        ("tiers events=1.000", "For thousands, write 1000."),
        ("tiers events=1.5", "must be whole."),
        ("tiers events=1e20", "must be at most"),
        ("tiers --spend-cap 0.001", "too many decimals for USD."),
        ("tiers --carried events=5", "is not a meter that metered rolls over."),
        ("seats seat=7", "Write --addon seat=7."),
        ("seats --addon sso=2", "--addon sso: must be from 0 to 1."),
        ("seats --addon seat=2 members=3", "must be at least 3, for the 3 members in use."),
        ("seats --addon seat --addon seat", "named twice"),
        ("wallet --pack top_up=2", "quantities from 5 to 1000."),
        ("wallet --pack welcome", "is not a pack on sale."),
        ("everything --carried searches=30k", "carries at most 20000."),
    ],
)
def test_a_mistake_is_named(arguments, complaint):
    assert complaint in tempobill_price(arguments)
