"""Where the source and the flat detector are in each view. Moving and binning a scan are written once, here."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._support.angles import TURN
from .._support.types import Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The arguments of `VectorBeam`, unchecked. Its arrays of points are [view, (x, y, z)]."""

    vectors: Array
    detectors: int
    rows: int
    shape: tuple[int, ...]
    pixel_size: float
    parallel: bool

    @property
    def sources(self) -> Array:
        """For a parallel beam, the rays' directions."""
        return self.vectors[:, :3]

    @property
    def middles(self) -> Array:
        return self.vectors[:, 3:6]

    @property
    def detector_steps(self) -> Array:
        return self.vectors[:, 6:9]

    @property
    def row_steps(self) -> Array:
        return self.vectors[:, 9:]

    @property
    def half_sizes(self) -> Array:
        """Of the volume, along (x, y, z)."""
        return np.asarray(np.array(self.shape[::-1]) * self.pixel_size / 2)

    def corners(self) -> Array:
        """[8, 3]: the volume's."""
        return np.asarray(np.array(list(product((-1, 1), repeat=3))) * self.half_sizes)

    def rays(self, rows: Any, detectors: Any) -> tuple[Array, Array]:
        """[view, pixel, 3]: where some pixels of the detector are, and the unit direction of their rays."""
        down, across = np.broadcast_arrays(
            np.ravel(rows) - (self.rows - 1) / 2, np.ravel(detectors) - (self.detectors - 1) / 2
        )
        ends = (
            self.middles[:, None]
            + down[:, None] * self.row_steps[:, None]
            + across[:, None] * self.detector_steps[:, None]
        )
        ways = np.broadcast_to(self.sources[:, None], ends.shape) if self.parallel else ends - self.sources[:, None]
        return ends, ways / np.linalg.norm(ways, axis=2, keepdims=True)

    def corner_rays(self) -> tuple[Array, Array]:
        """`rays` for the detector's outer corners, from the first pixel's along the first row and on round."""
        return self.rays(np.array([0, 0, 1, 1]) * self.rows - 0.5, np.array([0, 1, 1, 0]) * self.detectors - 0.5)

    @cached_property
    def directions(self) -> Array:
        """Of the rays to the detector's middle, with length 1."""
        return self.rays((self.rows - 1) / 2, (self.detectors - 1) / 2)[1][:, 0]

    @cached_property
    def angles(self) -> Array:
        """Of the beam about z, as a cone's are, and counting on past a full turn."""
        ways = self.directions if self.parallel else -self.sources
        return np.unwrap(np.arctan2(-ways[:, 0], ways[:, 1]) + 0.0)

    @cached_property
    def _inverses(self) -> Array:
        way = self.sources if self.parallel else self.middles - self.sources
        return np.linalg.inv(np.stack([way, self.row_steps, self.detector_steps], axis=1))

    def shadows(self, points: Array) -> tuple[Array, Array, Array]:
        """[view, point]: the row and the detector that each falls on, and its magnification; NaN behind the source."""
        start = self.middles if self.parallel else self.sources
        depths, down, across = np.moveaxis((points - start[:, None]) @ self._inverses, 2, 0)
        scales = np.ones_like(depths) if self.parallel else 1 / np.where(depths > 1e-12, depths, np.nan)
        return down * scales + (self.rows - 1) / 2, across * scales + (self.detectors - 1) / 2, scales

    def moved(self, *, volume: Any = 0.0, rows: float = 0.0, detectors: float = 0.0) -> Trajectory:
        """With the volume's centre at this point, and the detector's middle this many rows and columns on."""
        vectors = self.vectors.copy()
        vectors[:, 3:6] += rows * self.row_steps + detectors * self.detector_steps - volume
        vectors[:, :3] -= 0 if self.parallel else volume
        return replace(self, vectors=vectors)

    def transposed(self) -> Trajectory:
        """For frames whose rows and columns are swapped."""
        vectors = np.hstack([self.vectors[:, :6], self.row_steps, self.detector_steps])
        return replace(self, vectors=vectors, rows=self.detectors, detectors=self.rows)

    def binned(self, across: int, down: int) -> Trajectory:
        """For frames that are averaged in blocks, without the pixels that are left over."""
        path = self.moved(rows=-(self.rows % down) / 2, detectors=-(self.detectors % across) / 2)
        vectors = path.vectors * np.repeat([1, 1, across, down], 3)
        return replace(self, vectors=vectors, rows=self.rows // down, detectors=self.detectors // across)

    def coarsened(self, factor: float) -> Trajectory:
        """With voxels that are this much wider, in a volume that is no wider than it was."""
        shape = tuple(max(1, int(count / factor)) for count in self.shape)
        return replace(self, shape=shape, pixel_size=self.pixel_size * factor)


def circle(arguments: dict[str, Any]) -> Trajectory:
    """From the arguments of a `ConeBeam`, with every default settled. Without distances the beam is parallel."""
    complete: dict[str, Any] = {"rise": 0.0, "tilt": 0.0, "slices": 1, "center_slice": None} | arguments
    angles, tilt, pixel, is_parallel = (
        complete["angles"],
        complete["tilt"],
        complete["pixel_size"],
        "source_origin" not in complete,
    )
    sin, cos, level = np.sin(angles), np.cos(angles), np.ones(len(angles))
    way = np.stack([-sin * np.cos(tilt), cos * np.cos(tilt), -np.sin(tilt) * level], axis=1)
    across = np.stack([cos, sin, 0 * level], axis=1)
    down = np.cross(way, across)
    above = (
        0.0 if complete["center_slice"] is None else ((complete["slices"] - 1) / 2 - complete["center_slice"]) * pixel
    )
    on_axis = np.outer(above + complete["rise"] * (angles - angles.mean()) / TURN, [0, 0, 1])
    source = way if is_parallel else on_axis - complete["source_origin"] * way
    facing = on_axis if is_parallel else source + complete["source_detector"] * way
    vectors = np.hstack([source, facing, across * complete["detector_spacing"], down * complete["row_spacing"]])
    rows, detectors = complete["rows"], complete["detectors"]
    path = Trajectory(
        vectors, detectors, rows, (complete["slices"], complete["size"], complete["size"]), pixel, is_parallel
    )
    return path.moved(rows=(rows - 1) / 2 - complete["center_row"], detectors=(detectors - 1) / 2 - complete["center"])
