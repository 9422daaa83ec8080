"""Reads times and days as people write them. A `ValueError` says what is wrong, to follow the field's name."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

_FIRST_YEAR, _LAST_YEAR = 1970, 8999


def parse_moment(given: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(given.upper())
    except (AttributeError, ValueError):
        raise ValueError("must be a time in ISO 8601, such as 2027-04-01T09:30:00Z") from None
    if moment.tzinfo is None:
        raise ValueError("has no time zone; end it with Z, or an offset such as +02:00")
    if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
        raise ValueError(f"must be in a year from {_FIRST_YEAR} to {_LAST_YEAR}")
    return moment.astimezone(UTC)


def parse_start(given: str) -> datetime:
    """A day or a time. An unescaped + in a query arrives as a space."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", given):
        given += "T00:00:00Z"
    return parse_moment(re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", given))


def parse_month(given: str) -> datetime:
    """A month, or any day or time in it."""
    try:
        return parse_start(f"{given}-01" if re.fullmatch(r"\d{4}-\d\d", given) else given)
    except ValueError:
        raise ValueError("must be a month, such as 2027-04") from None


def parse_end(given: str) -> datetime:
    """A day is included in the range that it ends; a time is not."""
    return parse_start(given) + timedelta(days=0 if ":" in given else 1)
