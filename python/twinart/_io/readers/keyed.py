"""Text files of `key = value` lines under `[sections]`, as instruments write them and as people save them again."""

from __future__ import annotations

import math
import re
from pathlib import Path

from .errors import ScanError
from .text import lines_of

#: With any unit or comment after it.
_NUMBER = re.compile(
    r"""["']?\s*([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*["']?(?:\s*(?:mm|um|μm|deg|°))?\s*([;#].*)?""", re.I
)


def _plain(name: str) -> str:
    return re.sub(r"\s", "", name.lower().replace("μ", "u"))


class Keyed:
    """Names match whatever their case and spaces."""

    def __init__(self, path: Path, lines: list[str] | None = None) -> None:
        self.path = path
        #: Each with its heading, in the file's order. What comes before the first heading has an empty one.
        self.sections: list[tuple[str, dict[str, list[str]]]] = [("", {})]
        for line in map(str.strip, lines_of(path) if lines is None else lines):
            key, equals, value = line.partition("=")
            if heading := re.match(r"\[(.*)\]", line):
                self.sections.append((_plain(heading[1]), {}))
            elif equals and line[0] not in ";#":
                self.sections[-1][1].setdefault(_plain(key), []).append(value.strip())

    def _values(self, key: str, section: str | None) -> list[str]:
        found = (keys.get(_plain(key)) for name, keys in self.sections if section is None or name == _plain(section))
        return next(filter(None, found), [])

    def text(self, key: str, section: str | None = None) -> str:
        """From the first section that has it; empty if none does."""
        return next(iter(self._values(key, section)), "").strip("\"'")

    def number(self, key: str, section: str | None = None) -> float | None:
        numbers = {self.parse(key, text) for text in self._values(key, section) if text}
        if len(numbers) > 1:
            raise ScanError(f"{self.path} gives {key} twice, with different values")
        return numbers.pop() if numbers else None

    def parse(self, key: str, text: str) -> float:
        if not (match := _NUMBER.fullmatch(text)) or not math.isfinite(value := float(match[1].replace(",", "."))):
            raise ScanError(f"{key} in {self.path} is {text!r}, which is no number")
        return value

    def needed(self, key: str, section: str | None = None) -> float:
        """A number that is there, and is not zero."""
        if not (value := self.number(key, section)):
            raise ScanError(f"{self.path} does not give {key}, or gives it as 0")
        return value
