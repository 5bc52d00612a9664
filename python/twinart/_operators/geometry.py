"""The public face of a beam."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.decisions import counted
from .._support.types import Array
from .._support.warn import warn
from .projector import Projector

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Each public class, and what makes its operator, by the class's name.
_FACES: dict[str, type[Geometry]] = {}
_KINDS: dict[str, Callable[..., Projector]] = {}


class Geometry:
    """What `ParallelBeam`, `FanBeam`, `ConeBeam` and `VectorBeam` share. Test for it, but do not subclass it.

    A geometry is immutable, and stands for the matrix whose entry is the length of a ray within a pixel. Its rows
    run over [view, column] and its columns over [row, column]. `geometry @ x` and `geometry.T @ b` are its
    products with flat vectors, and SciPy takes it as a linear operator.
    """

    _beam: Projector
    # NumPy then leaves `y @ geometry` to this class.
    __array_ufunc__ = None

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
        """A parallel beam, or a fan beam if `source` is (source_origin, source_detector). Prefer the named classes."""
        kind = _KINDS["ParallelBeam" if source is None else "FanBeam"]
        attach(
            self,
            kind(angles, detectors, *(() if source is None else source), size, center, detector_spacing, pixel_size),
        )

    def __init_subclass__(cls, kind: Callable[..., Projector] | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if kind is not None:
            _FACES[cls.__name__], _KINDS[cls.__name__] = cls, kind

    @property
    def angles(self) -> Array:
        """The angle of each view, in radians."""
        return self._beam.angles

    @property
    def detectors(self) -> int:
        """The number of columns in a view."""
        return self._beam.detectors

    @property
    def size(self) -> int:
        """The image is this many pixels wide, and unless it is a `VectorBeam`'s, as many high."""
        return self._beam.image_shape[-1]

    @property
    def center(self) -> float:
        """The 0-based column that the rotation axis projects to."""
        return float(self._beam.settings()["center"])

    @property
    def detector_spacing(self) -> float:
        """The detector pitch."""
        return float(self._beam.settings()["detector_spacing"])

    @property
    def pixel_size(self) -> float:
        """The width of a pixel, in the unit of `detector_spacing`."""
        return self._beam.pixel_size

    @property
    def sinogram_shape(self) -> tuple[int, ...]:
        """(views, columns), or for a volume (views, rows, columns)."""
        return self._beam.data_shape

    @property
    def image_shape(self) -> tuple[int, ...]:
        """(size, size), or a volume's (slices, rows, columns)."""
        return self._beam.image_shape

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix: (rays, pixels)."""
        return self._beam.shape

    @property
    def dtype(self) -> np.dtype[np.float64]:
        """float64, for SciPy. Products are float32 for float32 input."""
        return np.dtype(np.float64)

    def project(self, image: ArrayLike, *, threads: int | None = None) -> Array:
        """Line integrals: [view, column] of an image, or [view, slice, column] of [slice, row, column]."""
        return self._beam.project(check.finite("image", image), check.thread_count(threads))

    def backproject(self, sinogram: ArrayLike, *, threads: int | None = None) -> Array:
        """The exact adjoint of `project`."""
        return self._beam.backproject(check.finite("sinogram", sinogram), check.thread_count(threads))

    def matvec(self, x: ArrayLike) -> Array:
        """`project` on a flat image, giving a flat sinogram."""
        return self.project(_unflatten("x", x, self.image_shape)).ravel()

    def rmatvec(self, y: ArrayLike) -> Array:
        """`backproject` on a flat sinogram, giving a flat image."""
        return self.backproject(_unflatten("y", y, self.sinogram_shape)).ravel()

    def __matmul__(self, x: Any) -> Any:
        """`matvec` of a flat image, or of each column of [pixel, k]."""
        return _product(self, x)

    def __rmatmul__(self, y: ArrayLike) -> Array:
        return np.asarray(self.T @ np.transpose(y)).T

    @property
    def T(self) -> Any:
        """The transposed matrix, which SciPy takes too: `geometry.T @ b` is `rmatvec`."""
        return _Adjoint(self)

    def to_sparse(self) -> csr_array[Any]:
        """The matrix, in float64. Lengths below 1e-10 pixels are left out."""
        return self._beam.to_sparse()

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some of the constructor's arguments. All others keep their present values."""
        return wrap(type(self), _KINDS[self._beam.name](**(self._beam.arguments() | changes)))

    def __repr__(self) -> str:
        first, last = np.degrees(self.angles[[0, -1]])
        numbers = {name: value for name, value in self._beam.arguments().items() if value is not None}
        texts = {
            name: f"{number:.10g}" if type(number) is float else number
            for name, number in numbers.items()
            if np.ndim(number) == 0 or name == "shape"
        }
        rest = ", ".join(f"{name}={text}" for name, text in texts.items())
        return f"{type(self).__name__}({counted(len(self.angles), 'view')} from {first:.6g}° to {last:.6g}°, {rest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._beam.key() == other._beam.key()

    def __hash__(self) -> int:
        return hash(self._beam.key())

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, "arguments": self._beam.arguments()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] != 1:
            raise ValueError(f"this geometry was pickled by a later twinart, in format version {state['version']}")
        arguments = state["arguments"]
        named = (face.__name__ for face in type(self).__mro__ if face.__name__ in _KINDS)
        self._beam = _KINDS[next(named, "FanBeam" if "source_origin" in arguments else "ParallelBeam")](**arguments)


