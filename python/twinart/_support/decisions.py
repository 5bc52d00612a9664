"""What twinart decides and what it doubts, as values. Notes, warnings, reports and protocols are made from these."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from .sampling import runs_of
from .types import Array


class Source(StrEnum):
    FLAG = "flag"
    PROTOCOL = "protocol"
    FILE = "file"
    DATA = "data"
    DEFAULT = "default"


@dataclass(frozen=True)
class Decision:
    #: That of the option which overrules it, or of the correction which `without` switches off, if there is one.
    name: str
    value: Any
    #: The note that a user reads: whole sentences, or nothing.
    evidence: str = ""
    source: Source = Source.DATA


@dataclass(frozen=True)
class Doubt:
    #: The name of the decision that may be wrong.
    about: str
    #: The warning that a user reads: a clause, with the flag that settles it.
    text: str


def notes_of(decisions: Iterable[Decision]) -> tuple[str, ...]:
    return tuple(one.evidence for one in decisions if one.evidence)


def warnings_of(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    return tuple(one.text for one in doubts)


def value_of(decisions: Iterable[Decision], name: str) -> Any:
    """As it was last decided, or None."""
    return {one.name: one.value for one in decisions}.get(name)


@dataclass
class Findings:
    """Collects both while a scan is opened."""

    decisions: list[Decision] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    def decide(self, name: str, value: Any, evidence: str = "", source: Source = Source.DATA) -> None:
        self.decisions.append(Decision(name, value, evidence, source))

    def doubt(self, about: str, *texts: str) -> None:
        self.doubts += (Doubt(about, text) for text in texts)

    def is_doubted(self, *names: str) -> bool:
        return any(one.about in names for one in self.doubts)

    def value_of(self, name: str) -> Any:
        return value_of(self.decisions, name)

    def add(self, other: Findings) -> None:
        self.decisions += other.decisions
        self.doubts += other.doubts


def listed(numbers: Array) -> str:
    """Rising whole numbers, with runs shortened: "0 to 2, 39"."""
    runs = runs_of(numbers)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def counted(count: int, noun: str) -> str:
    """ "1 view", "2 views"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def are(count: int) -> str:
    return "is" if count == 1 else "are"
