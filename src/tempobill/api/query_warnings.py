"""Names, in an answer's `warnings`, each query parameter that its route ignores. A refusal would break callers."""

import difflib
from collections.abc import Collection, Iterator

from fastapi import Request
from fastapi.dependencies.models import Dependant

from tempobill.api.call import Call, CurrentCall
from tempobill.api.envelope import WARNINGS

_MOST_WARNINGS = 10


async def warn_of_unknown_query(call: CurrentCall, request: Request) -> None:
    _warn(call, list(_parameters(request.scope["route"].dependant)) if call.query else ())


def warn_of_any_query(call: Call) -> None:
    _warn(call, ())


def _parameters(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for dependency in dependant.dependencies:
        yield from _parameters(dependency)


def _warn(call: Call, read: Collection[str]) -> None:
    if call.query:
        known = [*read, "workspace_id"]
        unknown = [name for name in call.query if name not in known]
        WARNINGS.set([_warning(name[:80], known) for name in unknown[:_MOST_WARNINGS]])


def _warning(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name.lower(), known, n=1)
    remedy = f" Did you mean `{close[0]}`?" if close else ""
    return f"The query parameter `{name.encode(errors='replace').decode()}` is unknown, and was ignored.{remedy}"
