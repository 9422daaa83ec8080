"""The geometry of a chart of columns, in percent, so that it fits any width. Negative values hang below the axis."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from tempobill.api.page.drawings import round_top
from tempobill.billing.money import ZERO


class Block(NamedTuple):
    series: str
    value: Decimal
    y: Decimal
    height: Decimal


class Columns(NamedTuple):
    series: list[str]
    # By label, from left to right.
    columns: dict[str, list[Block]]
    # The height of each line across the chart, by its value.
    lines: dict[Decimal, Decimal]


def stacked(labels: Sequence[str], series: Mapping[str, Sequence[Decimal]]) -> Columns:
    stacks = list(zip(*series.values(), strict=True))
    highest = max(sum((value for value in stack if value > 0), ZERO) for stack in stacks)
    lowest = min(sum((value for value in stack if value < 0), ZERO) for stack in stacks)
    top = round_top(max(highest, -lowest))
    bottom = -top if lowest else ZERO

    def y_of(value: Decimal) -> Decimal:
        return round((top - value) * 100 / (top - bottom), 2)

    columns: dict[str, list[Block]] = {}
    for label, stack in zip(labels, stacks, strict=True):
        columns[label], reached = [], {True: ZERO, False: ZERO}
        for name, value in zip(series, stack, strict=True):
            base, reached[value > 0] = reached[value > 0], reached[value > 0] + value
            upper, lower = sorted((y_of(base), y_of(base + value)))
            columns[label] += [Block(name, value, upper, lower - upper)] if value else []
    return Columns(list(series), columns, {value: y_of(value) for value in (top, (top + bottom) / 2, bottom)})
