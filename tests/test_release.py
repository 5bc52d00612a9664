"""The two promises. tests/stored is as a release wrote it, and must never be written again."""

import os
import pickle
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from helpers import error

import twinart as ta

STORED = Path(__file__).parent / "stored"
#: By geometry: it, a sinogram, and the result of each named method.
RESULTS = pickle.loads((STORED / "v1-results.pickle").read_bytes())
#: Elsewhere the kernels or the C library's sines may round differently.
ROUNDS_AS_STORED = (platform.system(), ta.simd_level()) == ("Linux", "avx2")
#: A stopped run knows its input by its time too, which git does not keep.
SCAN_TIME = 1_700_000_000


@pytest.mark.parametrize("method", ["mutual-step", "twin", "kaczmarz", "tv", "sirt", "fbp"])
@pytest.mark.parametrize("beam", RESULTS)
def test_a_named_method_stays_as_released(beam, method):
    geometry, b, results = RESULTS[beam]
    found, stored = ta.reconstruct(b, geometry, method), results[method]
    assert error(found.x, stored.x) < 1e-3 and (found.weight or 0) == pytest.approx(stored.weight or 0, rel=1e-3)
    # FBP and the tuning of TV go through NumPy's FFT, whose last bits change between its versions.
    if ROUNDS_AS_STORED and method != "fbp":
        again = ta.reconstruct(b, geometry, method, weight=stored.weight)
        assert np.array_equal(again.x, stored.x) and np.array_equal(again.gauge, stored.gauge)
        assert (again.iterations, again.stop_reason) == (stored.iterations, stored.stop_reason)


def test_pickles_open():
    geometry, result = pickle.loads((STORED / "v1.pickle").read_bytes())
    assert geometry == ta.ParallelBeam(np.arange(12) / 4, 8) and (result.method, result.x.shape) == ("twin", (8, 8))
    assert RESULTS["fan"][0] == ta.FanBeam(np.arange(40) * np.pi / 20, 36, 60, 90, 24, detector_spacing=1.5)


def test_a_stopped_run_from_an_array_resumes(tmp_path):
    shutil.copytree(STORED / "v1.npy.partial", tmp_path / "out.npy.partial")
    scan = ta.Scan(np.arange(12.0 * 3 * 8).reshape(12, 3, 8) % 5, ta.ParallelBeam(np.arange(12) / 4, 8))
    assert ta.reconstruct_volume(scan, tmp_path / "out.npy", resume=True, method="tv", weight=1, pad=False).resumed == 1
    assert np.allclose(
        np.load(tmp_path / "out.npy"), ta.reconstruct(scan, method="tv", weight=1, pad=False).x, atol=1e-4
    )


@pytest.mark.parametrize("ending", ["npy", "zarr"])
def test_a_stopped_run_from_a_drifting_beam_resumes_as_it_began(cli, ending):
    os.utime(shutil.copy(STORED / "v1-drift.h5", "scan.h5"), (SCAN_TIME, SCAN_TIME))
    shutil.copytree(STORED / f"v1-drift.{ending}.partial", f"out.{ending}.partial")
    assert "Resumed after 2 finished slices" in cli("reconstruct", "scan.h5", "-o", f"out.{ending}", "--resume")
    volume = np.load("out.npy") if ending == "npy" else zarr.open("out.zarr")[...]
    assert error(volume, np.load(STORED / "v1-drift-whole.npz")["volume"]) < (1e-7 if ROUNDS_AS_STORED else 1e-3)
