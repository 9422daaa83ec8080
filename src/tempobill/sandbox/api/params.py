"""Reads Stripe's form encoding, checked against the SDK's parameter types and what an endpoint honours."""

import re
import types
from decimal import Decimal
from functools import cache
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from stripe import RequestOptions

from tempobill.sandbox.core.errors import ApiError, missing, not_modelled
from tempobill.sandbox.core.store import Obj

# The SDK mixes these, such as the API key, into its parameter types.
REQUEST_OPTIONS = set(RequestOptions.__annotations__)
INTEGER = re.compile(r"-?\d{1,12}")
DECIMAL = re.compile(r"-?\d{1,12}(\.\d{1,12})?")
LONGEST = {"client_reference_id": 200, "identifier": 100, "lookup_key": 200}
MAY_BE_NEGATIVE = {"amount", "balance", "unit_amount_decimal"}
# Stripe lets these be unset, although the SDK's types do not say so everywhere.
ALWAYS_UNSETTABLE = {"default_payment_method", "email"}
UNSETTABLE_OF_A_CUSTOMER = {"name", "phone", "description"}


class Honoured:
    """Parsed from words such as `name items.price mode=payment|subscription`.

    A word covers everything nested under it, and `=` limits the values.
    """

    def __init__(self, words: str) -> None:
        split = (word.partition("=") for word in words.split())
        self._values = {path: values.split("|") if values else None for path, _, values in split}

    def check(self, name: str, value: object) -> None:
        path = ".".join(part for part in _parts(name) if not part.isdigit())
        if not any(f"{path}.".startswith(f"{each}.") or each.startswith(f"{path}.") for each in self._values):
            raise not_modelled(f"the parameter {name}", name)
        if (allowed := self._values.get(path)) and value not in allowed:
            raise not_modelled(f"{name}={value}", name)


def read(pairs: list[tuple[str, str]], shape: type, honoured: Honoured) -> Obj:
    """Typed values, with None for a parameter that is being unset."""
    return _record(_nest(pairs), shape, "", honoured)


def _parts(name: str) -> list[str]:
    head, _, rest = name.partition("[")
    return [head, *rest.removesuffix("]").split("][")] if rest else [head]


def _nest(pairs: list[tuple[str, str]]) -> Obj:
    root: Obj = {}
    for name, value in pairs:
        *parents, leaf = _parts(name)
        node = root
        for part in parents:
            node = node.setdefault(part or "0", {})
            if not isinstance(node, dict):
                raise ApiError(f"Conflicting values for {name}.", param=name)
        node[leaf or str(len(node))] = value
    return root


@cache
def _fields(shape: type) -> tuple[dict[str, list[Any]], frozenset[str]]:
    own = {name: hint for name, hint in shape.__annotations__.items() if name not in REQUEST_OPTIONS}
    holder = type(shape.__name__, (), {"__annotations__": own, "__module__": shape.__module__})
    hints = {name: _alternatives(hint) for name, hint in get_type_hints(holder).items()}
    return hints, getattr(shape, "__required_keys__", frozenset())


def _alternatives(hint: Any) -> list[Any]:
    return list(get_args(hint)) if get_origin(hint) in (Union, types.UnionType) else [hint]


def _record(given: Obj, shape: type, prefix: str, honoured: Honoured) -> Obj:
    hints, required = _fields(shape)
    record = {}
    for key in (*given, *sorted(required - given.keys())):
        name = f"{prefix}[{key}]" if prefix else key
        if key not in given:
            raise missing(name)
        if key not in hints:
            raise ApiError(f"Received unknown parameter: {name}", code="parameter_unknown", param=name)
        is_unset = given[key] == "" and shape.__name__ == "CustomerUpdateParams" and key in UNSETTABLE_OF_A_CUSTOMER
        record[key] = None if is_unset else _value(given[key], hints[key], name, honoured)
        honoured.check(name, given[key])
    return record


def _value(given: Obj | str, hints: list[Any], name: str, honoured: Honoured) -> Any:
    if isinstance(given, str):
        return _scalar(given, hints, name)
    for hint in hints:
        if get_origin(hint) is list and all(key.isdecimal() for key in given):
            inner = _alternatives(get_args(hint)[0])
            return [_value(given[key], inner, f"{name}[{key}]", honoured) for key in sorted(given, key=int)]
        if get_origin(hint) is dict:
            honoured.check(name, given)
            if (entry := get_args(hint)[1]) is str:
                return _strings(given, name)
            return {key: _value(given[key], [entry], f"{name}[{key}]", honoured) for key in given}
        if hasattr(hint, "__required_keys__"):
            return _record(given, hint, name, honoured)
    raise ApiError(f"Invalid value for {name}.", param=name)


def _strings(given: Obj, name: str) -> Obj:
    fits = all(isinstance(value, str) and len(key) <= 40 and len(value) <= 500 for key, value in given.items())
    if not fits or len(given) > 50:
        raise ApiError(f"{name} takes up to 50 keys of 40 characters, with text of up to 500.", param=name)
    return given


def _scalar(text: str, hints: list[Any], name: str) -> object:
    key = _parts(name)[-1]
    literals = {value for hint in hints if get_origin(hint) is Literal for value in get_args(hint)}
    if text == "":
        if "" in literals or key in ALWAYS_UNSETTABLE:
            return None
        raise ApiError(f"{name} cannot be unset.", code="parameter_invalid_empty", param=name)
    if text in literals:
        return text
    if bool in hints and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if not text.startswith("-") or key in MAY_BE_NEGATIVE:
        if int in hints and INTEGER.fullmatch(text):
            return int(text)
        if (float in hints or Decimal in hints) and DECIMAL.fullmatch(text):
            return float(text) if float in hints else Decimal(text)
    # The SDK adds `str` to its enumerations for the sake of future values; today's server takes none.
    if str in hints and not literals - {""} and len(text) <= LONGEST.get(key, 5000):
        return text
    raise ApiError(f"Invalid value for {name}: {text[:80]}", param=name)
