"""The plan that settles the options for one scan."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._solvers import learned
from .._solvers.methods import METHODS
from .._solvers.recipe import Recipe
from .._support.decisions import Decision, Doubt, Source, notes_of, warnings_of
from .._support.types import Bounds
from .options import BOUNDS, DAMPING, RELAXATION, Options


@dataclass(frozen=True)
class Plan:
    """Everything is decided, so each slice or part can be solved by itself, anywhere, with the same result."""

    #: As they were given. The fields of the same names have the values that hold.
    options: Options
    method: str
    weight: float | None = None
    bounds: Bounds = BOUNDS
    relaxation: float = RELAXATION
    damping: float = DAMPING
    tikhonov: float | None = None
    tolerance: float | None = None
    memory: int = Options().memory
    #: Pixels that are added on each side of the grid, and cut off again.
    margin: int = 0
    #: Where slices are coupled: how many each part gives, and how many more it solves on each side. Otherwise 0.
    part: int = 0
    overlap: int = 0
    #: Each weight or relaxation that was tried, and its misfit over the least.
    curve: tuple[tuple[float, float], ...] = ()
    #: For each of the lowest `restoration.BANDS`, the least share that is given back. Without any, nothing is.
    restored: tuple[float, ...] = ()
    #: Of the learned prior, for which `method` then makes the pilot.
    passes: int = 0
    #: Whether TV in the image takes the shortcuts that `auto` and `learned` do on a large scan.
    quick: bool = False
    #: Whether each of its rounds has half the steps.
    brief: bool = False
    #: Whether a run of slices is tuned as its whole scan is, and solved with the slices beside it.
    as_whole: bool = False
    #: As `Weights.photons`, if the readings are weighted by them.
    photons: tuple[float, ...] = ()
    #: Above which metal was taken out of the scan, if any was.
    metal_threshold: float | None = None
    #: What a protocol knows the data by. See `following`.
    data_digest: str | None = None
    noise: float | None = None
    #: The relative error that its own fit check implies, if it has made one.
    misfit_error: float | None = None
    decisions: tuple[Decision, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def of(cls, options: Options, method: str) -> Plan:
        given = {
            name: getattr(options, name)
            for name in ("weight", "bounds", "relaxation", "damping", "tikhonov", "tolerance", "memory")
        }
        return cls(options, method, **{name: value for name, value in given.items() if value not in (None, "auto")})

    @property
    def name(self) -> str:
        """The method, as users know it."""
        return learned.NAME if self.passes else self.method

    @property
    def may_improve(self) -> bool:
        """Whether its method is free to change between releases."""
        return self.options.method in ("auto", learned.NAME)

    @property
    def recipe(self) -> Recipe:
        return METHODS[self.method]

    @property
    def weighs(self) -> bool:
        """Whether its method fits by least squares. The others divide each ray by its length, and so any weight."""
        return "weights" in self.used or self.method in ("cgls", "least-squares") or bool(self.tikhonov)

    @property
    def settings(self) -> dict[str, Any]:
        """The value of each option that holds."""
        return {name: getattr(self, name, getattr(self.options, name)) for name in Options.public()}

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_of(sorted(self.decisions, key=lambda one: one.name in ("coverage", "fit")))

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.doubts)

    @property
    def used(self) -> tuple[str, ...]:
        """Which of the options that only some methods take its method does."""
        return (*self.recipe.options, *(() if self.recipe.is_direct else ("iterations",)))

    def is_open(self, name: str) -> bool:
        """Whether neither the user nor the data has settled an option."""
        return getattr(self.options, name) is None and all(one.name != name for one in self.decisions)

    def is_doubted(self, name: str) -> bool:
        return any(one.about == name for one in self.doubts)

    def deciding(self, name: str, value: Any, evidence: str, source: Source = Source.DATA, **changes: Any) -> Plan:
        """Sets the field of that name, if it has one. An earlier decision or doubt about the same goes."""
        decisions = (*(one for one in self.decisions if one.name != name), Decision(name, value, evidence, source))
        changes |= {name: value} if hasattr(self, name) else {}
        return replace(self, decisions=decisions, doubts=tuple(d for d in self.doubts if d.about != name), **changes)

    def doubting(self, about: str, *texts: str) -> Plan:
        return replace(self, doubts=(*self.doubts, *(Doubt(about, text) for text in texts)))
