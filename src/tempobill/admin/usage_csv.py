"""Reads usage events from CSV: our own export, or a file as a spreadsheet saves it."""

import csv
import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from tempobill.billing.catalog.plans import MOST_UNITS
from tempobill.billing.catalog.toml_table import suggest
from tempobill.billing.problems import SetupError
from tempobill.billing.subscriptions.account import NO_CONTROL_CHARACTERS, is_valid_account_id
from tempobill.billing.text import FORMULA_STARTS, NOT_UNICODE, encoding_of
from tempobill.billing.usage.events import UsageEvent, parse_properties

_COLUMNS = ("account_id", "event", "quantity", "timestamp", "idempotency_key", "subject", "project_id", "properties")
_ALIASES = {"account": "account_id", "workspace_id": "account_id", "occurred_at": "timestamp", "key": "idempotency_key"}
# An export also says how each event was rated, and that is worked out afresh.
_OF_AN_EXPORT = ("id", "meter", "from_allowance", "from_packs", "overage", "uncharged", "units", "voids")
_SEPARATORS = ",;\t|"
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d+")


class BadRow(NamedTuple):
    line: int
    fault: str


class GoodRow(NamedTuple):
    line: int
    event: UsageEvent


def read_events(path: Path, account_id: str | None, zone: tzinfo | None) -> Iterator[GoodRow | BadRow]:
    """Events that the file itself voids are left out, with their corrections."""
    voided = {(cells.get("account_id"), key) for _, cells in _rows(path, account_id) if (key := cells.get("voids"))}
    seen = Counter[bytes]()
    for line, cells in _rows(path, account_id):
        if cells.get("voids") or (cells.get("account_id"), cells.get("idempotency_key")) in voided:
            continue
        try:
            event = _event(cells, account_id, zone)
        except ValueError as fault:
            yield BadRow(line, str(fault))
            continue
        if event.idempotency_key is None:
            # From its content, so that a second run finds it. Rows that are alike are told apart by their count.
            content = hashlib.sha256(repr(event._replace(quantity=event.quantity.normalize())).encode()).digest()[:16]
            seen[content] += 1
            event = event._replace(idempotency_key=f"import/{content.hex()}/{seen[content]}")
        yield GoodRow(line, event)


def _rows(path: Path, account_id: str | None) -> Iterator[tuple[int, dict[str, str]]]:
    with path.open("rb") as start:
        head = start.read(4)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SetupError(f"{path}: is a workbook. Save it as CSV UTF-8.")
    with path.open(encoding=encoding_of(head), newline="") as text:
        skipped, reader = 0, None
        try:
            while (first := text.readline()) and (not first.strip(_SEPARATORS + " \r\n") or first.startswith("sep=")):
                skipped += 1
            reader = csv.reader(text, delimiter=(separator := max(_SEPARATORS, key=first.count)), strict=True)
            names = _column_names(next(csv.reader([first], delimiter=separator), []), path, account_id)
            for cells in reader:
                if any(cell.strip() for cell in cells):
                    row = dict(zip(names, map(_unguarded, cells), strict=False))
                    beyond = [cell for cell in cells[len(names) :] if cell.strip()]
                    yield skipped + 1 + reader.line_num, row | {"": "".join([row.get("", ""), *beyond])}
        except UnicodeDecodeError:
            raise SetupError(f"{path}: {NOT_UNICODE}") from None
        except csv.Error as error:
            line = skipped + 1 + (reader.line_num if reader else 0)
            raise SetupError(f"{path}: line {line}: is not valid CSV ({error}). Check its quotes.") from None


def _column_names(headings: list[str], path: Path, account_id: str | None) -> list[str]:
    typed = (re.sub(r"[\s-]+", "_", heading.strip().lower()) for heading in headings)
    names = [_ALIASES.get(name, name) for name in typed]
    for name, count in Counter(filter(None, names)).items():
        # A misspelt `quantity` must not be counted as 1.
        if name not in (*_COLUMNS, *_OF_AN_EXPORT):
            raise SetupError(f"{path}: the column {name!r} is not known. {suggest(name, _COLUMNS)}")
        if count > 1:
            raise SetupError(f"{path}: has {count} columns for {name}. Keep one.")
    for needed in ("event", "timestamp", *([] if account_id else ["account_id"])):
        if needed not in names:
            other_way = ", or give --account" if needed == "account_id" else ""
            raise SetupError(f"{path}: has no {needed} column. Name one in the first row{other_way}.")
    return names


