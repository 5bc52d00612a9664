"""The name of each correction, which `without` switches it off by. docs/corrections.md describes them."""

from __future__ import annotations

from typing import Any

from .._support import checks as check

CORRECTIONS = (
    "layout",
    "flips",
    "darks",
    "flats",
    "bad-references",
    "exposure",
    "round-field",
    "beam-profile",
    "blank-views",
    "shaded-views",
    "starved-rays",
    "dead-pixels",
    "zingers",
    "drift",
    "rings",
    "wide-rings",
    "center",
    "sense",
    "roll",
    "shifts",
    "whole-field",
    "missing-readings",
    "slab",
    "fit",
)
_OTHER_NAMES = {"stripes": "rings", "wide-stripes": "wide-rings", "centre": "center"}


def words(text: str) -> list[str]:
    return [word for word in text.replace(",", " ").split() if word != "none"]


def checked(name: str, value: Any) -> tuple[str, ...]:
    """From a list of names, or from text with commas between them."""
    given = (str(word).replace("_", "-") for word in (words(value) if isinstance(value, str) else value))
    names = {check.choice(f"each name in {name}", _OTHER_NAMES.get(word, word), CORRECTIONS) for word in given}
    return tuple(correction for correction in CORRECTIONS if correction in names)
