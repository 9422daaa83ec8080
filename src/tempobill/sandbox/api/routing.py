"""How an endpoint is declared, and how a list is paged."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from tempobill.sandbox.api.params import Honoured
from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError, at_most_one, no_such
from tempobill.sandbox.core.shapes import list_of
from tempobill.sandbox.core.store import Obj

PAGING = "limit starting_after ending_before"

# Takes the account, the parameters and the id in the path, if any. It raises an error to undo its work, and
# returns one to keep it: a declined payment is still on record.
Handler = Callable[..., Obj | ApiError]


@dataclass(frozen=True)
class Endpoint:
    method: str
    path: str
    shape: type
    honoured: Honoured
    handler: Handler
    keeps_changes: bool


class Routes:
    def __init__(self) -> None:
        self.endpoints: list[Endpoint] = []

    def __call__(
        self, route: str, shape: type, honours: str = "", *, keeps_changes: bool = True
    ) -> Callable[[Handler], Handler]:
        def declare(handler: Handler) -> Handler:
            method, path = route.split()
            honoured = Honoured(f"expand {honours}")
            self.endpoints.append(Endpoint(method, path, shape, honoured, handler, keeps_changes))
            return handler

        return declare

    def retrieve(self, path: str, shape: type, kind: str) -> None:
        self(f"GET {path}/{{id}}", shape)(lambda account, _, id_: account.get_even_deleted(kind, id_))

    def listing(self, path: str, shape: type, kind: str, filters: str = "") -> None:
        """A list whose filters each match the field of the same name."""
        self(f"GET {path}", shape, f"{PAGING} created {filters}")(
            lambda account, params: page(account, kind, params, matching(params, *filters.split()))
        )


def matching(params: Obj, *names: str) -> Callable[[Obj], bool]:
    wanted = {name: params[name] for name in names if name in params}
    return lambda obj: not obj.get("deleted") and all(obj.get(name) == wanted[name] for name in wanted)


def keys_named(account: Account, kind: str, params: Obj) -> list[str] | None:
    """The `keys` that narrow a list to the object in the parameter called `kind`, if that is given."""
    return [account.get(kind, params[kind], kind)["id"]] if kind in params else None


def page(
    account: Account,
    kind: str,
    params: Obj,
    keep: Callable[[Obj], bool] | None = None,
    *,
    owner: str | None = None,
    keys: Sequence[str] | None = None,
) -> Obj:
    """One page, newest first, narrowed by `customer` and `created` where they are given."""
    cursor = _cursor(params)
    if cursor and not account.store.find(kind, cursor):
        raise no_such(kind, cursor, "starting_after")
    if "customer" in params and not account.store.find("customer", params["customer"]):
        raise no_such("customer", params["customer"], "customer")
    since, until = _span(params.get("created", {}))
    found = account.store.select(
        kind,
        owner=params.get("customer", owner),
        keys=keys,
        since=since,
        until=until,
        beyond=cursor,
        oldest_first="ending_before" in params,
    )
    return _cut(filter(keep, found), params)


def page_of(objects: list[Obj], params: Obj) -> Obj:
    """One page of a list that is already in order."""
    ordered = objects[::-1] if "ending_before" in params else objects
    ids = [each["id"] for each in ordered]
    cursor = _cursor(params)
    if cursor and cursor not in ids:
        raise no_such("object", cursor, "starting_after")
    return _cut(ordered[ids.index(cursor) + 1 :] if cursor else ordered, params)


def _cursor(params: Obj) -> str | None:
    at_most_one(params, "starting_after", "ending_before")
    return params.get("starting_after") or params.get("ending_before")


def _cut(objects: Iterable[Obj], params: Obj) -> Obj:
    limit = params.get("limit", 10)
    if not 1 <= limit <= 100:
        raise ApiError("limit must be between 1 and 100.", param="limit")
    found = list(islice(objects, limit + 1))
    data = found[:limit]
    return list_of(data[::-1] if "ending_before" in params else data, "", has_more=len(found) > limit)


def _span(created: Obj | int) -> tuple[int | None, int | None]:
    if isinstance(created, int):
        return created, created + 1
    starts = [created[name] + shift for name, shift in (("gte", 0), ("gt", 1)) if name in created]
    ends = [created[name] + shift for name, shift in (("lt", 0), ("lte", 1)) if name in created]
    return max(starts, default=None), min(ends, default=None)
