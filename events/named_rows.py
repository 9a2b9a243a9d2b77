"""Makes NamedTuples quickly, for the few places that make one for every event."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

_Row = TypeVar("_Row", bound=tuple[Any, ...])


def from_fields(row_type: type[_Row]) -> Callable[[tuple[Any, ...]], _Row]:
    """A function that makes a NamedTuple from a tuple of all its fields, in order. It does not count them.

    The class's own constructor is written in Python, and is slower.
    """
    return partial(tuple.__new__, row_type)
