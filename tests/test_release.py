"""The two promises. tests/stored is as a release wrote it, and must never be written again."""

import os
import pickle
import platform
import shutil
from pathlib import Path

import balls
import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from helpers import error
from PIL import Image

import twinart as ta
from twinart._io.writers import metadata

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


def test_the_base_geometry_can_be_constructed():
    angles, image = np.arange(5.0), ta.phantoms.grains(8)
    for source, named in ((None, ta.ParallelBeam(angles, 9, 8)), ((30, 60), ta.FanBeam(angles, 9, 30, 60, 8))):
        geometry = ta.Geometry(angles, 9, 8, None, 1.0, None, source)
        assert pickle.loads(pickle.dumps(geometry)) == geometry == named and geometry.replace(size=4).size == 4
        assert np.array_equal(geometry.project(image), named.project(image))


def test_a_pickled_cone_and_its_estimate_open():
    cone, b, stored = pickle.loads((STORED / "v2-cone.pickle").read_bytes())
    assert cone == balls.cone(12, np.arange(0, 360, 15), rows=8, center_row=3.25)
    assert stored.uncertainty.shape == stored.x.shape and stored.sampled == tuple(range(8)) and stored.resolution > 0
    again = ta.reconstruct(b, cone, "tv")
    assert error(again.x, stored.x) < 1e-3 and f"{stored.error:.1%}" in stored.notes[-1]


#: The stopped runs in format version 2: the scan, and the arguments of `load` and of `reconstruct`.
STOPPED = {
    "plain.npy": ("v1-drift.h5", {"corrections": False}, {"method": "tv"}),
    "auto.npy": ("v1-drift.h5", {}, {}),
    "slabs.zarr": ("v1-drift.h5", {}, {"method": "tv"}),
    "cone.npy": ("v2-cone.npz", {"beam": "cone"}, {"method": "tv", "memory": "900k"}),
}


def stopped(name, folder, **changes):
    file, loading, options = STOPPED[name]
    os.utime(shutil.copy(STORED / file, folder), (SCAN_TIME, SCAN_TIME))
    shutil.copytree(STORED / f"v2-{name}.partial", folder / f"{name}.partial")
    return ta.load(folder / file, **loading | changes), folder / name, options


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_run_of_an_earlier_release_ends_as_this_one_would_make_it(tmp_path, name):
    scan, output, options = stopped(name, tmp_path)
    summary = ta.reconstruct_volume(scan, output, resume=True, **options)
    volume = np.load(output) if name.endswith("npy") else zarr.open(output)[...]
    assert error(volume, ta.reconstruct(scan, **options).x) < 1e-3
    assert bool(summary.resumed) != any("solved again" in note for note in summary.notes)
    if summary.resumed:
        assert error(volume, np.load(STORED / "v2-whole.npz")[output.stem]) < 1e-3
    if ROUNDS_AS_STORED and name in ("plain.npy", "cone.npy"):
        assert summary.resumed == {"plain.npy": 2, "cone.npy": 20}[name]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_named_method_widens_its_grid_as_it_did():
    result = ta.reconstruct(ta.load(STORED / "v1-drift.h5", corrections=False), method="tv")
    assert error(result.x, np.load(STORED / "v2-whole.npz")["plain"]) < 1e-3


@pytest.mark.parametrize("name", ["auto.npy", "slabs.zarr"])
def test_slabs_from_other_corrections_are_solved_again_and_outlast_a_stop(tmp_path, name):
    scan, output, options = stopped(name, tmp_path, rings=False)
    folder = tmp_path / f"{name}.partial"
    old = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "run.json"}

    for slices in (0, 1):

        def stop(done, total, slices=slices):
            if done >= slices:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            ta.reconstruct_volume(scan, output, resume=True, slab=1, progress=stop, **options)
        assert all(path.read_bytes() == contents for path, contents in old.items())
    summary = ta.reconstruct_volume(scan, output, resume=True, **options)
    volume = np.load(output) if name.endswith("npy") else zarr.open(output)[...]
    assert summary.resumed == 1 and "solved again" in summary.notes[-1] and not folder.exists()
    assert np.array_equal(volume, ta.reconstruct(scan, **options).x)


def test_an_earlier_release_s_run_still_refuses_other_settings(tmp_path):
    scan, output, _ = stopped("auto.npy", tmp_path)
    with pytest.raises(ValueError, match="the method changed from auto to twin"):
        ta.reconstruct_volume(scan, output, resume=True, method="twin")


