"""The paper's test problem, and the runs that several experiments share."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from .. import noise, phantoms
from .._io.readers.errors import ScanError, reading
from .._operators.beams.parallel import ParallelBeam
from .._solvers.result import Result
from .._support import checks as check
from .._support.types import Array

Outcome: TypeAlias = tuple[Figure, list[dict[str, Any]]]

SIZE, NOISE = 128, 8e-3
#: Noise draws that are solved together, in the lanes of one matrix.
BATCH = 64


class Setting:
    """128² pixels, 120 views of 181 rays. Runs use the stored matrix in float32, whose rows serve 16 draws at once."""

    def __init__(self, full: bool, threads: int | None, phantom_file: Path | None) -> None:
        self.full, self.threads = full, check.thread_count(threads)
        self.geometry = ParallelBeam(np.deg2rad(1.5 * np.arange(120)), 181, SIZE)
        self.A = self.geometry.to_sparse().astype(np.float32)
        if phantom_file is None:
            images = {name: phantoms.make(name, SIZE) for name in phantoms.NAMES}
        else:
            with reading(phantom_file), np.load(phantom_file) as archive:
                images = dict(archive)
            if any(np.shape(images.get(name, ())) != (SIZE, SIZE) for name in phantoms.NAMES):
                raise ScanError(f"{phantom_file} must hold {', '.join(phantoms.NAMES)}, each {SIZE} × {SIZE}")
        self.truths = {name: check.finite(name, images[name]).astype(np.float32).ravel() for name in phantoms.NAMES}

    def runs(self, paper: int, quick: int) -> int:
        return paper if self.full else quick

    def clean(self, name: str) -> Array:
        return self.geometry.matvec(self.truths[name])

    def noisy(self, name: str, level: float = NOISE) -> Array:
        return noise.gaussian(self.clean(name), level)

    def batches(self, name: str, runs: int, size: int = BATCH) -> Iterator[Array]:
        """[m, k] arrays of independent noise draws."""
        clean = self.clean(name)
        for first in range(0, runs, size):
            yield np.stack(
                [noise.gaussian(clean, NOISE, seed) for seed in range(first, min(runs, first + size))], axis=1
            )

    def error(self, name: str, x: Array) -> Any:
        """The relative error of an image, or of each column."""
        truth = self.truths[name]
        return np.sqrt(np.square(x.T - truth).sum(axis=-1, dtype=np.float64) / np.square(truth).sum(dtype=np.float64))

    def traced(self, name: str, solver: Callable[..., Result], b: Array, **options: Any) -> tuple[Result, Array]:
        """Runs a solver, and records the first twin's (or the only iterate's) error after each iteration."""
        errors = []
        with quietly():
            result = solver(
                self.A,
                b,
                threads=self.threads,
                callback=lambda step: errors.append(self.error(name, (step.twins or (step.x,))[0])),
                **options,
            )
        return result, np.array(errors)

    def gauge(self, name: str, result: Result) -> Array:
        return np.asarray(result.gauge / np.linalg.norm(self.truths[name]))


@contextmanager
def quietly() -> Iterator[None]:
    """The experiments run into iteration limits and shuffle the twins on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def least(errors: Array) -> dict[str, Any]:
    return {"best iteration": int(np.argmin(errors)) + 1, "least error": float(errors.min())}
