"""Options that hold a number for each row or each unknown, from an array or a file."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._support import checks as check
from .._support import kinds
from .._support.digests import digest
from .._support.types import Array


class Listed(str):
    """As text it is the file's path, or a digest of the array, so it is compared and recorded as other options are."""

    is_file: bool
    #: Whether the numbers are one member's share of those of a series.
    is_part = False

    @classmethod
    def of(cls, name: str, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if isinstance(value, str | os.PathLike):
            listed = cls(Path(value).absolute())
            listed.is_file = True
            check.numeric(name, listed.numbers)
            return listed
        numbers = np.array(check.numeric(name, value))
        listed = cls(f"an array ({digest(numbers.astype(np.float64))[:16]})")
        listed.is_file, vars(listed)["numbers"] = False, numbers
        return listed

    def part(self, numbers: Array) -> Self:
        listed = self.of("a part", numbers)
        listed.is_part = True
        return listed

    @cached_property
    def numbers(self) -> Array:
        from .._io.readers import dense

        return np.squeeze(dense.read_array_or_picture(Path(self)))

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads a file for itself."""
        return {"is_file": True} if self.is_file else vars(self)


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


def _word_or_listed(*words: str) -> kinds.Kind:
    def checked(name: str, value: Any) -> str:
        if isinstance(value, str) and value in words:
            return value
        if isinstance(value, str) and value.isalpha() and not Path(value).exists():
            raise ValueError(f"{name} must be {', '.join(map(repr, words))}, an array or a file, not {value!r}")
        return Listed.of(name, value)

    return kinds.Kind(checked, metavar="|".join([*words, "FILE"]))


PHOTONS = "photons"
NUMBERS, SUPPORT = _word_or_listed(PHOTONS, "none"), _word_or_listed("auto")
BOUNDS_OF_EACH = replace(kinds.INTERVAL, checked=_bounds, parsed=_ends)
