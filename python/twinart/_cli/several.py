"""Flags that take several values, of which `twinart try` shows each."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._support.kinds import Kind

_MOST = 64


class Value(NamedTuple):
    text: str
    parsed: Any


def numbers(text: str) -> list[float | str]:
    """FIRST:LAST:STEP with both ends included, a list with commas, or a mix of the two."""
    values: list[float | str] = []
    for part in text.split(","):
        try:
            ends = [float(end) for end in part.split(":")]
        except ValueError:
            ends = []
        if text == "auto":
            return [text]
        if len(ends) not in (1, 3) or not all(map(math.isfinite, ends)):
            raise argparse.ArgumentTypeError(f"expected numbers such as 1270:1280:1 or 1,3,10, not {text!r}")
        first, last, step = ends if len(ends) == 3 else (ends[0], ends[0], 1)
        if not step or not 0 <= (steps := (last - first) / step + 1e-9) < _MOST - len(values):
            raise argparse.ArgumentTypeError(f"the steps of {text!r} must lead to its end in at most {_MOST} values")
        values += [float(f"{round(first + k * step, 12):.12g}") for k in range(int(steps) + 1)]
    return values


def values_of(kind: Kind, read: Callable[[str], Any]) -> Callable[[str], list[Value]]:
    """Splits a flag's text, unless one value of this kind may have commas itself."""

    def split(text: str) -> list[Value]:
        if "," in (kind.metavar or ""):
            return [Value(text, read(text))]
        texts = [text]
        if "number" in kind.expected and any(mark in text for mark in ",:"):
            texts = [f"{one:.12g}" for one in numbers(text)]
        elif kind.choices or ":" in (kind.metavar or ""):
            texts = texts if Path(text).exists() else text.split(",")
        if kind.choices and (unknown := [one for one in texts if one not in kind.choices]):
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is none of {', '.join(kind.choices)}")
        return [Value(one, read(one)) for one in texts]

    return split


class Switches(argparse.BooleanOptionalAction):
    """Keeps each use, as the action "append" does for the others."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        is_on = not (option_string or "").startswith("--no-")
        uses = getattr(namespace, self.dest, [])
        setattr(namespace, self.dest, [*uses, [Value("on" if is_on else "off", is_on)]])