def _unguarded(cell: str) -> str:
    """An export puts an apostrophe before text that a spreadsheet would take for a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip().startswith(FORMULA_STARTS) else cell


def _event(cells: dict[str, str], account_id: str | None, zone: tzinfo | None) -> UsageEvent:
    if cells[""].strip():
        raise ValueError("has more cells than there are headings. Put quotes round any that holds the separator")
    if cells.get("id", "").startswith("sum_"):
        raise ValueError("is a summary of events that retention has removed. Import the archive instead")
    own, key = _text(cells, "account_id") or account_id or "", _text(cells, "idempotency_key")
    if not is_valid_account_id(own):
        raise ValueError("account_id: must be from 1 to 128 characters")
    if account_id and own != account_id:
        raise ValueError(f"account_id: is not {account_id}, which --account names")
    return UsageEvent(
        own,
        _text(cells, "event") or "",
        _quantity(cells.get("quantity", "1").strip()),
        key,
        _moment(cells.get("timestamp", "").strip(), zone),
        enforce=False,
        project_id=_text(cells, "project_id"),
        subject=_text(cells, "subject"),
        properties=_properties(cells.get("properties", "").strip()),
    )


def _text(cells: dict[str, str], name: str) -> str | None:
    # An export's cells are exact; a person's may have stray spaces.
    text = cells.get(name, "") if "id" in cells else cells.get(name, "").strip()
    if _ROUNDED.fullmatch(text):
        raise ValueError(f"{name}: {text} is a long number that a spreadsheet has rounded. Format the column as text")
    if len(text) > 255 or not re.fullmatch(NO_CONTROL_CHARACTERS, text):
        raise ValueError(f"{name}: must be at most 255 characters, with no control characters")
    return text or None


def _quantity(typed: str) -> Decimal:
    if re.fullmatch(r"-?[1-9][0-9]{0,2},[0-9]{3}", typed):
        raise ValueError(f"quantity: {typed} is ambiguous. Write it with no thousands separator, and a decimal point")
    if re.fullmatch(r"-?[0-9]{1,3}([ \u00a0\u202f'][0-9]{3})+([.,][0-9]+)?|-?[0-9]{1,3}(,[0-9]{3}){2,}", typed):
        typed = re.sub(r"[ \u00a0\u202f']" if typed.count(",") < 2 else ",", "", typed)
    if not re.fullmatch(r"-?[0-9]{1,16}([.,][0-9]{1,9})?", typed) or abs(Decimal(typed.replace(",", "."))) > MOST_UNITS:
        raise ValueError(f"quantity: {typed!r} is not a number. Write digits and a point, such as 1999 or 19.99")
    if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{2}0", typed):
        # No export writes a trailing zero, and no spreadsheet either unless it is grouping thousands.
        raise ValueError(f"quantity: {typed} is ambiguous. Write it with no thousands separator or trailing zero")
    return Decimal(typed.replace(",", "."))


def _moment(typed: str, zone: tzinfo | None) -> datetime:
    try:
        moment = datetime.fromisoformat(typed.upper().removesuffix(" UTC") + ("Z" if typed.endswith(" UTC") else ""))
    except ValueError:
        raise ValueError(f"timestamp: {typed!r} must be in ISO 8601, such as 2027-04-01T09:30:00Z") from None
    if moment.tzinfo is None and zone is None:
        raise ValueError(f"timestamp: {typed} has no time zone. End it with Z, or give --time-zone")
    try:
        return moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)
    except OverflowError:
        raise ValueError(f"timestamp: {typed} is out of range") from None


def _properties(typed: str) -> str | None:
    try:
        return parse_properties(json.loads(typed, parse_float=Decimal, parse_constant=str)) if typed else None
    except (ValueError, RecursionError) as fault:
        raise ValueError(f"properties: must be a flat JSON object ({fault})") from None
