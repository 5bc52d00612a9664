"""Warnings that point at the user's code."""

from __future__ import annotations

import sys
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the line that called into the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("twinart."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
