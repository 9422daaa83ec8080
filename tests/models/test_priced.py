import json

import pytest

from tempobill.cli.main import run
from tests.models.worked_months import CATALOGUES, MONTHS


@pytest.mark.parametrize("model", [model for model, month in MONTHS.items() if month.options is not None])
def test_the_price_command_comes_to_the_worked_total(model, capsys):
    month = MONTHS[model]
    addons = [f"--addon={key}={quantity}" for key, quantity in month.addons.items()]
    with pytest.raises(SystemExit, match=r"^0$"):
        run(["price", str(CATALOGUES / f"{model}.toml"), *addons, *f"{month.usage} {month.options} --json".split()])
    priced = json.loads(capsys.readouterr().out)
    assert priced["per_month_cents"] == month.cents
    assert priced["total_cents"] == (31_200 + 17_400 + 18_127 if model == "reserved" else month.cents)
