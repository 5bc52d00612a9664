"""What a user is told about a scan."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Findings:
    #: Sentences: what was read, decided and corrected.
    notes: list[str] = field(default_factory=list)
    #: Clauses: what may leave the image wrong, each with the flag that settles it.
    warnings: list[str] = field(default_factory=list)
