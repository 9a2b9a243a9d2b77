"""Where a line chart's marks go. Its template draws them as SVG, and a table beside it has the figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

WIDTH, HEIGHT = 720, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 680, 14, 218


class Point(NamedTuple):
    x: float
    y: float
    title: str


class Line(NamedTuple):
    label: str
    points: list[Point]


class Chart(NamedTuple):
    description: str
    lines: list[Line]
    # Level lines, such as the published modifier.
    marks: list[tuple[float, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    box: tuple[int, ...] = (WIDTH, HEIGHT, _LEFT, _RIGHT, _BOTTOM)


def brief_dollars(amount: float) -> str:
    size, unit = next((pair for pair in ((1e9, "B"), (1e6, "M"), (1e3, "k")) if abs(amount) >= pair[0]), (1, ""))
    return f"{'-' if amount < 0 else ''}${abs(amount) / size:g}{unit}"


def _ticks(low: float, high: float, least_step: float) -> list[float]:
    rough = max((high - low) / 4, least_step)
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [index * step for index in range(first, max(last, first + 1) + 1)]


def line_chart(
    description: str,
    lines: Mapping[str, Sequence[tuple[int, Decimal | None]]],
    x_label: Callable[[int], str],
    y_label: Callable[[float], str],
    marks: Mapping[str, Decimal] | None = None,
    include: float = 0,
) -> Chart | None:
    """None if no value is known. The axis always reaches `include`."""
    known = {label: [(x, y) for x, y in line if y is not None] for label, line in lines.items()}
    xs = sorted({x for line in known.values() for x, _ in line})
    if not xs:
        return None
    values = [include, *(float(y) for line in known.values() for _, y in line), *map(float, (marks or {}).values())]
    ticks = _ticks(min(values), max(values), 0.01)

    def across(x: int) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (x - xs[0]) / (xs[-1] - xs[0] or 1), 1)

    def up(y: float | Decimal) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (float(y) - ticks[0]) / (ticks[-1] - ticks[0]), 1)

    labelled = [xs[-1]]
    for x in reversed(xs):
        if across(labelled[-1]) - across(x) > 19 * len(x_label(x)) - 40 and x != labelled[-1]:
            labelled.append(x)
    return Chart(
        description,
        [
            Line(label, [Point(across(x), up(y), f"{label}, {x_label(x)}: {y:,}") for x, y in line])
            for label, line in known.items()
            if line
        ],
        [(up(y), label) for label, y in (marks or {}).items()],
        [(across(x), x_label(x)) for x in labelled],
        [(up(y), y_label(y)) for y in ticks],
    )
