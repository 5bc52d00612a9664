"""Options that hold a number for each row or each unknown, from an array or a file."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._support import checks as check
from .._support import kinds
from .._support.digests import digest
from .._support.types import Array


class Listed(str):
    """As text it is the file's path, or a digest of the array, so it is compared and recorded as other options are."""

    numbers: Array
    is_file: bool

    @classmethod
    def of(cls, name: str, value: Any) -> Self:
        from .._io.readers import dense

        if isinstance(value, cls):
            return value
        is_file = isinstance(value, str | os.PathLike)
        numbers = np.squeeze(dense.read_array(Path(value))) if is_file else value
        numbers = np.array(check.numeric(name, numbers), np.float64)
        listed = cls(Path(value).absolute() if is_file else f"an array ({digest(numbers)[:16]})")
        listed.numbers, listed.is_file = numbers, is_file
        return listed


def listed_in(value: Any) -> list[Listed]:
    """Of any option's value."""
    return [one for one in (value if isinstance(value, tuple) else [value]) if isinstance(one, Listed)]


def _bounds(name: str, value: Any) -> tuple[Any, ...]:
    ends = list(value) if isinstance(value, tuple | list) or np.ndim(value) else []
    are_listed = [isinstance(end, str | os.PathLike) or np.ndim(end) > 0 for end in ends]
    if len(ends) != 2 or not any(are_listed):
        return tuple(kinds.INTERVAL.checked(name, value))
    plain = kinds.INTERVAL.checked(
        name, [None if is_listed else end for end, is_listed in zip(ends, are_listed, strict=True)]
    )
    return tuple(Listed.of(name, ends[k]) if are_listed[k] else plain[k] for k in (0, 1))


def _ends(text: str) -> Any:
    if text == "auto" or text.lower() == "none":
        return text if text == "auto" else (None, None)
    low, high = (Path(end) if Path(end).is_file() else float(end) if end else None for end in text.split(":"))
    return low, high


NUMBERS = kinds.Kind(Listed.of, metavar="FILE")
BOUNDS_OF_EACH = replace(kinds.INTERVAL, checked=_bounds, parsed=_ends)
