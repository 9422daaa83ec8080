"""Loads a `.env` file into the environment, where Temporal's client finds its variables too."""

import difflib
import io
import os
import re
from collections import ChainMap
from collections.abc import Container, Mapping
from pathlib import Path

from dotenv.parser import Binding, parse_stream

from tempobill.billing.problems import SetupError
from tempobill.billing.text import NOT_UNICODE, decode_typed_file, undecodable_line
from tempobill.runtime.settings import PREFIX, SERVER_PATH, Settings

_TEMPORAL = "TEMPORAL_"
# What Temporal's client reads.
_TEMPORAL_NAMES = [
    *("ADDRESS", "NAMESPACE", "API_KEY", "CONFIG_FILE", "PROFILE", "CODEC_ENDPOINT", "CODEC_AUTH"),
    *("TLS", "TLS_SERVER_NAME", "TLS_DISABLE_HOST_VERIFICATION"),
    *(f"TLS_{what}_{form}" for what in ("CLIENT_CERT", "CLIENT_KEY", "SERVER_CA_CERT") for form in ("PATH", "DATA")),
]
_OTHER_WORDS_FOR_ADDRESS = ("HOST", "HOST_PORT", "HOST_URL", "URL", "ENDPOINT", "SERVER")
_SETTINGS = [*map(Settings.variable, Settings.model_fields), SERVER_PATH]
_VARIABLES = [*_SETTINGS, *(_TEMPORAL + name for name in _TEMPORAL_NAMES)]
# ${NAME}, ${NAME:-default}, or $NAME as the whole value.
_REFERENCE = re.compile(r"\$\{(?P<braced>\w+)(?::?-(?P<default>[^{}]*))?\}|^\$(?P<bare>[A-Z_][A-Z0-9_]*)$")
_NAME = re.compile(r"[\w.-]+")
_CURLY_QUOTES = tuple("\u2018\u2019\u201c\u201d\u201e")


def load_env_file(path: Path = Path(".env")) -> None:
    """A variable that is already set wins over the file."""
    if not path.is_file():
        return
    for name, value in read_env_file(path).items():
        try:
            os.environ.setdefault(name, value)
        except UnicodeEncodeError:
            raise SetupError(f"{path}: {name}: holds a character that this locale lacks. Set PYTHONUTF8=1.") from None


def read_env_file(path: Path) -> dict[str, str]:
    try:
        text = decode_typed_file(path.read_bytes())
    except UnicodeDecodeError as error:
        raise SetupError(f"{path}: line {undecodable_line(error)}: {NOT_UNICODE}") from None
    except OSError as error:
        raise SetupError(f"{path}: cannot be read: {error.strerror}.") from None
    bindings = [binding for binding in parse_stream(io.StringIO(text)) if binding.key or binding.error]
    named = {*os.environ, *(_as_exported(binding.key or "") for binding in bindings)}
    values: dict[str, str] = {}
    faults = []
    for binding in bindings:
        name, known = _as_exported(binding.key or ""), ChainMap(os.environ, values)
        if fault := _fault_in(binding, named) or (name in _VARIABLES and _unresolved(binding, known)):
            faults.append(f"{path}: {fault}")
        values[name] = _expanded(binding, known)
    if faults:
        raise SetupError("\n".join(faults))
    return values


def _is_literal(binding: Binding) -> bool:
    return binding.original.string.partition("=")[2].lstrip().startswith("'")


def _referent(reference: re.Match[str], known: Mapping[str, str]) -> str | None:
    return known.get(reference["braced"] or reference["bare"]) or reference["default"]


def _expanded(binding: Binding, known: Mapping[str, str]) -> str:
    """As a shell or Compose would. A reference that leads nowhere stays as it was typed."""

    def expand(reference: re.Match[str]) -> str:
        referent = _referent(reference, known)
        return reference[0] if referent is None else referent

    return binding.value or "" if _is_literal(binding) else _REFERENCE.sub(expand, binding.value or "")


def _unresolved(binding: Binding, known: Mapping[str, str]) -> str | None:
    name, value, or_quote = binding.key or "", binding.value or "", "or put the value in single quotes."
    if _is_literal(binding) or os.environ.get(_as_exported(name)):
        return None
    for reference in _REFERENCE.finditer(value):
        if _referent(reference, known) is None:
            # Without braces it may be a secret that starts with a dollar sign.
            return (
                f"{name}: refers to {reference['braced'] or 'a variable'}, which is not set. Set it first, {or_quote}"
            )
    if re.search(r"\$\{.*\}|^\$\(.*\)$|^`.*`$", _REFERENCE.sub("", value)):
        return f"{name}: holds shell syntax, which is not run here. Write the result, {or_quote}"
    return None


def _as_exported(name: str) -> str:
    """Settings are read in any letter case, so a lower-case twin would beat the variable that is already set."""
    return name.upper() if name.upper() in _VARIABLES else name


def _fault_in(binding: Binding, named: Container[str]) -> str | None:
    """Never quotes a value, or a name that may have run into one, because it may be a secret."""
    name, typed = binding.key or "", binding.original.string
    if binding.value is None or not _NAME.fullmatch(name) or "\0" in typed:
        blank_lines = typed.removesuffix(typed.lstrip()).count("\n")
        return f"line {binding.original.line + blank_lines}: is not understood. Write NAME=value."
    if name.upper() not in _VARIABLES:
        return _temporal_misspelling(name, named) or _misspelling(name)
    if binding.value.startswith(_CURLY_QUOTES):
        return f"{name}: is in curly quotes. Replace them with straight ones."
    return None


def _temporal_misspelling(name: str, named: Container[str]) -> str | None:
    """Other programs have TEMPORAL_ variables too, so a near miss is a fault only if what it misses is not set."""
    first, _, rest = name.upper().partition("_")
    if not difflib.get_close_matches(f"{first}_", [_TEMPORAL], cutoff=0.8):
        return None
    rest = "ADDRESS" if rest in _OTHER_WORDS_FOR_ADDRESS else rest
    close = difflib.get_close_matches(rest, _TEMPORAL_NAMES, n=1, cutoff=0.7)
    if close and (meant := _TEMPORAL + close[0]) not in named:
        return f"{name}: is not a setting. Did you mean {meant}?"
    return None


def _misspelling(name: str) -> str | None:
    """The file may hold other programs' variables, so only near misses and our own prefix are faults."""
    has_our_prefix = name.upper().startswith(PREFIX)
    if (unprefixed := name.upper().removeprefix(PREFIX)) in _VARIABLES:
        return f"{name}: is not a setting. Did you mean {unprefixed}?"
    close = difflib.get_close_matches(name.upper(), _SETTINGS, n=1, cutoff=0.6 if has_our_prefix else 0.9)
    if close:
        return f"{name}: is not a setting. Did you mean {close[0]}?"
    return f"{name}: is not a setting. Remove it." if has_our_prefix else None
