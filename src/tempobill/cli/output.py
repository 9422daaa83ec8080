"""Tables for people, JSON for scripts, and progress on standard error. Nothing printed is read as markup."""

import sys
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, TypeVar

import orjson
import typer
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from tempobill.billing.money import plain
from tempobill.billing.trail.event_types import json_number

Item = TypeVar("Item")
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]

_LONGEST_ID = 32
_PIPE_WIDTH = 1000

console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)
_progress_console = Console(stderr=True)


def say(text: str = "", style: str | None = None) -> None:
    """Never wraps, so that URLs and commands can be copied."""
    console.print(text, style=style, soft_wrap=True)


def print_json(data: object) -> None:
    print(orjson.dumps(data, default=_for_json, option=orjson.OPT_INDENT_2 | orjson.OPT_UTC_Z).decode())


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """In a terminal only prose wraps, so that an id can be copied. In a pipe nothing does, so that `grep` works."""
    cells = [[_cell(value) for value in row] for row in rows]
    if title:
        say(f"\n{title}" if cells else f"\n{title}: none", "bold")
    if not cells:
        return
    table = Table(box=box.SIMPLE_HEAD, show_header=any(headings), show_edge=False, pad_edge=False)
    for heading, column in zip(headings, zip(*cells, strict=True), strict=True):
        holds_ids = all(" " not in cell and len(cell) <= _LONGEST_ID for cell in column)
        table.add_column(heading, overflow="fold", no_wrap=holds_ids)
    for row in cells:
        table.add_row(*map(Text, row))
    console.print(table)


async def with_progress(items: AsyncIterable[Item], description: str, total: int | None) -> AsyncIterator[Item]:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    is_watched = _progress_console.is_terminal
    with Progress(
        *columns, console=_progress_console, transient=True, redirect_stdout=False, disable=not is_watched
    ) as progress:
        task = progress.add_task(description, total=total)
        async for item in items:
            yield item
            progress.advance(task)


def _for_json(value: Any) -> object:
    return json_number(value) if isinstance(value, Decimal) else value._asdict()


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    text = "" if value is None else plain(value) if isinstance(value, Decimal) else str(value)
    # An escape sequence in somebody's name must not reach the terminal.
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
