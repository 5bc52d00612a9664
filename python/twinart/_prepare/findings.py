"""What a user is told about a scan."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._support.sampling import runs_of
from .._support.types import Array


@dataclass
class Findings:
    #: Sentences: what was read, decided and corrected.
    notes: list[str] = field(default_factory=list)
    #: Clauses: what may leave the image wrong, each with the flag that settles it.
    warnings: list[str] = field(default_factory=list)


def listed(numbers: Array) -> str:
    """Rising whole numbers, with runs shortened: "0 to 2, 39"."""
    runs = runs_of(numbers)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
