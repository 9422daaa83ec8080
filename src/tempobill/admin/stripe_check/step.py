"""One line of the check's report, and what it takes to try it."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from tempobill.admin.stripe_check.stage import Stage

Attempt = Callable[[Stage], Awaitable[None]]


class Step(NamedTuple):
    name: str
    attempt: Attempt
    # The gateway's methods that it is there to try.
    calls: tuple[str, ...]
    needs: tuple["Step", ...]


class Surprise(Exception):
    """Stripe took the call, but did not do what the engine relies on."""


def step(name: str, *calls: Callable[..., object], needs: Sequence[Step]) -> Callable[[Attempt], Step]:
    return lambda attempt: Step(name, attempt, tuple(call.__qualname__ for call in calls), tuple(needs))


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise Surprise(f"Expected {what} to be {wanted}, but Stripe gave {found}.")
