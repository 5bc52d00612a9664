"""The kinds of value that an option takes: how one is checked in Python, and read from a command line."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import checks as check


@dataclass(frozen=True)
class Kind:
    #: Takes the option's name and a user's value. Returns that as a plain value, or raises.
    checked: Callable[[str, Any], Any]
    #: Reads a flag's text, or raises a ValueError. A switch has none.
    parsed: Callable[[str], Any] | None = str
    #: What the text should have been, and its name in `--help`.
    expected: str = ""
    metavar: str | None = None
    choices: Collection[str] | None = None
    #: An angle is in radians in Python, and in degrees in any text.
    is_angle: bool = False
    #: Whether the values of a repeated flag add up.
    is_list: bool = False


def choice(choices: Collection[str]) -> Kind:
    return Kind(partial(check.choice, choices=choices), choices=choices)


def finite(name: str, value: Any) -> float:
    if not math.isfinite(number := check.number(name, value)):
        raise ValueError(f"{name} must be finite, not {value}")
    return number


def number(checked: Callable[[str, Any], float] = finite, metavar: str = "X") -> Kind:
    return Kind(checked, float, "a number", metavar)


def number_or_auto(checked: Callable[[str, Any], float], metavar: str) -> Kind:
    def either(name: str, value: Any) -> float | str:
        if isinstance(value, str) and value != "auto":
            raise ValueError(f"{name} must be a number or 'auto', not {value!r}")
        return value if isinstance(value, str) else checked(name, value)

    return Kind(either, lambda text: text if text == "auto" else float(text), "a number or auto", f"{metavar}|auto")


def angle(checked: Callable[[str, Any], float]) -> Kind:
    return Kind(checked, lambda text: math.radians(float(text)), "a number", "DEGREES", is_angle=True)


def _interval(name: str, value: Any) -> tuple[float | None, ...]:
    low, high = ends = check.interval(value)
    if not low <= high or math.inf in (low, -high):
        raise ValueError(f"{name} must be (low, high) with low at most high and a finite value between, not {value!r}")
    return tuple(end if math.isfinite(end) else None for end in ends)


def _ends(text: str) -> Any:
    if text == "auto":
        return text
    low, high = (float(end) if end else None for end in (":" if text.lower() == "none" else text).split(":"))
    return low, high


def counts(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([,x×]\d+){1,2}", text.replace(" ", "")):
        raise ValueError(text)
    return tuple(map(int, re.findall(r"\d+", text)))


def shape(axes: Collection[int], layout: str, metavar: str) -> Kind:
    def checked(name: str, value: Any) -> tuple[int, ...]:
        if np.ndim(value) != 1 or len(value) not in axes:
            raise ValueError(f"{name} must be {layout}, not {value!r}")
        return tuple(check.whole(f"each of {name}", count, 1) for count in value)

    return Kind(checked, counts, "two or three counts such as 128,128", metavar)


def numbers(axes: int = 1) -> Kind:
    def checked(name: str, value: Any) -> Any:
        if (array := check.finite(name, value)).size and array.ndim != axes:
            raise ValueError(f"{name} must be a list of {'lists of ' * (axes - 1)}numbers")
        return tuple(array.tolist()) if axes == 1 else array.astype(np.float64)

    return Kind(checked)


def _text(name: str, value: Any) -> str:
    if np.ndim(value) or isinstance(value, dict):
        raise TypeError(f"{name} must be text, not {value!r}")
    return str(value)


def _path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r}")
    return Path(value)


def _bytes(name: str, value: Any) -> int:
    """From text such as "500M" or "8 GiB", or a number: of bytes, or of gigabytes if it is too small for that."""
    if isinstance(value, str):
        if not (match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)(e\+?\d+)?\s*(?:([kmgt])(i)?)?(b)?\s*", value.lower())):
            raise ValueError(f"{name} must be a size such as '500M' or '8G', not {value!r}")
        value = float(match[1] + (match[2] or ""))
        if match[3] or match[5]:
            return max(1, int(value * (1024 if match[4] else 1000) ** " kmgt".index(match[3] or " ")))
    size = check.positive(name, value)
    return max(1, int(size * 1e9 if size < 4096 else size))


def _switch(name: str, value: Any) -> bool:
    if np.ndim(value) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


not_negative = partial(check.positive, or_zero=True)
SWITCH = Kind(_switch, None)
TEXT = Kind(_text, metavar="NAME")
PATH = Kind(_path, metavar="PATH")
PATH_OR_ARRAY = Kind(
    lambda name, value: Path(value) if isinstance(value, str | os.PathLike) else check.numeric(name, value),
    metavar="FILE",
)
COUNT = Kind(partial(check.whole, least=1), int, "a whole number", "N")
LENGTH = number(check.positive, "D")
INTERVAL = Kind(_interval, _ends, "LOW:HIGH or none", "LOW:HIGH")
BYTES = Kind(_bytes, metavar="SIZE")