class _Adjoint:
    __array_ufunc__ = None

    def __init__(self, geometry: Geometry) -> None:
        self.T, self.shape, self.dtype = geometry, geometry.shape[::-1], geometry.dtype
        self.matvec, self.rmatvec = geometry.rmatvec, geometry.matvec

    def __matmul__(self, y: Any) -> Any:
        return _product(self, y)

    def __rmatmul__(self, x: ArrayLike) -> Array:
        return np.asarray(self.T @ np.transpose(x)).T

    def __repr__(self) -> str:
        return f"{self.T!r}.T"


def _product(A: Any, other: Any) -> Any:
    if hasattr(other, "matvec") or hasattr(other, "tocsr"):
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(A) @ aslinearoperator(other)
    vectors, length = check.numeric("the right operand of @", other), A.shape[1]
    if vectors.ndim not in (1, 2) or len(vectors) != length or not vectors.size:
        raise ValueError(
            f"the right operand of @ has shape {vectors.shape}, expected ({length},) or ({length}, k); flatten it with "
            ".ravel(), or use project and backproject"
        )
    return A.matvec(vectors) if vectors.ndim == 1 else np.stack([A.matvec(one) for one in vectors.T], axis=1)


_G = TypeVar("_G", bound=Geometry)


def attach(geometry: Geometry, beam: Projector) -> None:
    """Finishes a geometry's constructor."""
    geometry._beam = beam
    if beam.angles_look_like_degrees():
        warn(
            f"the angles span {np.ptp(beam.angles):.6g} and look like degrees, but radians are expected: "
            "pass numpy.deg2rad(angles)",
        )


def wrap(face: type[_G], beam: Projector) -> _G:
    """The geometry of a beam whose angles have been looked at already."""
    geometry = face.__new__(face)
    geometry._beam = beam
    return geometry


def face_of(beam: Projector) -> Geometry:
    """As `wrap`, in the public class of the beam's name."""
    return wrap(_FACES[beam.name], beam)


def beam_of(geometry: Geometry) -> Projector:
    return geometry._beam


def argument(geometry: Geometry, name: str) -> Any:
    """One of the constructor's. Those that are left out where they are 0 or False give 0."""
    return geometry._beam.arguments().get(name, 0)


def _unflatten(name: str, vector: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = check.numeric(name, vector)
    if array.shape not in ((math.prod(shape),), (math.prod(shape), 1)):
        raise ValueError(f"{name} has shape {array.shape}, expected ({math.prod(shape)},)")
    return array.reshape(shape)
