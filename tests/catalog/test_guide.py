import re
from pathlib import Path

import pytest

from tempobill.billing.catalog.plans import AddOn, Catalog, Meter
from tempobill.cli.main import run

DOCS = Path(__file__).parents[2] / "docs"
PRICED = re.findall(r"^\$ tempobill (price .*?)\n(.*?)```", (DOCS / "pricing.md").read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(("command", "quoted"), PRICED, ids=[command.split()[1] for command, _ in PRICED])
def test_the_guides_invoices_are_what_the_command_prints(command, quoted, capsys):
    with pytest.raises(SystemExit):
        run(command.split())
    assert capsys.readouterr().out.split()[: len(quoted.split())] == quoted.split()


def test_the_reference_has_every_setting_of_a_catalogue_a_meter_and_an_add_on():
    keys = {*Catalog.model_fields, *Meter.model_fields, *AddOn.model_fields} - {"key", "weights", "prices"}
    reference = (DOCS / "catalogue.md").read_text("utf-8")
    assert [key for key in keys if f"`{key}`" not in reference] == []
