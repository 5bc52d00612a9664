"""What the names of a series of files say: their roles, their order and their angles."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._support.types import Array

_FLAT = re.compile(r"flat|white|bright|openbeam|^(ff|ob|io|ref|refs|refhst|open|air|gain)$")
_DARK = re.compile(r"dark|^(df|dc|di|offset)$")
_BEFORE = re.compile(r"before|^(pre|start|begin|initial|first)|pre$")
_AFTER = re.compile(r"after|^(post|end|final|last)|post$")
#: A name made of these alone belongs to no particular sample.
_FILLER = re.compile(
    r"(flat|dark|white|bright)(field)?s?|fields?|open|beam|openbeam|ff|df|ob|dc|refs?|current|images?|avg"
)
#: Spelt-out signs, as in tilt_m60 and tilt_p60.
_MINUS, _PLUS = (re.compile(rf"(?<![a-z\d])({word})(?=\d)") for word in ("m|neg|minus", "p|pos|plus"))
_NUMBER = re.compile(r"([+-]*)(\d+(?:[.p]\d+)?)( ?deg|°)?")


def natural(path: Path) -> list[tuple[int, str]]:
    """A key that sorts 2 before 10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", str(path).lower())]


def words(path: Path) -> list[str]:
    return re.findall(r"[a-z]+", path.stem.lower())


def role(name_words: list[str]) -> str:
    # A "dark_ref" is a dark.
    for kind, pattern in (("dark", _DARK), ("flat", _FLAT)):
        if any(pattern.search(word) for word in name_words):
            return kind
    return "projection"


def is_only_a_role(path: Path) -> bool:
    """Whether the name says flat or dark, and perhaps when, and nothing else."""
    name_words = words(path)
    return role(name_words) != "projection" and all(
        _FILLER.fullmatch(w) or _BEFORE.search(w) or _AFTER.search(w) for w in name_words
    )


def is_after(name_words: list[str]) -> bool | None:
    """Whether a flat was taken after the scan or before it, if its name says."""
    before, after = (any(map(pattern.search, name_words)) for pattern in (_BEFORE, _AFTER))
    return None if before == after else after


@dataclass(frozen=True)
class Numbering:
    """For each file, the counter in its name and the angle in degrees, where the names have them."""

    counters: Array | None = None
    angles: Array | None = None

    @classmethod
    def of(cls, files: list[Path]) -> Numbering:
        found = [_NUMBER.findall(_MINUS.sub("-", _PLUS.sub("+", file.stem.lower()))) for file in files]
        if len({len(numbers) for numbers in found}) != 1:
            return cls()
        counters, angles = [], []
        for column in zip(*found, strict=True):
            values, is_angle = _column(column)
            if np.ptp(values) > 0 and is_angle:
                angles.append(values)
            elif len(set(values)) == len(values):
                counters.append(values)
        counters.sort(key=np.ptp)
        return cls(counters[0] if counters else None, angles[0] if len(angles) == 1 else None)


def _column(column: tuple[tuple[str, str, str], ...]) -> tuple[Array, bool]:
    """The numbers at one place in every name, and whether they are written as angles are."""
    signs, digits, units = zip(*column, strict=True)
    # Hyphens that every name has are separators.
    shared = min(sign.count("-") for sign in signs)
    values = np.array([float(text.replace("p", ".")) for text in digits])
    values *= [-1 if sign.count("-") > shared else 1 for sign in signs]
    # A number after a dot that only ever follows the same digits is a counter, as in scan1.0001.
    wholes, _, fractions = zip(*(text.replace("p", ".").partition(".") for text in digits), strict=True)
    if all(fractions) and len(set(wholes)) == 1:
        return np.array(fractions, float), False
    return values, bool(values.min() < 0 or any(fractions) or all(units)) and np.abs(values).max() <= 1e5
