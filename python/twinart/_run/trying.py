"""One slice for each value of a setting, from one reading of the scan, beside the value that twinart would take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._plan import parts
from .._plan.decide import decide
from .._plan.informing import informed
from .._plan.options import Options
from .._plan.plan import Plan
from .._plan.solver import Solver
from .._prepare.filters.phase import Spectra
from .._prepare.slices import Remembered
from .._scan.layers import Layers
from .._scan.sinograms import Sinograms
from .._support.activity import tick
from .._support.sampling import binned_index, unbinned_index
from .._support.types import Array
from .._support.warn import warn

#: Those that are tried without opening the scan again.
SETTINGS = ("center", "roll", "weight", "phase", "hardening", "method")


def quickest(scan: Sinograms) -> str:
    """The method for looks that are to show a fault of the scan or of its geometry."""
    return "fast-fbp" if scan.operator.fast is not None else "cgls"


@dataclass(frozen=True)
class Look:
    label: str
    image: Array
    #: Whether it is twinart's own choice.
    is_chosen: bool


@dataclass(frozen=True)
class Preview:
    """Of a scan of one slice, which was loaded with the setting left to twinart."""

    scan: Sinograms
    layers: Layers
    options: Options
    threads: int
    #: Gives the part of an image that is shown.
    crop: Callable[[Array], Array]

    @classmethod
    def of(
        cls, scan: Sinograms, options: Options, threads: int, crop: Callable[[Array], Array] = np.asarray
    ) -> Preview:
        if scan.layers is None:
            raise ValueError("twinart try needs a scan with views, and this is a matrix")
        layers = replace(scan.layers, rows=Remembered(scan.layers.rows))
        return cls(replace(scan, source=layers.source), layers, options, threads, crop)

    @cached_property
    def plan(self) -> Plan:
        return self._plan(self.options)

    def look(self, label: str, *, is_chosen: bool) -> Look:
        return Look(label, self._image(self.scan, self.plan), is_chosen)

    def looks(self, setting: str, values: Sequence[Any]) -> list[Look]:
        """For one of the `SETTINGS`: in rising order, or for methods as given. A roll is in degrees."""
        plan = self.plan
        chosen, solve = self._setting(setting, plan)
        if setting == "method":
            shown = list(dict.fromkeys([*values, chosen]))
        elif chosen is None:
            shown = [*sorted(set(values)), None]
        else:
            chosen = next(
                (value for value in values if math.isclose(value, chosen, rel_tol=1e-6, abs_tol=1e-9)), chosen
            )
            shown = sorted({*values, chosen})
        looks = []
        for value in shown:
            image = self._image(self.scan, plan) if value == chosen else solve(value)
            if setting == "method":
                label = f"auto ({plan.name})" if value == chosen else value
            else:
                label = f"{value:.6g}" if value is not None else "auto"
            looks.append(Look(f"{setting} {label}", image, value == chosen))
            tick("trying")
        return looks

    def _setting(self, setting: str, plan: Plan) -> tuple[Any, Callable[[Any], Array]]:
        """twinart's own value, or None if that has no number; and what makes the image for another."""
        scan, layers = self.scan, self.layers

        def layered(changed: Layers) -> Array:
            return self._image(replace(scan, source=changed.source), plan)

        def centred(center: float) -> Array:
            if not -0.5 <= (place := binned_index(center, scan.binning)) <= scan.operator.detectors - 0.5:
                raise ValueError(f"the center {center:g} is off the detector")
            beam: Any = scan.operator
            return self._image(replace(scan, operator=beam.recentred(place)), plan)

        def rolled(degrees: float) -> Array:
            if abs(degrees) > 45:
                raise ValueError(f"roll must be within 45°, not {degrees:g}°")
            return layered(
                replace(layers, motion=replace(layers.motion, roll=math.radians(degrees)), spectra=Spectra())
            )

        def by_method(name: str) -> Array:
            return self._image(scan, self._plan(replace(self.options, method=name)))

        if setting == "center":
            return round(unbinned_index(scan.operator.settings()["center"], scan.binning), 2), centred
        if setting == "roll":
            return round(math.degrees(layers.motion.roll), 3), rolled
        if setting == "hardening":
            return layers.hardening, lambda value: layered(replace(layers, hardening=value))
        if setting == "phase":
            return float(f"{layers.optics.ratio(layers.length):.3g}"), lambda value: layered(layers.with_ratio(value))
        if setting == "method":
            return "auto", by_method
        with_weight = plan if plan.weight is not None else self._plan(replace(self.options, weight=1.0))
        chosen = None if plan.weight is None else float(f"{plan.weight:.4g}")
        return chosen, lambda value: self._image(scan, replace(with_weight, weight=value))

    def _plan(self, options: Options) -> Plan:
        plan = decide(informed(self.scan, options, self.threads), options, self.threads)
        for doubt in plan.warnings:
            warn(doubt)
        return plan

    def _image(self, scan: Sinograms, plan: Plan) -> Array:
        scan = parts.narrowed(plan, informed(scan, plan.options, self.threads), range(1))
        stack, solver = parts.read(plan, scan, range(1), self.threads)[0], Solver(plan, scan.operator)
        return np.array(self.crop(parts.solve(plan, scan, range(1), stack, self.threads, None, solver).x[0]))
