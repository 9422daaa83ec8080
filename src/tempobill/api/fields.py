"""The kinds of value that requests carry, and their limits. docs/api.md lists the limits for users."""

import re
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, TypeGuard, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainValidator,
    StringConstraints,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from tempobill.api.envelope import invalid_request
from tempobill.billing.catalog.plans import MOST_UNITS, Interval
from tempobill.billing.moments import parse_end, parse_moment, parse_month, parse_start
from tempobill.billing.money import EXACT
from tempobill.billing.subscriptions.account import LONGEST_ID, NO_CONTROL_CHARACTERS
from tempobill.runtime.settings import check_web_url

Checked = TypeVar("Checked")

_DECIMAL = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_SMALLEST_UNIT = Decimal("1e-9")
_INTERVAL_WORDS = {"month": "monthly", "year": "yearly", "annual": "yearly", "annually": "yearly"}


def _text(longest: int, shortest: int = 1) -> StringConstraints:
    return StringConstraints(strict=True, min_length=shortest, max_length=longest, pattern=NO_CONTROL_CHARACTERS)


def _quantity(given: Any) -> Decimal:
    if type(given) is int and -MOST_UNITS <= given <= MOST_UNITS:
        return Decimal(given)
    is_number = type(given) is int or isinstance(given, Decimal)
    if not (is_number or (isinstance(given, str) and _DECIMAL.fullmatch(given))):
        raise ValueError("must be a number")
    quantity = Decimal(given)
    if not -MOST_UNITS <= quantity <= MOST_UNITS:
        raise ValueError(f"must be from -{MOST_UNITS:,} to {MOST_UNITS:,}")
    rounded = quantity.quantize(_SMALLEST_UNIT, context=EXACT)
    if rounded != quantity:
        raise ValueError("must have at most 9 decimals")
    return rounded.normalize(EXACT) + 0


def _allowance(given: Any) -> Decimal | None:
    return None if given in (None, "unlimited") else _quantity(given)


def _digits(given: Any) -> Any:
    return str(given) if type(given) is int else given


def _lower(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


def _interval(given: Any) -> Any:
    return _INTERVAL_WORDS.get(_lower(given), _lower(given)) if isinstance(given, str) else given


def _day_or_moment(given: Any) -> datetime:
    return parse_start(given) if isinstance(given, str) else parse_moment(given)


def _email(given: str) -> str:
    if given and not re.fullmatch(r"[^@\s]+@[^@\s]+", given):
        raise ValueError("must be an e-mail address")
    return given


_UNITS = {"type": "number", "minimum": -MOST_UNITS, "maximum": MOST_UNITS}
_TIME = WithJsonSchema({"type": "string", "format": "date-time", "examples": ["2027-04-01T09:30:00Z"]})
_DAY_OR_TIME = WithJsonSchema({"type": "string", "examples": ["2027-04-01"]})

Name = Annotated[str, _text(LONGEST_ID)]
Key = Annotated[str, _text(255)]
# A product's own ids are often integers.
Id = Annotated[Name, BeforeValidator(_digits)]
LongId = Annotated[Key, BeforeValidator(_digits)]
SearchText = Annotated[str, _text(400)]
Secret = Annotated[str, _text(4096)]
EmailOrEmpty = Annotated[str, _text(254, shortest=0), AfterValidator(_email)]
Url = Annotated[str, _text(2048), AfterValidator(check_web_url)]
ANY_CASE = BeforeValidator(_lower)
AnyCaseInterval = Annotated[Interval, BeforeValidator(_interval)]
Quantity = Annotated[Decimal, PlainValidator(_quantity), WithJsonSchema(_UNITS)]
Allowance = Annotated[
    Decimal | None,
    PlainValidator(_allowance),
    WithJsonSchema({"anyOf": [_UNITS | {"minimum": 0}, {"enum": ["unlimited", None]}]}),
]
Moment = Annotated[datetime, PlainValidator(parse_moment), _TIME]
DayOrMoment = Annotated[datetime, PlainValidator(_day_or_moment), _DAY_OR_TIME]
RangeStart = Annotated[datetime, PlainValidator(parse_start), _DAY_OR_TIME]
RangeEnd = Annotated[datetime, PlainValidator(parse_end), _DAY_OR_TIME]
Month = Annotated[datetime, PlainValidator(parse_month), WithJsonSchema({"type": "string", "examples": ["2027-04"]})]
# In an answer.
Number = Annotated[Decimal, WithJsonSchema({"type": "number"})]

NAME = TypeAdapter[str](Name)
ID = TypeAdapter[str](Id)
KEY = TypeAdapter[str](Key)


def is_plain_name(given: object) -> TypeGuard[str]:
    """A quick way to see that it is a `Name`, an `Id` or a `Key`. One that is not plain may still be valid."""
    return type(given) is str and 0 < len(given) <= LONGEST_ID and given.isprintable()


def checked(kind: TypeAdapter[Checked], given: object, *location: str) -> Checked:
    """For what FastAPI does not validate itself. Raises `InvalidRequest`."""
    try:
        return kind.validate_python(given)
    except ValidationError as error:
        raise invalid_request([{**fault, "loc": (*location, *fault["loc"])} for fault in error.errors()]) from None
