"""Arrays in place of files, the corrections one by one, and geometries as matrices."""

import pickle

import balls
import dask.array
import h5py
import numpy as np
import pytest
import scipy.sparse.linalg
import zarr
from defects import Beamline
from helpers import as_counts, error, simulate, write_exchange

import twinart as ta
from twinart import preprocess

DEGREES, TRUTH, CLEAN = simulate(np.arange(0, 180, 1.5))
ANGLES, NOISY = np.deg2rad(DEGREES), ta.noise.poisson(CLEAN, 1e5)


@pytest.mark.parametrize("kind", ["numpy", "list", "h5py", "zarr", "dask"])
def test_an_array_loads_as_its_file_does(tmp_path, kind):
    arrays = as_counts(NOISY)
    expected = ta.load(write_exchange(tmp_path / "scan.h5", DEGREES, *arrays, compression="gzip"))
    with h5py.File(tmp_path / "scan.h5") as file:
        counts, flats, darks = {
            "numpy": [np.broadcast_to(own, own.shape) for own in arrays],
            "list": [own.tolist() for own in arrays],
            "h5py": [file[f"exchange/{name}"] for name in ("data", "data_white", "data_dark")],
            "zarr": [zarr.array(own, chunks=(2, 3, 48)) for own in arrays],
            "dask": [dask.array.from_array(own, (50, 1, 48)) for own in arrays],
        }[kind]
        scan = ta.load(counts, angles=ANGLES, flats=flats, darks=darks)
        for own in (pickle.loads(pickle.dumps(scan)), scan):
            assert own.geometry == expected.geometry and np.array_equal(own.sinogram, expected.sinogram)


def test_a_lazy_array_is_read_only_where_needed():
    class Lazy:
        stack, rows = np.repeat(NOISY, 40, axis=1), 0
        shape, dtype = stack.shape, stack.dtype

        def __getitem__(self, key):
            Lazy.rows += self.stack[key].size / self.stack[:, 0].size
            return self.stack[key]

    scan = ta.load(Lazy(), angles=ANGLES, roll=0).select(slices=3)
    assert error(scan.sinogram, CLEAN[:, 0]) < 0.02 and Lazy.rows < 40


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.ones((2, 2, 3, 4, 9)), "has shape"),
        (NOISY * 1j, "complex"),
        (scipy.sparse.eye(3), "sparse"),
        (None, "numbers"),
    ],
)
def test_a_wrong_array_is_named(array, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ta.load(array, angles=ANGLES)


def test_normalize():
    counts, flats, darks = as_counts(NOISY)
    assert error(preprocess.normalize(counts - 100, flats[0] - 100), NOISY) < 1e-6
    assert error(preprocess.normalize(counts[:, 0], flats[0, 0], darks[:, 0], log=False), np.exp(-NOISY[:, 0])) < 1e-6
    counts[5, 1, 2] = 0
    assert 0 < error(preprocess.normalize(counts, flats, darks), NOISY) < 1e-3


def with_zingers():
    return NOISY - 1.0 * (np.random.default_rng(0).random(NOISY.shape) < 0.002)


def test_zingers_go_and_sound_data_stays():
    faulty = with_zingers()
    assert error(preprocess.remove_zingers(faulty, ANGLES), CLEAN) < 0.3 * error(faulty, CLEAN)
    assert np.array_equal(faulty, with_zingers()) and error(preprocess.remove_zingers(NOISY[:, 0]), NOISY[:, 0]) < 1e-6


def test_stripes_go_and_sound_data_stays():
    truth = Beamline.of().truth
    sound = ta.noise.poisson(truth, 1e5)
    faulty = sound + np.random.default_rng(0).normal(0, 0.03, truth.shape[1:])
    assert error(preprocess.remove_stripes(faulty), truth) < 0.8 * error(faulty, truth)
    by_load = ta.load(faulty, angles=ANGLES, without="zingers,drift").sinogram
    assert error(preprocess.remove_stripes(faulty, ANGLES), by_load) < 1e-4
    assert error(preprocess.remove_stripes(sound[:, 0], ANGLES, 48.7), truth[:, 0]) < 1.02 * error(
        sound[:, 0], truth[:, 0]
    )


def test_find_center():
    assert preprocess.find_center(NOISY[:, 0], ANGLES) == pytest.approx(22.7, abs=0.15)
    with pytest.raises(ta.ScanError, match="does not show"):
        preprocess.find_center(np.ones((120, 48)), ANGLES)
    with pytest.raises(ValueError, match="degrees"):
        preprocess.find_center(NOISY, DEGREES)


def test_retrieve_phase_is_the_filter_of_load():
    optics = {"energy": 20, "distance": 50, "pixel_size": 0.005}
    expected = ta.load(NOISY, angles=ANGLES, phase=300, corrections=False, values="line-integrals", **optics).sinogram
    found = preprocess.retrieve_phase(NOISY, 300, **optics)
    assert error(found, expected) < 1e-6 < 0.02 < error(found, NOISY)


def faulty_counts(name):
    """Frames that only this correction mends, and the other arguments of `load`."""
    lines = {
        "zingers": with_zingers(),
        "rings": NOISY + 0.2 * (np.arange(48) == 12),
        "drift": NOISY + np.linspace(0, 0.2, 120)[:, None, None],
    }
    counts, flats, darks = as_counts(lines.get(name, NOISY))
    if name == "blank-views":
        counts[17] = 100 + counts[17] / 1000
    if name == "shaded-views":
        counts[17, :, :30] = 100 + counts[17, :, :30] / 20
    if name == "dead-pixels":
        counts[:, :, 30] = 5000
    if name == "bad-references":
        flats = np.concatenate([flats, darks[:1] + 1])
    return counts, {"angles": ANGLES, "flats": flats, "darks": darks}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    ["zingers", "rings", "drift", "blank-views", "shaded-views", "dead-pixels", "bad-references", "darks", "flats"],
)
def test_a_correction_is_switched_off_by_name(name):
    counts, arguments = faulty_counts(name)
    also = {"dead-pixels": ["rings"], "bad-references": ["drift"], "blank-views": ["shaded-views"]}.get(name, [])
    mended, left = (ta.load(counts, without=[*also, *own, "fit"], **arguments) for own in ([], [name]))
    if name.endswith("views"):
        assert (mended.shape[0], left.shape[0]) == (119, 120)
    else:
        assert error(left.sinogram, CLEAN) > 1.3 * error(mended.sinogram, CLEAN)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_calibration_is_switched_off_by_name():
    cone = balls.cone(48, np.arange(0, 360, 5), center=27)
    data = balls.scan(cone.replace(angles=-cone.angles), balls.scattered(), roll=0.03).transpose(0, 2, 1)
    lengths = {name: getattr(cone, name) for name in ("angles", "source_origin", "source_detector", "detector_spacing")}

    def decided(without):
        scan = ta.load(data, beam="cone", without=without, **lengths)
        found = {"center": scan.geometry.center != 23.5, "sense": scan.geometry.angles[1] < 0, "roll": scan.roll != 0}
        return found | {"layout": any(note.startswith("Layout") for note in scan.notes)}

    assert all((usual := decided(None)).values())
    assert [name for name in usual if decided([name, "fit"])[name]] == []
    with pytest.raises(ValueError, match="each name in without must be one of"):
        decided("zingers,zebras")


