"""A geometry that the package has never heard of gets tuning, the estimate and volumes from its projectors and rays."""

import numpy as np
import pytest
import scipy.sparse
from helpers import error

import twinart as ta
from twinart._operators.matrices.csr import csr_operator
from twinart._operators.projector import VolumeProjector


class SlantedBeam(VolumeProjector):
    """Parallel rays that climb `slope` slices for each pixel of depth. Row r meets the axis in slice r + `lift`."""

    name = "SlantedBeam"

    def __init__(self, angles, size, slices, rows, slope, lift=0):
        super().__init__(np.asarray(angles), (rows, size), (slices, size, size), pixel_size=1.0)
        self.size, self.slices, self.rows, self.slope, self.lift = size, slices, rows, slope, lift

    def arguments(self):
        return {name: getattr(self, name) for name in ("angles", "size", "slices", "rows", "slope", "lift")}

    def core(self, dtype):
        """Each voxel is shared between the four detector pixels around its shadow."""
        z, y, x = (np.indices(self.image_shape).reshape(3, 1, -1)).astype(float)
        x, y = x - (self.size - 1) / 2, (self.size - 1) / 2 - y
        cos, sin = np.cos(self.angles)[:, None], np.sin(self.angles)[:, None]
        row = z - self.lift - self.slope * (y * cos - x * sin)
        detector = x * cos + y * sin + (self.size - 1) / 2
        view, voxel = np.indices(row.shape)
        matrix = scipy.sparse.csr_array(self.shape)
        for down, right in np.ndindex(2, 2):
            r, d = np.floor(row).astype(int) + down, np.floor(detector).astype(int) + right
            seen = (r >= 0) & (r < self.rows) & (d >= 0) & (d < self.size)
            weights, rays = (1 - abs(row - r)) * (1 - abs(detector - d)), (view * self.rows + r) * self.size + d
            matrix += scipy.sparse.csr_array((weights[seen], (rays[seen], voxel[seen])), self.shape)
        return csr_operator(matrix, dtype)

    def climb(self):
        """From the axis to a corner of the grid."""
        return np.array([[-1], [1]]) * self.slope * self.size / np.sqrt(2)

    def shadow(self, heights, *, at_axis):
        return heights - self.lift + (0 if at_axis else self.climb())

    def heights_seen(self):
        return np.array([-0.5, self.rows - 0.5]) + self.lift + self.climb()

    def window(self, slices, rows):
        return self.replace(slices=len(slices), rows=len(rows), lift=self.lift + rows.start - slices.start)


@pytest.fixture(scope="module")
def slanted():
    beam = SlantedBeam(np.linspace(0, 2 * np.pi, 24, endpoint=False), 14, 48, 48, 0.1)
    z, y, x = np.indices(beam.image_shape) - np.reshape([23.5, 6.5, 6.5], (3, 1, 1, 1))
    truth = 0.5 * (np.hypot(x, y) < 5.5) * (abs(z) < 20) + (np.hypot(x - 2 * np.sin(z / 5), y) < 2.5) * (abs(z) < 18)
    b = ta.noise.gaussian(beam.project(truth, 1), 0.03)
    return beam, truth, b, ta.reconstruct(b, beam, estimate=True)


def test_auto_tunes_a_prior_and_estimates_its_error(slanted):
    beam, truth, b, result = slanted
    assert result.method == "tv" and "4 held-out views" in result.notes[0]
    assert error(result.x, truth) < 0.8 * error(ta.reconstruct(b, beam, "mutual-step").x, truth)
    assert 0.4 < result.error / error(result.x, truth) < 2.5 and result.uncertainty.shape == truth.shape


def test_its_volume_goes_to_a_file_in_parts(slanted, tmp_path):
    beam, _, b, result = slanted
    summary = ta.reconstruct_volume(ta.Scan(b, beam), tmp_path / "out.npy", memory="600k")
    assert "parts" in summary.notes[-1] and error(np.load(tmp_path / "out.npy"), result.x) < 0.02


def test_it_has_no_fbp_and_says_so(slanted):
    with pytest.raises(ValueError, match="SlantedBeam has no formula"):
        ta.reconstruct(slanted[2], slanted[0], "fbp")
