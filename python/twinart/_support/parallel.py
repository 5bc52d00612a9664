"""NumPy's work on several arrays at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .checks import thread_count
from .types import Array

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
#: Values in an item, below which Python's own work outweighs NumPy's.
_WORTH_A_THREAD = 2**16


def in_parallel(
    work: Callable[[_Item], _Value], items: Sequence[_Item], threads: int | None = None, *, size: float = math.inf
) -> list[_Value]:
    """In the items' order, by default on every core. `size` is the number of values that each works on."""
    if size < _WORTH_A_THREAD or (count := min(thread_count(threads), len(items))) < 2:
        return [work(item) for item in items]
    handling = np.geterr()

    def as_the_caller_would(item: _Item) -> _Value:
        with np.errstate(**handling):
            return work(item)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(as_the_caller_would, items))


def for_each_row(work: Callable[[Array], _Value], stack: Array) -> list[_Value]:
    """Of [view, row, column], on every core."""
    return in_parallel(work, list(stack.swapaxes(0, 1)), size=len(stack) * stack.shape[2])