def test_without_on_the_command_line(cli):
    counts, arguments = faulty_counts("zingers")
    counts[3, 0, 9] = np.nan
    write_exchange("scan.h5", DEGREES, counts, arguments["flats"], arguments["darks"])
    assert "Zingers" in cli("info", "scan.h5") and "Zingers" not in cli("info", "scan.h5", "--without", "zingers,drift")
    assert "Zingers" not in cli("info", "scan.h5", "--without", "zingers", "--without", "stripes")
    assert "--without dead-pixels" in cli("info", "scan.h5", "--without", "dead-pixels", fails=True)


@pytest.mark.parametrize("geometry", [ta.ParallelBeam(ANGLES[::9], 11, 8), balls.cone(8, [0, 50, 100])])
def test_a_geometry_multiplies_as_its_matrix_does(geometry):
    A, rng = geometry.to_sparse(), np.random.default_rng(0)
    x, b = rng.random((A.shape[1], 3)), rng.random((A.shape[0], 3))
    for found, expected in (
        (geometry @ x[:, 0], A @ x[:, 0]),
        (geometry @ x, A @ x),
        (geometry.T @ b[:, 0], A.T @ b[:, 0]),
        (geometry.T @ b, A.T @ b),
        (b.T @ geometry, b.T @ A),
        (geometry.T @ geometry @ x[:, 0], A.T @ A @ x[:, 0]),
        (scipy.sparse.linalg.aslinearoperator(geometry.T) @ b[:, 0], A.T @ b[:, 0]),
    ):
        assert found.shape == expected.shape and error(found, expected) < 1e-6
    assert geometry.T.T is geometry and geometry.T.shape == A.T.shape
    with pytest.raises(ValueError, match="ravel"):
        geometry @ np.ones(geometry.image_shape)