#: The stopped runs in format version 3, as `STOPPED`; and how many slices of each this release would make alike.
STOPPED_3 = {
    "auto.npy": ("v1-drift.h5", {}, {}, None),
    "learned.npy": ("v1-drift.h5", {}, {"method": "learned", "memory": "1k"}, None),
    "tuned.npy": ("v1-drift.h5", {}, {"method": "twin", "relaxation": "auto"}, 2),
    "bounded.zarr": ("v1-drift.h5", {}, {"method": "tv", "bounds": (0, None), "relaxation": 0.7}, 2),
    "cone.npy": ("v2-cone.npz", {"beam": "cone"}, {"method": "tv", "memory": "900k"}, 20),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", STOPPED_3)
def test_a_stopped_run_in_format_3_is_kept_or_solved_again_whole(tmp_path, name):
    file, loading, options, kept = STOPPED_3[name]
    os.utime(shutil.copy(STORED / file, tmp_path), (SCAN_TIME, SCAN_TIME))
    shutil.copytree(STORED / f"v3-{name}.partial", tmp_path / f"{name}.partial")
    scan, output = ta.load(tmp_path / file, **loading), tmp_path / name
    with pytest.raises(ValueError, match="the bounds changed"):
        ta.reconstruct_volume(scan, output, resume=True, **options | {"bounds": (0, 9)})
    summary = ta.reconstruct_volume(scan, output, resume=True, **options)
    volume = np.load(output) if name.endswith("npy") else zarr.open(output)[...]
    assert error(volume, ta.reconstruct(scan, **options).x) < 1e-4
    assert bool(summary.resumed) != any("solved again" in note for note in summary.notes)
    assert not ROUNDS_AS_STORED or kept in (None, summary.resumed)


def test_the_pickles_of_format_3_open_whole():
    geometries, b, result, summary = pickle.loads((STORED / "v3.pickle").read_bytes())
    helix = balls.cone(12, np.arange(0, 720, 30), rows=4, rise=3.0)
    assert geometries[0] == helix and np.array_equal(geometries[1].vectors, helix.vectors)
    assert (result.method, result.protocol, summary.protocol, summary.shape) == ("learned", None, None, result.x.shape)
    assert error(geometries[2].project(result.x), b) < 0.05 and result.error > 0 and "learned" in repr(summary)


@pytest.mark.parametrize("ending", ["tif", "h5", "mrc", "zarr", "ome.zarr", "png"])
def test_an_output_of_format_3_keeps_its_values_and_metadata(tmp_path, ending):
    def read(path):
        readers = {"tif": tifffile.imread, "mrc": mrcfile.read, "png": lambda own: np.float32(Image.open(own))}
        if ending == "h5":
            with h5py.File(path) as file:
                return file["reconstruction"][()]
        return readers.get(ending, lambda own: zarr.open(own / "0" if "ome" in ending else own, mode="r")[...])(path)

    old, new = STORED / f"v3-output.{ending}", tmp_path / f"new.{ending}"
    ta.reconstruct_volume(ta.load(STORED / "v1-drift.h5", binning=2), new, method="sirt", iterations=5)
    assert error(read(new), read(old)) < 1e-3
    before, now = metadata.read(old), metadata.read(new)
    for name, value in before.items():
        if name == "settings":
            assert value.items() <= now[name].items()
        elif name not in ("twinart_version", "notes"):
            assert now[name] == (pytest.approx(value, rel=1e-3) if name in ("black", "white") else value)
    with pytest.raises(ValueError, match="holds no protocol"):
        ta.Protocol.read(old)


def test_a_stopped_run_on_a_matrix_of_format_3_is_solved_again(tmp_path):
    """Its sums were rounded in another order, and an output is never a mixture."""
    shutil.copytree(STORED / "v3-matrix.npy.partial", tmp_path / "x.npy.partial")
    scan = ta.Scan(np.arange(1.0, 13).reshape(3, 4), np.arange(1.0, 121).reshape(3, 40) % 7)
    summary = ta.reconstruct_volume(scan, tmp_path / "x.npy", method="kaczmarz", resume=True)
    assert summary.resumed == 0 and "solved again" in summary.notes[-1]
    assert np.array_equal(np.load(tmp_path / "x.npy"), ta.reconstruct(scan, method="kaczmarz").x.T)
