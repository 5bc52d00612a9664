"""The TOML of a protocol: a line for each option. docs/protocols.md describes the format."""

from __future__ import annotations

import difflib
import json
import math
import re
import tomllib
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..._plan.options import Options
from ..._scan.arguments import Arguments
from ..._support import kinds
from ..._support.kinds import Kind
from ..._support.options import Option
from ..output import Storage

FORMAT = 1
OPTIONS = Arguments.declared() | Options.declared() | Storage.declared()
#: The lines that are about the protocol itself.
ABOUT = {
    "format_version": Option(kinds.COUNT, "of this file."),
    "twinart_version": Option(kinds.TEXT, "that wrote it."),
    "input": Option(kinds.TEXT, "the scan that it was made from."),
    "arrays": Option(kinds.TEXT, "what was given as an array, which a protocol cannot hold."),
}
_DEGREE = Fraction(math.pi / 180)


def parsed(text: str, origin: str) -> dict[str, Any]:
    """The checked values, with angles in radians. An error names the `origin` and the line."""
    try:
        # A Decimal keeps every digit of an angle, which degrees in a float would not.
        stored = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        last = f"line {len(text.splitlines())}"
        raise ValueError(f"{origin} is not a valid protocol: {str(error).replace('end of document', last)}") from None
    if isinstance(version := stored.get("format_version"), int) and version > FORMAT:
        raise ValueError(f"{origin} is a protocol in format version {version}, from a later twinart")
    values, known = {}, OPTIONS | ABOUT
    for name, value in stored.items():
        try:
            if name not in known:
                likely = difflib.get_close_matches(name, known, 1)
                raise ValueError(f"there is no setting {name}" + "".join(f"; did you mean {one}?" for one in likely))
            if (checked := known[name].checked(name, _from_toml(name, value, known[name].kind))) is not None:
                values[name] = checked
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"line {_line_of(name, text)} of {origin}: {error}") from None
    if not values.keys() - ABOUT.keys():
        raise ValueError(f"{origin} holds no settings")
    return values


def _from_toml(name: str, value: Any, kind: Kind) -> Any:
    """Text is read as the flag's would be."""
    if isinstance(value, str) and kind.parsed is not None:
        try:
            return kind.parsed(value)
        except ValueError:
            raise ValueError(f"{name} must be {kind.expected}, not {value!r}") from None
    if isinstance(value, dict) or (isinstance(value, bool) and kind.parsed is not None):
        raise ValueError(f"{name} cannot be {'a table' if isinstance(value, dict) else 'true or false'}")
    return _plain(value, kind.is_angle)


def _plain(value: Any, is_angle: bool) -> Any:
    if isinstance(value, list):
        return [_plain(one, is_angle) for one in value]
    if is_angle and isinstance(value, Decimal | int) and math.isfinite(value):
        return _radians(value)
    return float(value) if isinstance(value, Decimal) else value


def _radians(degrees: Decimal | int) -> float:
    return float(Fraction(degrees) * _DEGREE)


def _line_of(name: str, text: str) -> int:
    pattern = re.compile(rf"\s*\[*\s*[\"']?{re.escape(name)}[\"']?\s*[=.\]]")
    return next((number for number, line in enumerate(text.splitlines(), 1) if pattern.match(line)), 1)


def written(value: Any, kind: Kind) -> str:
    """A checked value as TOML, which reads back to the same bits."""
    if kind.metavar == kinds.INTERVAL.metavar:
        value = [end if end is not None else sign * math.inf for end, sign in zip(value, (-1, 1), strict=True)]
    return _written(value.tolist() if isinstance(value, np.ndarray) else value, kind.is_angle)


def _written(value: Any, is_angle: bool) -> str:
    if isinstance(value, list | tuple):
        items = [_written(one, is_angle) for one in value]
        return f"[{', '.join(items)}]" if len(items) <= 12 else "[\n" + "".join(f"  {item},\n" for item in items) + "]"
    if isinstance(value, Path | str):
        text = str(value.absolute()) if isinstance(value, Path) else value
        return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if not is_angle:
        return repr(value if isinstance(value, int) else float(value))
    degrees = Decimal((exact := Fraction(value) / _DEGREE).numerator) / exact.denominator
    rounded = (Decimal(f"{degrees:.{digits}g}").normalize() for digits in (12, 16, 17, 19, 25))
    text = f"{next(one for one in rounded if _radians(one) == value):f}"
    return text if "." in text else f"{text}.0"
