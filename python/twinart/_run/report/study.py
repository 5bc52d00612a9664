"""The scans of a batch: a line for each, and their middle slices."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import ClassVar

from ..._plan.decide import decide
from ..._plan.informing import informed
from ..._plan.options import Options
from ..._plan.survey import place_to_show
from ..._scan.sinograms import Sinograms
from ..._support.types import Array
from ..output import Output
from ..protocol.protocol import Protocol, recorded_in
from .contents import by_fbp, shrunk_to_fit, slice_at


@dataclass(eq=False)
class Entry:
    HEADINGS: ClassVar = ("scan", "status", "centre", "method", "weight", "warnings", "seconds", "output")

    name: str
    scan: str
    output: str
    #: "done", "kept" from an earlier run, or "failed".
    status: str = ""
    error: str = ""
    warnings: tuple[str, ...] = ()
    protocol: Protocol | None = None
    center: float | None = None
    seconds: float | None = None
    #: The middle slice, and then FBP's if the geometry has that.
    images: tuple[Array, ...] = ()

    def cells(self) -> tuple[str, ...]:
        if self.error:
            return self.name, self.status, *"-----", self.error
        settings = recorded_in(self.protocol)
        numbers = (
            (self.center, ".2f"),
            (settings.get("method"), ""),
            (settings.get("weight"), ".4g"),
            (len(self.warnings), "d"),
            (self.seconds, ".1f"),
        )
        return (
            self.name,
            self.status,
            *("-" if number is None else format(number, spec) for number, spec in numbers),
            self.output,
        )


def previews(scan: Sinograms, options: Options, output: Output, threads: int) -> tuple[Array, ...]:
    """`Entry.images`, by options that leave nothing to tune."""
    with warnings.catch_warnings(action="ignore"):
        scan = informed(scan, options, threads)
        plan, place = decide(scan, options, threads), place_to_show(scan, threads)
        images = slice_at(place, scan, plan, threads), by_fbp(place, scan, plan, threads)
    return tuple(shrunk_to_fit(output.crop(image)) for image in images if image is not None)
