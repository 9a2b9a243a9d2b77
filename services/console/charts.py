"""Where a line chart's marks go. Its template draws them as SVG, and a table beside it has the figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

_DOLLAR_UNITS = {"B": 1e9, "M": 1e6, "k": 1e3}
_INTERVALS_WANTED = 4
# An EM has two decimals, so a finer step would repeat a label.
_LEAST_STEP = 0.01
# Keeps a value that lies on a tick from adding another, by a float's error.
_TOLERANCE = 1e-9


class Frame(NamedTuple):
    """The picture's size, and the edges of the plot within it. As in SVG, y runs downwards."""

    width: int
    height: int
    left: int
    right: int
    top: int
    bottom: int


_FRAME = Frame(width=720, height=250, left=64, right=680, top=14, bottom=218)


class Reading(NamedTuple):
    """A value to chart, at a whole number along the x axis such as an age or a day's ordinal."""

    at: int
    value: Decimal | None


class Point(NamedTuple):
    x: float
    y: float
    title: str


class Line(NamedTuple):
    label: str
    points: list[Point]


class Mark(NamedTuple):
    """A label at a position along one axis."""

    position: float
    label: str


class Chart(NamedTuple):
    description: str
    lines: list[Line]
    # Level lines, such as the published modifier.
    levels: list[Mark]
    x_ticks: list[Mark]
    y_ticks: list[Mark]
    frame: Frame = _FRAME


class _Scale(NamedTuple):
    """Turns readings into positions in the frame."""

    first_at: int
    last_at: int
    lowest: float
    highest: float

    def x(self, at: int) -> float:
        span = max(self.last_at - self.first_at, 1)
        from_left = (_FRAME.right - _FRAME.left) * (at - self.first_at) / span
        return round(_FRAME.left + from_left, 1)

    def y(self, value: float | Decimal) -> float:
        span = self.highest - self.lowest
        from_bottom = (_FRAME.bottom - _FRAME.top) * (float(value) - self.lowest) / span
        return round(_FRAME.bottom - from_bottom, 1)


def brief_dollars(amount: float) -> str:
    """An amount for an axis, such as $2.5M."""
    sign = "-" if amount < 0 else ""
    for unit, size in _DOLLAR_UNITS.items():
        if abs(amount) >= size:
            return f"{sign}${abs(amount) / size:g}{unit}"
    return f"{sign}${abs(amount):g}"


def line_chart(
    description: str,
    readings: Mapping[str, Sequence[Reading]],
    *,
    x_label: Callable[[int], str],
    y_label: Callable[[float], str],
    levels: Mapping[str, Decimal] | None = None,
    baseline: float = 0,
) -> Chart | None:
    """A line for each label's readings, or None if no value is known. The y axis always reaches `baseline`."""
    levels = levels or {}
    known = [reading for line in readings.values() for reading in line if reading.value is not None]
    if not known:
        return None
    places = sorted({reading.at for reading in known})
    values = [float(reading.value) for reading in known if reading.value is not None]
    values += [float(level) for level in levels.values()]
    y_ticks = _round_values(min(baseline, *values), max(baseline, *values))
    scale = _Scale(first_at=min(places), last_at=max(places), lowest=min(y_ticks), highest=max(y_ticks))

    lines = []
    for label, line_readings in readings.items():
        points = [
            Point(x=scale.x(at), y=scale.y(value), title=f"{label}, {x_label(at)}: {value:,}")
            for at, value in line_readings
            if value is not None
        ]
        if points:
            lines.append(Line(label, points))
    return Chart(
        description=description,
        lines=lines,
        levels=[Mark(scale.y(level), label) for label, level in levels.items()],
        x_ticks=_x_ticks(places, scale, x_label),
        y_ticks=[Mark(scale.y(value), y_label(value)) for value in y_ticks],
    )


def _round_values(low: float, high: float) -> list[float]:
    """Two or more values that span low to high, in steps of 1, 2 or 5 times a power of ten."""
    rough_step = max((high - low) / _INTERVALS_WANTED, _LEAST_STEP)
    power = 10 ** math.floor(math.log10(rough_step))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough_step)
    first = math.floor(low / step + _TOLERANCE)
    last = max(math.ceil(high / step - _TOLERANCE), first + 1)
    return [steps * step for steps in range(first, last + 1)]


def _x_ticks(places: Sequence[int], scale: _Scale, x_label: Callable[[int], str]) -> list[Mark]:
    """Labels for the last place and, going back from it, for each place that has room for one."""
    ticks: list[Mark] = []
    for at in reversed(places):
        tick = Mark(scale.x(at), x_label(at))
        # Leaves a date 150 units, and an age such as "24 mo" 55.
        room_needed = 19 * len(tick.label) - 40
        if not ticks or ticks[-1].position - tick.position > room_needed:
            ticks.append(tick)
    return ticks
