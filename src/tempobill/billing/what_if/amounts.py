"""Reads `searches=25,400` as people type it on a command line."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import MOST_UNITS
from tempobill.billing.catalog.toml_table import suggest
from tempobill.billing.money import EXACT
from tempobill.billing.problems import SetupError
from tempobill.billing.text import fold

_GROUPED = r"[1-9]\d{0,2}(?:[,_' \u00a0\u202f]\d{3})+"
_NUMBER = re.compile(rf"(?P<digits>(?:{_GROUPED}|\d+)(?:\.\d+)?|\.\d+)(?:e(?P<power>\d\d?)| ?(?P<suffix>[kmb]))?")
_POWERS = {"k": 3, "m": 6, "b": 9}
_POINT_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


class Amount(NamedTuple):
    name: str
    number: Decimal
    typed: str

    def fault(self, message: str) -> SetupError:
        return SetupError(f"{self.typed}: {message}")

    @property
    def whole(self) -> int:
        self.refuse_if_ambiguous()
        if self.number != int(self.number):
            raise self.fault("must be a whole number.")
        return int(self.number)

    def refuse_if_ambiguous(self) -> None:
        """For what does not come in thousandths: "1.000" is one in London and a thousand in Berlin."""
        if _POINT_OR_THOUSANDS.fullmatch(digits := self.typed.partition("=")[2].strip()):
            raise self.fault(f"the point is ambiguous. For thousands, write {digits.replace('.', '')}.")


def parse_amount(typed: str, names: Iterable[str], kind: str, *, default: str = "") -> Amount:
    """`kind` is what the names are, such as "an add-on of team". Without a default, the number must be given."""
    name, has_number, number = (part.strip() for part in typed.partition("="))
    known = list(names)
    matches = [name] if name in known else [each for each in known if fold(each) == fold(name)]
    if not matches:
        raise SetupError(f'{typed}: "{name}" is not {kind}. {suggest(name, known)}')
    if not (number := number if has_number else default):
        raise SetupError(f"{typed}: needs a number, with no space round the sign, such as {matches[0]}=1000.")
    if not (parts := _NUMBER.fullmatch(number.lower())):
        raise SetupError(f'{typed}: "{number}" is not an amount. Write one such as 25400, 25,400, 25.4k or 0.5.')
    power = int(parts["power"] or _POWERS.get(parts["suffix"], 0))
    amount = Amount(matches[0], Decimal(re.sub(r"[^\d.]", "", parts["digits"])).scaleb(power, EXACT), typed)
    if amount.number > MOST_UNITS:
        raise amount.fault(f"must be at most {MOST_UNITS:,}.")
    return amount
