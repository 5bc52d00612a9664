"""Checks of arguments. Every public function passes its input through these; the crate checks its own ranges."""

from __future__ import annotations

import functools
import math
import numbers
import operator
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import cgroups
from .types import Array, Bounds

SINGLE, DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


def numeric(name: str, value: Any, *, or_complex: bool = False) -> Array:
    """`value` as an array of real numbers in its own dtype. It may still hold NaN."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    real_dtype(name, array.dtype, or_complex=or_complex)
    return array


def unmasked(value: Any) -> Any:
    """With NaN for any masked entries."""
    if not np.ma.is_masked(value):
        return value
    return value.astype(np.result_type(value.dtype, SINGLE)).filled(np.nan)


def real_dtype(name: str, dtype: np.dtype[Any], *, or_complex: bool = False) -> None:
    if dtype.kind == "c" and not or_complex:
        raise TypeError(f"{name} is complex, and this takes only real numbers")
    if dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real numbers, not dtype {dtype}")


def finite(name: str, value: Any, *, or_complex: bool = False) -> Array:
    """`value` as an array of finite real numbers in its own dtype."""
    array = numeric(name, value, or_complex=or_complex)
    if array.dtype.kind == "c":
        for part in (array.real, array.imag):
            finite(name, part)
    elif not math.isfinite(magnitude(array)):
        with np.errstate(over="ignore"):
            bad = np.argwhere(~np.isfinite(np.atleast_1d(array).astype(DOUBLE)))
        first = ", ".join(map(str, bad[0]))
        raise ValueError(f"{name} contains NaN or infinity in {len(bad)} of its entries, first at [{first}]")
    return array


def magnitude(array: Array) -> float:
    """The largest absolute value; NaN if there is one."""
    return max(abs(float(array.max(initial=0))), abs(float(array.min(initial=0))))


def precision(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """float32 for float32 or complex64 data in either byte order, and otherwise float64."""
    return SINGLE if (dtype.kind, dtype.itemsize) in (("f", 4), ("c", 8)) else DOUBLE


def float_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    if np.dtype(dtype) not in (SINGLE, DOUBLE):
        raise ValueError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
    return np.dtype(dtype)


def cast(name: str, array: Array, dtype: np.dtype[Any]) -> Array:
    """`array` as the contiguous, aligned block that the extension reads; a copy only if need be."""
    if array.dtype.itemsize > dtype.itemsize and array.dtype.kind == "f":
        size, limits = magnitude(array), np.finfo(dtype)
        if size > float(limits.max) or 0 < size < float(limits.tiny):
            raise ValueError(f"{name} is of size {size:.3g}, outside the range of {dtype}; rescale it or use float64")
    return np.require(array, dtype, ["C", "A"])


def whole(name: str, value: Any, least: int = 0, most: int = 2**62) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    if count > most:
        raise ValueError(f"{name} is {count}, past the limit of {most}")
    return count


def number(name: str, value: Any) -> float:
    """A real number, which may be infinite."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number, not NaN")
    return float(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    result = number(name, value)
    if not math.isfinite(result) or result < 0 or (result == 0 and not or_zero):
        raise ValueError(f"{name} must be finite and {'not negative' if or_zero else 'positive'}, not {result}")
    return result


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def indices(name: str, value: Any) -> list[int]:
    array = numeric(name, value)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a flat list of whole row numbers, not {array.dtype} of shape {array.shape}")
    if array.min(initial=0) < 0:
        raise ValueError(f"{name} has the negative row number {array.min()}")
    return list(array.tolist())


def interval(bounds: Bounds) -> tuple[float, float]:
    try:
        low, high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be None or (low, high), not {bounds!r}") from None
    return (
        -math.inf if low is None else number("the lower of the bounds", low),
        math.inf if high is None else number("the upper of the bounds", high),
    )


def thread_count(threads: int | None) -> int:
    """None stands for every core that this process may use, unless `with_threads` says otherwise."""
    if (threads := _usual_threads.get() if threads is None else threads) is not None:
        return whole("threads", threads, 1, 4096)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_cpu_quotas()])


@contextmanager
def with_threads(threads: int | None) -> Iterator[None]:
    """For the work within that takes no number of its own, such as opening a scan."""
    token = _usual_threads.set(threads)
    try:
        yield
    finally:
        _usual_threads.reset(token)


_usual_threads: ContextVar[int | None] = ContextVar("threads", default=None)
# Read once, as every small product asks for the number of threads.
_cpu_quotas = functools.cache(cgroups.cpu_limits)


def seed(value: int | None) -> int:
    """None stands for a fresh seed."""
    return int.from_bytes(os.urandom(8)) if value is None else whole("seed", value, 0, 2**64 - 1)
