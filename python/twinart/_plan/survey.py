"""The few slices of a scan that its plan is decided on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._io.readers.errors import ScanError
from .._operators import Operator, noise_of
from .._prepare.sample import holds_object
from .._prepare.statistics import binned, thinned
from .._scan.checking import beam_of
from .._scan.sinograms import Sinograms
from .._solvers.loop import Callback
from .._support import checks as check
from .._support.sampling import spread
from .._support.types import Array
from . import parts
from .judges.holdout import Holdout
from .known import Known
from .outline import COUPLED, TV
from .plan import Plan
from .solver import Solver

#: Slices to tune on, and slices to choose them from.
SAMPLE, _SURVEYED = 3, 9
#: The slices in the block that TV across slices is tuned on.
_BLOCK = 16
#: A slice with this many times the noise of the clearest one has no say in the weight.
_NOISIER = 1.5
#: A slice holds the object if its mean attenuation is this share of the heaviest one's.
_FILLED = 0.25


@dataclass(frozen=True)
class Survey:
    #: For a preview, the whole scan.
    scan: Sinograms
    #: A few slices to tune on, in the order of `grid`, and the place of one of them.
    grid: Operator
    sample: Array
    middle: int
    #: The source's rows in the sample; and all the rows that were looked at, in the scan's order of views.
    rows: Array
    surveyed: Array
    #: The same of all the slices, which may hold more than the object does, such as its stage.
    heaviest: Array
    #: Whether any slice was left out for its noise.
    has_holder: bool
    threads: int
    callback: Callback

    @classmethod
    def of(cls, scan: Sinograms, plan: Plan, threads: int, callback: Callback) -> Survey:
        """Of the part of the volume that holds the object, as the rest would only tune for air."""
        places, stack, mass = _spread_out(
            scan, SAMPLE if plan.recipe.is_fast and plan.recipe.is_direct else _SURVEYED, threads
        )
        solver, heavy = Solver(plan, scan.operator), np.flatnonzero(mass >= _FILLED * mass.max())
        chosen = _of_the_object(stack, mass) if plan.may_improve and scan.operator.subsets.has_views else heavy
        sample = heaviest = solver.data(stack.take(heavy[spread(len(heavy), SAMPLE)], axis=1))
        if not np.array_equal(chosen, heavy):
            sample = solver.data(stack.take(chosen[spread(len(chosen), SAMPLE)], axis=1))
        rows = scan.slices[np.take(places, chosen[spread(len(chosen), SAMPLE)])]
        if scan.has_gaps and not scan.operator.slicing.is_volume and not plan.recipe.is_direct:
            sample = solver.completed(scan.read_measured(rows, threads)[0], threads)
        middle, has_holder = places[chosen[len(chosen) // 2]], not np.isin(heavy, chosen).all()
        return cls(scan, solver.grid, sample, middle, rows, stack, heaviest, has_holder, threads, callback)

    def of_another(self, scan: Sinograms, plan: Plan) -> Survey:
        """The same slices of another member of a series."""
        solver = Solver(replace(plan, method=TV, margin=0), scan.operator)
        if scan.operator.slicing.is_volume:
            sample = solver.data(scan.read([self.middle], self.threads)[0])
        else:
            sample = solver.completed(scan.read_measured(self.rows, self.threads)[0], self.threads)
        return replace(self, scan=scan, grid=solver.grid, sample=sample, heaviest=sample, has_holder=False)

    @property
    def can_hold_out(self) -> bool:
        return self.grid.subsets.held_out() is not None

    @cached_property
    def noise_overlap(self) -> int:
        """As `Subsets` has it. With any, the difference of neighbouring views understates their noise."""
        return self.grid.subsets.noise_overlap(self.sample)

    @property
    def has_noise_sample(self) -> bool:
        """Whether that difference still shows the noise's colour and its rough size."""
        return self.noise_overlap <= 1

    def block(self, height: int) -> range:
        """The places of some neighbouring slices around the middle one. They stop short of a holder."""
        first = min(max(0, self.middle - height // 2), len(self.scan) - height)
        places = np.arange(first, first + height)
        if not self.has_holder:
            return range(first, first + height)
        stack = thinned(self.scan.read(places.tolist(), self.threads)[0], 64)
        noise = np.array([noise_of(stack[:, k]) for k in range(height)])
        ends = np.r_[first - 1, places[noise > _NOISIER * noise[self.middle - first]], first + height]
        return range(ends[ends < self.middle].max() + 1, ends[ends > self.middle].min())

    def holdout(self, plan: Plan, *, is_block: bool = False, is_of_series: bool = False) -> Holdout:
        """Of the sample, or of neighbouring slices, as a cone's always is."""
        scan, plan, rows = self.scan, replace(plan, method=TV), self.rows
        if scan.operator.slicing.is_volume:
            scan = scan.seeing(slices := scan.reach(range(self.middle, self.middle + 1), _BLOCK // 2))
            solver = Solver(plan, scan.operator, slices, rows := scan.operator.slicing.rows_for(slices, at_axis=True))
        else:
            solver = Solver(plan, scan.operator)
            if is_block:
                height = max(1, min(len(scan), parts.tallest(replace(plan, method=COUPLED[TV]), scan.operator), _BLOCK))
                rows = scan.slices[self.block(height)]
        if rows is self.rows:
            stack, measured = self.sample, self.sample[np.argsort(scan.operator.subsets.sweep_order())]
        else:
            stack = solver.completed(measured := scan.read_measured(rows, self.threads)[0], self.threads)
        known = solver.on_grid(Known.of(plan, scan, rows, measured, self.threads))
        beam = beam_of(scan) if plan.options.materials else None
        at_the_ends = beam is not None and bool(beam.coverage.wedge)
        kind = {"is_auto": plan.may_improve, "at_the_ends": at_the_ends, "is_of_series": is_of_series}
        return Holdout(solver.grid, stack, self.threads, known, **kind)


def _spread_out(scan: Sinograms, count: int, threads: int) -> tuple[list[int], Array, Array]:
    """The places of some slices, their line integrals, and the size of the mean of each."""
    places = spread(len(scan), count)
    if scan.object_slices:
        rows = [scan.operator.slicing.row_of(one) for one in scan.slices]
        places = sorted({*places, *np.flatnonzero(np.isin(rows, scan.object_slices)).tolist()})
    stack = scan.read(places, threads)[0]
    profiles = stack.mean(axis=2, dtype=np.float64).T
    seeing = (scan.operator.slicing.views_for(scan.slices[[place]]) for place in places)
    means = [np.mean(one if views is None else one[views]) for one, views in zip(profiles, seeing, strict=True)]
    return places, stack, np.abs(means)


def _of_the_object(stack: Array, mass: Array) -> Array:
    """The slices to tune on. A dense holder would ask for a weight that wipes out the detail of the clearer slices,
    whereas their weight only leaves it grainy."""
    if stack.shape[2] < 16:
        return np.flatnonzero(mass >= _FILLED * mass.max())
    lines = thinned(stack, 64).astype(np.float64).swapaxes(0, 1) / (check.magnitude(stack) or 1)
    detail, grain = (np.diff(one, 2).std(axis=(1, 2)) for one in (binned(lines, max(8, stack.shape[2] // 6)), lines))
    noise = np.array([noise_of(one) for one in lines])
    clearest = np.argmax(detail / (grain + 1e-12) * (mass >= _FILLED**2 * mass.max()))
    mass = np.where(noise <= _NOISIER * noise[clearest], mass, -1)
    return np.flatnonzero(mass >= _FILLED * mass.max())


def place_to_show(scan: Sinograms, threads: int) -> int:
    """That of the middle slice, or of one that holds the object if the middle is air."""
    middle = len(scan) // 2
    if (
        len(scan) < 3
        or not scan.operator.subsets.has_views
        or holds_object(middle_row := scan.read([middle], threads)[0]).any()
    ):
        return middle
    try:
        places, stack, mass = _spread_out(scan, _SURVEYED, threads)
    except ScanError:  # A dead row is an error only when it is asked for.
        return middle
    chosen = _of_the_object(stack, mass)
    return middle if abs(middle_row.mean()) >= _FILLED * mass[chosen].min() else places[chosen[len(chosen) // 2]]
