"""What a `Scan` holds, as the rest of the package sees it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._misfit.findings import Misfit
from .._operators import Operator
from .._prepare.gaps import bridged
from .._prepare.pipeline import Pipeline
from .._prepare.slices import Given, Slices, Transposed, Viewed
from .._solvers.stating import RealSystem, is_real, weights_of
from .._support import checks as check
from .._support.decisions import Decision, Doubt, counted, notes_of, value_of, warnings_of
from .._support.memory import free_memory, require_memory
from .._support.parallel import in_parallel
from .._support.sampling import rows_at_once, spans_of, unbinned_index
from .._support.types import Array
from .arguments import Arguments
from .knowledge import Knowledge
from .layers import Layers

#: The most slices beside a cone's selection that are solved along with it.
_CONTEXT = 8


@dataclass(frozen=True, eq=False)
class Sinograms:
    """Some views and slices of a source, with the operator of those views. Its length is the number of slices.

    Slices are those of the output. For a cone they are not the source's rows, and the operator has them all.
    """

    source: Slices
    operator: Operator
    #: Whether users see an axis of slices.
    is_stack: bool
    views: Array
    slices: Array
    #: What `load` was given, by the user or by a protocol. None for a scan that was made from line integrals.
    arguments: Arguments | None = None
    decisions: tuple[Decision, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    length_unit: str | None = None
    #: How far the source's plane lies above the origin, where a geometry file has placed that.
    elevation: float = 0.0
    #: Rows of the source that hold the object, where evenly spaced ones miss it.
    object_slices: tuple[int, ...] = ()
    #: What resampling has taken out of the source: the roll, and [view, 2] for each view's shift down and right.
    roll: float = 0.0
    shifts: Array | None = None
    #: How many of the file's columns make one of these.
    binning: int = 1
    #: For each of the source's views, its number in the file, unless they are the same.
    view_numbers: Array | None = None
    #: Whether it is one frame or channel of a series, so that its `arguments` open more than itself.
    is_member: bool = False
    #: As in `RawScan`.
    times: Array | None = None
    #: What `source` is made of, if it is a file's.
    layers: Layers | None = None
    #: Whether its slices are all there is to it. Otherwise a run of them can be a preview of the source's.
    stands_alone: bool = False
    #: A digest of the sinogram, if the user has changed it.
    edits: str | None = None
    #: Whether the source has NaN where no reading was made.
    has_gaps: bool = False
    #: What the fit check found, if `load` made one.
    misfit: Misfit | None = None
    #: Whether the fit check is made on the series that it is a frame of.
    is_checked_in_series: bool = False
    #: Opens the same selection again without corrections. None if it has none.
    uncorrected: Callable[[], Sinograms] | None = None
    #: The user's weight for each reading of the source, and what else the user knows.
    weights: Slices | None = None
    knowledge: Knowledge = field(default_factory=Knowledge)

    @classmethod
    def of(cls, source: Slices, operator: Operator, is_stack: bool, **details: Any) -> Sinograms:
        """All of a source."""
        views, slices = np.arange(source.shape[0]), np.arange(operator.slicing.count(source.shape[1]))
        return cls(source, operator, is_stack, views, slices, **details)

    def __len__(self) -> int:
        return len(self.slices)

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_of(self.decisions)

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.doubts)

    @property
    def center(self) -> float | None:
        """The rotation axis as a column of the unbinned detector, if it has one."""
        center = self.operator.settings().get("center")
        return None if center is None else unbinned_index(center, self.binning)

    def decided(self, name: str) -> Any:
        return value_of(self.decisions, name)

    @property
    def is_corrected(self) -> bool:
        return self.uncorrected is not None

    @property
    def rows(self) -> Array:
        """Those of the source that users get as the sinogram."""
        return self.operator.slicing.rows_kept(self.slices)

    @property
    def all_slices(self) -> Sinograms:
        """The scan that it is a preview of, or itself."""
        count = self.operator.slicing.count(self.source.shape[1])
        is_preview = len(self) < count and not self.stands_alone and self.operator.subsets.has_views
        return (
            replace(self, slices=np.arange(count), is_stack=True)
            if is_preview and np.all(np.diff(self.slices) == 1)
            else self
        )

    def reach(self, slab: range, overlap: int) -> Array:
        """The slices to solve for the sake of those at some positions, with up to `overlap` more on each side."""
        return self.operator.slicing.reach(self.slices, slab, overlap)

    def select(self, views: Any = None, slices: Any = None) -> Sinograms:
        part = self
        if self.uncorrected is not None:
            part = replace(part, uncorrected=partial(_selected, self.uncorrected, views, slices))
        if views is not None:
            picks = picks_of("views", views, len(self.views))
            part = replace(part, views=self.views[picks], operator=self.operator.select(picks))
        if slices is not None:
            is_stack = self.is_stack and not isinstance(slices, int | np.integer)
            part = replace(part, slices=self.slices[picks_of("slices", slices, len(self))], is_stack=is_stack)
        return part

    def seeing(self, slices: Array) -> Sinograms:
        """With only the views that these slices need, and a source that reads no others."""
        if (picks := self.operator.slicing.views_for(slices)) is None:
            return self
        kept, views = np.unique(self.views[picks], return_inverse=True)
        source, weights = self.source.of_views(kept), self.weights and self.weights.of_views(kept)
        return replace(self, source=source, weights=weights, views=views, operator=self.operator.select(picks))

    def over(self, change: Callable[[Slices], Slices]) -> Sinograms:
        """With a layer on its source, which then has only the selected views, in their order."""
        if np.array_equal(self.views, np.arange(self.source.shape[0])):
            return replace(self, source=change(self.source), layers=None)
        weights, views = self.weights and Viewed(self.weights, self.views), np.arange(len(self.views))
        return replace(self, source=change(Viewed(self.source, self.views)), weights=weights, views=views, layers=None)

    def edited(self, stack: Array, edits: str) -> Sinograms:
        """With other line integrals in place of its `whole`."""
        stack = np.where(self.missing, np.nan, stack) if self.has_gaps else stack
        source = Given(stack, self.source.files, self.rows, self.source.shape[1])
        operator, slices, slicing = self.operator, self.slices, self.operator.slicing
        if slicing.is_volume:  # Solving reaches for rows beyond the selection's, which the edit has not changed.
            operator, source = slicing.selected(slices), Given(stack, self.source.files)
            slices = slices - slices.min()
        shifts = None if self.shifts is None else self.shifts[self.views]
        selection = replace(self, source=source, operator=operator, views=np.arange(len(stack)), slices=slices)
        return replace(selection, layers=None, misfit=None, shifts=shifts, edits=edits, stands_alone=True)

    def to_solve(self, shape: tuple[int, ...] | None, data_weights: Any = None, bounds: Any = None) -> Sinograms:
        """With the pixels on a grid of this shape, if one is given, and with a turned detector set upright. A weighted
        or complex system becomes a plain real one."""
        scan = self._as_real_system(data_weights, bounds)
        if shape is not None and scan.operator.has_complex_unknowns:
            raise ValueError("shape needs a real image, which a complex system has only with bounds")
        scan = scan if shape is None else replace(scan, operator=scan.operator.shaped(shape))
        if (operator := scan.operator.for_transposed_frames()) is None:
            return scan
        turned = Decision("turned", True, "Layout: the detector is turned by a quarter, so its frames are transposed.")
        scan = replace(scan, source=Transposed(self.source), operator=operator, object_slices=(), layers=None)
        return replace(scan, decisions=(*self.decisions, turned))

    def _as_real_system(self, data_weights: Any, bounds: Any) -> Sinograms:
        if self.operator.subsets.has_views:
            return self
        if data_weights is not None and not hasattr(data_weights, "numbers"):
            if data_weights != "none":
                raise ValueError(f"data_weights={data_weights!r} needs a scan; give a matrix a weight for each row")
            data_weights = None
        data = self.read_rows(np.arange(self.source.shape[1]))[0][..., 0]
        if data_weights is None and not self.operator.is_complex and not np.iscomplexobj(data):
            return self
        weights = None if data_weights is None else weights_of(data_weights, self.operator)
        real = RealSystem.of(self.operator, data, weights, has_real_unknowns=is_real(bounds))
        source = Given(real.data[..., None], self.source.files)
        return replace(self, source=source, operator=real.operator, views=np.arange(len(real.data)))

    def unpacked(self, folder: Path | None, room: float) -> Sinograms:
        """The same, with what is compressed as whole frames decompressed once."""
        if self._is_held and folder is None:
            return self
        rows = np.r_[self.rows, self.operator.slicing.rows_for(self.reach(range(len(self)), _CONTEXT))]
        return replace(self, source=self.source.unpacked(int(rows.min()), int(rows.max()) + 1, folder, room))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "whole"}

    @property
    def _is_held(self) -> bool:
        """Whether `whole` has been read, and tells all that the source does."""
        return "whole" in self.__dict__ and self.whole[1] == 0 and not self.has_gaps

    @cached_property
    def whole(self) -> tuple[Array, int]:
        stack, repaired = self.unpacked(None, free_memory() / 4).read_rows(self.rows, check.thread_count(None))
        return np.require(stack, requirements=["C", "O"]), repaired

    @property
    def missing(self) -> Array:
        """Shaped as `whole`."""
        if not self.has_gaps:
            return np.zeros((len(self.views), len(self.rows), self.source.shape[2]), bool)
        return np.isnan(self.unpacked(None, free_memory() / 4).read_measured(self.rows, check.thread_count(None))[0])

    def read(self, positions: Sequence[int], threads: int = 1) -> tuple[Array, int]:
        """`read_rows` for the row that sees each of some selected slices at the axis."""
        rows = np.array([self.operator.slicing.row_of(self.slices[position]) for position in positions])
        if len(rows) > 1 and not np.ptp(rows):  # As on a helix.
            stack, repaired = self.read_rows(rows[:1], threads)
            return np.broadcast_to(stack, (len(stack), len(rows), stack.shape[2])), repaired
        return self.read_rows(rows, threads)

    def read_rows(self, rows: Array, threads: int = 1) -> tuple[Array, int]:
        """[view, row, column] with any gaps bridged, and the number of repairs. It may be a view."""
        stack, repaired = self.read_measured(rows, threads)
        return (bridged(stack) if self.has_gaps else stack), repaired

    def read_measured(self, rows: Array, threads: int = 1) -> tuple[Array, int]:
        """The same, with NaN in the gaps."""
        if self._is_held and np.isin(rows, held := self.rows).all():
            order = np.argsort(held)
            return self.whole[0][:, order[np.searchsorted(held, rows, sorter=order)]], 0
        views, _, detectors = self.source.shape
        advice = "; select fewer slices, or use reconstruct_volume"
        require_memory(
            f"a sinogram of {counted(len(rows), 'slice')}", 8 * len(self.views) * len(rows) * detectors, advice
        )
        readings = 2**27 if isinstance(self.source, Pipeline) else 2**24  # The other layers make copies.
        spans = spans_of(rows, len(rows) if self.layers is None else rows_at_once(self.source.shape, threads, readings))

        def read(span: tuple[int, int]) -> tuple[Array, int]:
            part, count = self.source.read(*span, threads)
            return (part if np.array_equal(self.views, np.arange(views)) else part[self.views]), count

        if len(spans) == 1:
            return read(spans[0])
        places, (first, repaired) = np.cumsum([0, *(stop - start for start, stop in spans)]), read(spans[0])
        stack = np.empty((len(first), len(rows), detectors), first.dtype)
        stack[:, : places[1]] = first
        del first

        def fill(number: int) -> int:
            stack[:, places[number] : places[number + 1]], count = read(spans[number])
            return count

        # A source shares out the rows of a run among the threads. Rows that lie apart are shared out here.
        are_apart = len(spans) == len(rows) and isinstance(self.source, Pipeline) and not self.source.is_packed
        counts = in_parallel(fill, range(1, len(spans)), threads if are_apart else 1, size=views * detectors)
        return stack, repaired + sum(counts)


def _selected(reopen: Callable[[], Sinograms], views: Any, slices: Any) -> Sinograms:
    return reopen().select(views, slices)


def picks_of(name: str, key: Any, count: int) -> Array:
    try:
        picks = np.atleast_1d(np.arange(count)[list(key) if isinstance(key, tuple) else key])
    except (IndexError, TypeError) as error:
        raise ValueError(f"cannot select {name}={key!r} from {count} {name}: {error}") from None
    if picks.ndim != 1 or len(picks) == 0:
        raise ValueError(f"{name}={key!r} selects none of the {count} {name}")
    return picks
