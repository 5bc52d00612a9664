"""A checked problem `A x = b`, between the user's shapes and the flat members that the solvers work on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._operators import as_operator
from .._support import checks as check
from .._support.memory import require_memory
from .._support.types import Array, Bounds

# A step is about b / a², and its square is summed. These sizes of a and b keep both in range.
_SAFE_SIZES = {check.SINGLE: (1e9, 1e15), check.DOUBLE: (1e50, 1e80)}


def _within(size: float, limit: float) -> bool:
    return size == 0 or 1 / limit <= size <= limit


class Members:
    """The shapes of a problem with one or several right-hand sides. `result_dtype` is the precision that users get."""

    #: The λ that it has taken in, if it stands for a regularised problem.
    tikhonov: float | None = None

    def __init__(self, A: Any, data: Array, threads: int | None) -> None:
        self.threads = check.thread_count(threads)
        self.operator = as_operator(A)
        self.shape = self.operator.shape
        self.result_dtype = check.precision(data.dtype)
        self._as_images = len(self.operator.image_shape) > 1 and data.ndim != 1
        self.batched = self.operator.is_batch(data)
        self._count: int = data.shape[1] if self.batched else 1

    def __len__(self) -> int:
        return self._count

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The shape of one member's image."""
        return self.operator.image_shape if self._as_images else (self.shape[1],)

    @property
    def data_shape(self) -> tuple[int, ...]:
        """The shape of one member's data."""
        return self.operator.data_shape

    def arrange(self, members: Sequence[Array]) -> Array:
        """The members' flat images, in the shape that goes with the user's `b`."""
        stack = np.stack(members) if len(members) > 1 else members[0]
        images = check.cast("the solution", stack.reshape(-1, *self.image_shape), self.result_dtype)
        if not self.batched:
            return np.asarray(images[0])
        return images if self._as_images else np.ascontiguousarray(images.T)

    def image(self, member: Array) -> Array:
        """One member's flat image, as a user sees it."""
        return member.reshape(self.image_shape)

    def split(self, data: Array) -> Array:
        """[member, row] from the user's `b`."""
        rows = self.shape[0]
        if self._as_images:
            members = self.operator.members("the sinogram b", data)
        elif data.ndim in (1, 2) and len(data) == rows:
            members = np.atleast_2d(data.T)
        else:
            hint = "; flatten a sinogram with .ravel()" if data.size == rows else ""
            raise ValueError(
                f"b has shape {data.shape}, but A has {rows} rows, so b must be ({rows},) or ({rows}, k){hint}"
            )
        if len(members) == 0:
            raise ValueError(f"b has shape {data.shape}, which is an empty stack")
        return members

    def flat_images(self, name: str, array: Array) -> Array:
        """[member, unknown] from an array that is shaped as the result, or as one image."""
        columns = self.shape[1]
        stack = (len(self), *self.image_shape) if self._as_images else (columns, len(self))
        if array.shape in (self.image_shape, (columns,), self.operator.image_shape):
            return np.broadcast_to(array.ravel(), (len(self), columns))
        if array.shape != stack or not self.batched:
            raise ValueError(f"{name} has shape {array.shape}, expected {stack if self.batched else self.image_shape}")
        return array.reshape(len(self), columns) if self._as_images else array.T


class System(Members):
    """`b` is [member, row], in the working precision `dtype`."""

    def __init__(self, A: Any, b: ArrayLike, threads: int | None, *, images_per_member: int) -> None:
        data = check.numeric("b", b)
        super().__init__(A, data, threads)
        entries = len(self) * (images_per_member * self.shape[1] + 2 * self.shape[0]) + 4 * sum(self.shape)
        require_memory(
            "the solver",
            self.result_dtype.itemsize * entries,
            "; solve fewer slices at a time, as a lower --memory does",
        )
        members = self.split(check.finite("b", data))

        # float32 data of extreme size is worked on in float64.
        sizes = [check.magnitude(member) for member in members]
        for dtype in (self.result_dtype, check.DOUBLE):
            self.dtype, self._core = dtype, self.operator.core(dtype) if self.operator.has_rows else None
            entry = self.operator.entry_size(self._core, self.threads)
            a_limit, b_limit = _SAFE_SIZES[self.dtype]
            if _within(entry, a_limit) and all(_within(size, b_limit) for size in sizes):
                break
        else:
            raise ValueError(f"A (of size {entry:.3g}) or b ({max(sizes):.3g}) is too large or too small; rescale it")
        self.b = check.cast("b", members, self.dtype)

    def images(self, name: str, value: ArrayLike) -> Array:
        """The inverse of `arrange`. One image serves for every member."""
        return check.cast(name, self.flat_images(name, check.finite(name, value)), self.dtype)

    @property
    def users(self) -> Members:
        """The problem as it was given."""
        return self

    def rows_from(self, rows: list[int]) -> list[int]:
        """Its rows that stand for these of the user's."""
        return rows

    @property
    def core(self) -> _core.Operator:
        """Refuses an operator that has no rows."""
        return self._core or self.operator.core(self.dtype)

    def of_views(self, mask: Array) -> System:
        """The same members, with some of the operator's views."""
        views = self.b.reshape(len(self), len(mask), -1)[:, mask].swapaxes(0, 1)
        part = self.operator.select(mask)
        stack = part.from_stack(views.reshape(len(views), -1, part.detectors), True)
        return System(part, stack, self.threads, images_per_member=0)

    def apply_all(self, members: Array, *, transposed: bool = False) -> Array:
        """A x or Aᵀ y for each of [member, entry]."""
        return self.operator.products(self._core, members, transposed, self.threads)

    def apply(self, x: Array) -> Array:
        return self._core.apply(x, self.threads) if self._core else self.apply_all(x[None])[0]

    def apply_each(self, vectors: list[Array], *, transposed: bool = False) -> Sequence[Array] | Array:
        """As `apply_all`, with less overhead on a small matrix."""
        if self._core is None or self.operator.pixel_size is not None:
            return self.apply_all(np.stack(vectors) if len(vectors) > 1 else vectors[0][None], transposed=transposed)
        product = self._core.apply_transposed if transposed else self._core.apply
        return [product(vector, self.threads) for vector in vectors]

    def relative(self, residuals: Array) -> Array:
        """Each member's norm over that of its data."""
        return np.sqrt([square(residual) / (square(b) or 1) for residual, b in zip(residuals, self.b, strict=True)])

    def relative_residuals(self, members: Sequence[Array]) -> Array:
        return self.relative(self.b - self.apply_all(np.array(members, self.dtype)))


def square(vector: Array) -> float:
    """In float64. numpy.dot would wake BLAS threads, which then compete with the sweeps."""
    return float(np.einsum("i,i", vector, vector, dtype=np.float64))


def settings(relaxation: float, damping: float, bounds: Bounds) -> _core.Settings:
    return _core.Settings(
        check.number("relaxation", relaxation), check.number("damping", damping), *check.interval(bounds)
    )
