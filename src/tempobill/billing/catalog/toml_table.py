"""Reads typed values out of a TOML table, noting every fault instead of stopping at the first."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeVar

Choice = TypeVar("Choice", bound=str)

_NUMBER = re.compile(r"-?\d+(_\d{3})*(\.\d+)?", re.ASCII)
_NAME = re.compile(r"\w[\w.:-]{0,63}")
# What other billing systems call our keys and values.
_ELSEWHERE = {
    **dict.fromkeys(("min", "minimum"), "least"),
    **dict.fromkeys(("max", "maximum"), "most"),
    **dict.fromkeys(("to", "until"), "up_to"),
    **dict.fromkeys(("unit", "units", "period"), "per"),
    "distinct": "unique",
    "user": "subject",
}


@dataclass(frozen=True)
class Fault:
    key: str
    message: str


def suggest(typed: str, choices: Iterable[str]) -> str:
    known = list(choices)
    if (ours := _ELSEWHERE.get(typed.lower())) in known:
        return f'Did you mean "{ours}"?'
    if close := difflib.get_close_matches(typed.lower(), known, n=1):
        return f'Did you mean "{close[0]}"?'
    return f"Use one of: {', '.join(known)}." if known else "Remove it."


class Table:
    """After a fault a reader returns a stand-in, so that reading can go on."""

    def __init__(self, values: dict[str, Any], path: str, faults: list[Fault]) -> None:
        self.values = values
        self._path = path
        self._faults = faults

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def fault(self, key: str, message: str) -> None:
        # A table is read once for each currency.
        if (fault := Fault(self._path + key, message)) not in self._faults:
            self._faults.append(fault)

    def allow_only(self, keys: Iterable[str], what: str = "a known key", *, but: Collection[str] = ()) -> None:
        """`but` are unknown keys whose faults have been told in other words."""
        known = list(keys)
        for key in self:
            if key not in known and key not in but:
                self.fault(key, f"is not {what}. {suggest(key, known)}")

    def require(self, key: str, example: str) -> None:
        if key not in self:
            self.fault(key, f"is missing. Add it, such as: {example}")

    def check_name(self, key: str, name: str) -> None:
        if not _NAME.fullmatch(name):
            self.fault(key, f'"{name}" is not a usable name. Use up to 64 letters, digits, and _ . : -')

    def _typed(self, key: str, kind: type, default: Any, remedy: str) -> Any:
        value = self.values.get(key, default)
        if key not in self or type(value) is kind:
            return value
        self.fault(key, remedy)
        return default

    def table(self, key: str, example: str = "name = value") -> "Table":
        values = self._typed(key, dict, {}, f"must be a table. Write {key} = {{ {example} }}.")
        return Table(values, f"{self._path}{key}.", self._faults)

    def tables(self, key: str, example: str) -> list["Table"]:
        """A list of them. Faults count its entries from 1."""
        remedy = f"must be a list of tables. Write {key} = [{example}]."
        entries = self._typed(key, list, [], remedy)
        if not all(isinstance(entry, dict) for entry in entries):
            self.fault(key, remedy)
            return []
        return [Table(entry, f"{self._path}{key}[{number}].", self._faults) for number, entry in enumerate(entries, 1)]

    def holds_table(self, key: str) -> bool:
        return isinstance(self.values.get(key), dict)

    def in_lower_case(self) -> "Table":
        for key in self:
            if key != key.lower() and key.lower() in self:
                self.fault(key, f"repeats {key.lower()}. Keep one.")
        return Table({key.lower(): value for key, value in self.values.items()}, self._path, self._faults)

    def named_tables(self, key: str) -> Iterator[tuple[str, "Table"]]:
        parent = self.table(key)
        for name in parent:
            parent.check_name(name, name)
            yield name, parent.table(name)

    def text(self, key: str, default: str = "") -> str:
        value: str = self._typed(key, str, default, "must be text. Put it in double quotes.")
        if "\0" in value:
            self.fault(key, "holds a NUL character. Remove it.")
        return value.strip() or default

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self._typed(key, bool, default, "must be true or false, without quotes."))

    def names(self, key: str, example: str = '"one", "two"') -> tuple[str, ...]:
        remedy = f"must be a list of quoted names, such as {key} = [{example}]."
        names = self._typed(key, list, [], remedy)
        if not all(isinstance(name, str) for name in names):
            self.fault(key, remedy)
            return ()
        for name in names:
            self.check_name(key, name)
        return tuple(names)

    def choice(self, key: str, choices: Iterable[Choice], default: Choice) -> Choice:
        known = list(choices)
        if not isinstance(self.values.get(key, ""), str):
            self.fault(key, f"must be text in double quotes. Use one of: {', '.join(known)}.")
            return default
        typed = self.text(key)
        # Two meters may differ only in case, so the exact spelling is tried first.
        for choice in sorted(known, key=lambda choice: choice != typed):
            if choice.casefold() == typed.casefold():
                return choice
        if key in self:
            self.fault(key, f'"{typed}" is not possible here. {suggest(typed, known)}')
        return default

    def whole(self, key: str, least: int, most: int) -> int | None:
        number = self.number(key, decimals=0, least=least, most=most)
        return None if number is None else int(number)

    def number(self, key: str, *, decimals: int, least: int | Decimal, most: int | Decimal) -> Decimal | None:
        if key not in self:
            return None
        value = self.values[key]
        typed = format(value, "f") if isinstance(value, Decimal) else str(value).strip()
        if not _NUMBER.fullmatch(typed):
            hint = "A comma is ambiguous. " if "," in typed else ""
            self.fault(key, f'"{typed}" is not a number. {hint}Write digits and a point, such as 1999 or 19.99.')
            return None
        number, fraction = Decimal(typed), typed.partition(".")[2]
        # "1.000" is one in London and a thousand in Berlin, so its zeros are not dropped.
        if len(fraction if len(fraction) == 3 else fraction.rstrip("0")) > decimals:
            remedy = f"Use at most {decimals}." if decimals else "Use a whole number."
            self.fault(key, f"{typed} has too many decimals. {remedy}")
        elif not least <= number <= most:
            self.fault(key, f"{typed} is out of range. Use {Decimal(least):f} to {Decimal(most):f}.")
        else:
            return number
        return None
