"""Scan geometries, and their matrix-free operators."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from . import _core
from ._angles import TURN, coverage, look_like_degrees
from ._memory import require_memory
from ._types import Array
from ._warn import warn

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WIDEST = 2**15
_MOST_DETECTORS = 2**17


class Geometry:
    """What `ParallelBeam` and `FanBeam` share. Use it to test for a geometry; it is not for subclassing.

    A geometry is immutable, and stands for the matrix whose entry is the length of a ray within a pixel. Its rows
    run over [view, detector] and its columns over [row, column]. SciPy takes it as a linear operator.
    """

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        size: int | None,
        center: float | None,
        detector_spacing: float,
        pixel_size: float | None,
        source: tuple[float, float] | None,
    ) -> None:
        self._angles = np.array(check.finite("angles", angles), dtype=np.float64)
        if self._angles.ndim != 1:
            raise ValueError(f"angles must be a flat list, not of shape {self._angles.shape}")
        self._angles.flags.writeable = False
        self._detectors = check.whole("detectors", detectors, 1, _MOST_DETECTORS)
        self._size = check.whole("size", detectors if size is None else size, 1, _WIDEST)
        self._center = (self._detectors - 1) / 2 if center is None else check.number("center", center)
        self._spacing = check.positive("detector_spacing", detector_spacing)
        self._source = source
        pixel = None if pixel_size is None else check.positive("pixel_size", pixel_size)
        self._beam = _core.Beam(
            self._angles.tolist(), self._detectors, self._size, self._center, self._spacing, pixel, source
        )
        self._operators: dict[bool, _core.Operator] = {}

    @property
    def angles(self) -> Array:
        """The angle of each view, in radians."""
        return self._angles

    @property
    def detectors(self) -> int:
        """The number of detectors in a view."""
        return self._detectors

    @property
    def size(self) -> int:
        """The image is this many pixels wide and high."""
        return self._size

    @property
    def center(self) -> float:
        """The 0-based detector index that the rotation axis projects to."""
        return self._center

    @property
    def detector_spacing(self) -> float:
        """The detector pitch."""
        return self._spacing

    @property
    def pixel_size(self) -> float:
        """The width of a pixel, in the unit of `detector_spacing`."""
        return self._beam.pixel_size()

    @property
    def sinogram_shape(self) -> tuple[int, int]:
        """(views, detectors)."""
        return len(self._angles), self._detectors

    @property
    def image_shape(self) -> tuple[int, int]:
        """(size, size)."""
        return self._size, self._size

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix: (rays, pixels)."""
        return math.prod(self.sinogram_shape), self._size**2

    @property
    def dtype(self) -> np.dtype[np.float64]:
        """float64, for SciPy. Products are float32 for float32 input."""
        return np.dtype(np.float64)

    def project(self, image: ArrayLike, *, threads: int | None = None) -> Array:
        """Line integrals: [view, detector] of an image, or [view, slice, detector] of [slice, row, column]."""
        array = check.finite("image", image)
        if array.ndim not in (2, 3) or array.shape[-2:] != self.image_shape:
            raise ValueError(f"image has shape {array.shape}, but the geometry's is {self.image_shape}")
        sinograms = self._product(array.reshape(-1, self.shape[1]), False, threads).reshape(-1, *self.sinogram_shape)
        return sinograms[0] if array.ndim == 2 else np.ascontiguousarray(sinograms.swapaxes(0, 1))

    def backproject(self, sinogram: ArrayLike, *, threads: int | None = None) -> Array:
        """The exact adjoint of `project`."""
        array = check.finite("sinogram", sinogram)
        images = self._product(self._members("sinogram", array), True, threads).reshape(-1, *self.image_shape)
        return images[0] if array.ndim == 2 else images

    def matvec(self, x: ArrayLike) -> Array:
        """`project` on a flat image, giving a flat sinogram."""
        return self.project(self._unflatten("x", x, self.image_shape)).ravel()

    def rmatvec(self, y: ArrayLike) -> Array:
        """`backproject` on a flat sinogram, giving a flat image."""
        return self.backproject(self._unflatten("y", y, self.sinogram_shape)).ravel()

    def to_sparse(self) -> csr_array[Any]:
        """The matrix, in float64. Lengths below 1e-10 pixels are left out."""
        from scipy.sparse import csr_array

        rays_per_pixel = min(self._detectors / self._size, 1.3 * self.pixel_size / self._pitch_at_axis)
        require_memory("the matrix", 24 * len(self._angles) * self.shape[1] * rays_per_pixel + 8 * self.shape[0])
        values, columns, offsets = self._operator(check.DOUBLE).entries()
        index = np.int32 if len(values) < 2**31 else np.int64
        return csr_array(
            (values, columns.view(np.int32).astype(index, copy=False), offsets.astype(index)), shape=self.shape
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some of the constructor's arguments. All others keep their present values."""
        return self._quietly(self._arguments() | changes)

    def __repr__(self) -> str:
        first, last = np.degrees(self._angles[[0, -1]])
        rest = ", ".join(f"{name}={value:.10g}" for name, value in self._arguments().items() if name != "angles")
        return f"{type(self).__name__}({len(self._angles)} views from {first:.6g}° to {last:.6g}°, {rest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, "arguments": self._arguments()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] != 1:
            raise ValueError(f"this geometry was pickled by a later twinart, in format version {state['version']}")
        self.__dict__.update(self._quietly(state["arguments"]).__dict__)

    @classmethod
    def _quietly(cls, arguments: dict[str, Any]) -> Self:
        """Builds a geometry without warning again about its angles."""
        geometry = cls.__new__(cls)
        geometry._build(**arguments)
        return geometry

    def _build(self, **arguments: Any) -> None:
        names = ("source_origin", "source_detector") if isinstance(self, FanBeam) else ()
        distances = [check.positive(name, arguments.pop(name)) for name in names]
        Geometry.__init__(self, source=(distances[0], distances[1]) if distances else None, **arguments)

    def _build_and_warn(self, **arguments: Any) -> None:
        self._build(**arguments)
        if look_like_degrees(self._angles):
            warn(
                f"the angles span {np.ptp(self._angles):.6g} and look like degrees, but radians are expected: "
                "pass numpy.deg2rad(angles)",
            )

    def _arguments(self) -> dict[str, Any]:
        source = dict(zip(("source_origin", "source_detector"), self._source or (), strict=False))
        return {
            "angles": self._angles,
            "detectors": self._detectors,
            **source,
            "size": self._size,
            "center": self._center,
            "detector_spacing": self._spacing,
            "pixel_size": self.pixel_size,
        }

    def _key(self) -> tuple[Any, ...]:
        return tuple((self._arguments() | {"angles": (self._angles + 0.0).tobytes()}).values())

    @property
    def _pitch_at_axis(self) -> float:
        return self._spacing if self._source is None else self._spacing / (self._source[1] / self._source[0])

    @property
    def _is_offset(self) -> bool:
        """Whether it is a full turn with the axis well off the middle, so that opposite views widen the field."""
        return abs(self._center / self._detectors - 0.5) > 0.15 and coverage(self._angles) > 0.98 * TURN

    def _operator(self, dtype: np.dtype[Any]) -> _core.Operator:
        """The operator keeps its row norms, so a geometry is set up once for any number of solves."""
        single = dtype == check.SINGLE
        if single not in self._operators:
            self._operators[single] = self._beam.operator(single)
        return self._operators[single]

    def _members(self, name: str, sinogram: Array) -> Array:
        """[member, ray] from a sinogram or a stack."""
        self._require_fit(name, sinogram.shape)
        stack = sinogram if sinogram.ndim == 3 else sinogram[:, None]
        return stack.swapaxes(0, 1).reshape(-1, self.shape[0])

    def _require_fit(self, name: str, shape: tuple[int, ...]) -> None:
        views, detectors = self.sinogram_shape
        if len(shape) in (2, 3) and (shape[0], shape[-1]) == (views, detectors):
            return
        hint = ""
        if len(shape) in (2, 3) and (shape[-1], shape[0]) == (views, detectors):
            hint = "; it looks transposed, so pass its .T"
        elif len(shape) == 3 and shape[1:] == (views, detectors):
            hint = "; a stack is [view, slice, detector], so swap its first two axes"
        raise ValueError(
            f"{name} has shape {shape}, but the geometry has {views} views (angles) of {detectors} detectors{hint}"
        )

    @staticmethod
    def _unflatten(name: str, vector: ArrayLike, shape: tuple[int, int]) -> Array:
        array = check.numeric(name, vector)
        if array.shape not in ((math.prod(shape),), (math.prod(shape), 1)):
            raise ValueError(f"{name} has shape {array.shape}, expected ({math.prod(shape)},)")
        return array.reshape(shape)

    def _product(self, members: Array, transposed: bool, threads: int | None) -> Array:
        dtype, count = check.precision(members.dtype), check.thread_count(threads)
        length = self.shape[1 if transposed else 0]
        require_memory("the projection", dtype.itemsize * (2 * len(members) * length + 6 * self.shape[1]))
        operator = self._operator(dtype)
        apply = operator.apply_transposed if transposed else operator.apply
        results = np.empty((len(members), length), dtype)
        for result, member in zip(results, members, strict=True):
            result[:] = apply(check.cast("the input", member, dtype), count)
        if not math.isfinite(check.magnitude(results)):
            raise ValueError(f"the result overflows {dtype}; rescale the input")
        return results


class ParallelBeam(Geometry):
    """A parallel beam: detector j sees the line x cos θ + y sin θ = (j − center) · detector_spacing.

    The origin is the image centre, x points right and y up, and row 0 is on top. Pixels are half-open, so a ray
    along a grid line belongs to the pixels on its right or above it.

    Parameters
    ----------
    angles : [view], in radians, in any order.
    detectors : the number of detectors in a view.
    size : the image's width and height in pixels; by default `detectors`.
    center : the 0-based detector index of the rotation axis; by default (detectors − 1) / 2.
    detector_spacing : the detector pitch. Images are attenuation per its unit.
    pixel_size : in the same unit; by default `detector_spacing`.
    """

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        size: int | None = None,
        center: float | None = None,
        detector_spacing: float = 1.0,
        pixel_size: float | None = None,
    ) -> None:
        self._build_and_warn(
            angles=angles,
            detectors=detectors,
            size=size,
            center=center,
            detector_spacing=detector_spacing,
            pixel_size=pixel_size,
        )


class FanBeam(Geometry):
    """A fan beam: the source is at source_origin · (sin θ, −cos θ), and a flat detector runs along (cos θ, sin θ).

    Parameters
    ----------
    source_origin : from the source to the rotation axis. The source must stay outside the image's corners.
    source_detector : from the source to the detector.
    detector_spacing : the pitch on the detector, in the unit of those distances.
    pixel_size : by default the pitch at the axis, detector_spacing · source_origin / source_detector.

    The other parameters are those of `ParallelBeam`.
    """

    _source: tuple[float, float]

    def __init__(
        self,
        angles: ArrayLike,
        detectors: int,
        source_origin: float,
        source_detector: float,
        size: int | None = None,
        center: float | None = None,
        detector_spacing: float = 1.0,
        pixel_size: float | None = None,
    ) -> None:
        self._build_and_warn(
            angles=angles,
            detectors=detectors,
            source_origin=source_origin,
            source_detector=source_detector,
            size=size,
            center=center,
            detector_spacing=detector_spacing,
            pixel_size=pixel_size,
        )

    @property
    def source_origin(self) -> float:
        """The distance from the source to the rotation axis."""
        return self._source[0]

    @property
    def source_detector(self) -> float:
        """The distance from the source to the detector."""
        return self._source[1]
