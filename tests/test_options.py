"""Options mean the same however they are passed, and none is ignored in silence."""

import inspect
import pickle

import balls
import numpy as np
import pytest
from helpers import as_counts, error, simulate, write_exchange

import twinart as ta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def path(tmp_path):
    degrees, _, sinogram = simulate()
    return write_exchange(tmp_path / "scan.h5", degrees, *as_counts(ta.noise.poisson(sinogram, 1e4)))


def defaults_of(function):
    """Copies, so that none is known by its identity."""
    parameters = inspect.signature(function).parameters.values()
    return pickle.loads(pickle.dumps({own.name: own.default for own in parameters if own.default is not own.empty}))


def test_passing_every_default_changes_nothing(path, small):
    geometry, truth, _ = small
    b = ta.noise.gaussian(geometry.project(truth - 0.6 * (truth > 0.5) - 0.3 * np.eye(32)), 0.01)
    free = ta.reconstruct(b, geometry)
    assert np.array_equal(ta.reconstruct(b, **defaults_of(ta.reconstruct) | {"geometry": geometry}).x, free.x)
    assert free.x.min() < 0 == ta.reconstruct(b, geometry, bounds=(0.0, None)).x.min()
    assert np.array_equal(ta.load(path, **defaults_of(ta.load)).sinogram, ta.load(path).sinogram)


@pytest.mark.parametrize("change", [{"bounds": (0.0, None)}, {"relaxation": 0.7}, {"damping": 0.1}, "mask", "edit"])
def test_resuming_refuses_any_change(path, tmp_path, change):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    degrees, _, sinogram = simulate(slices=9)
    scan, run = ta.load(write_exchange(path, degrees, *as_counts(sinogram))), {"method": "twin", "slab": 3}
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, tmp_path / "a.npy", progress=stop, **run)
    if change == "mask":
        scan = ta.load(path, mask=np.arange(9 * 48).reshape(9, 48) == 3)
    elif change == "edit":
        scan.sinogram[:, 0] *= 2
    with pytest.raises(ValueError, match="cannot resume"):
        ta.reconstruct_volume(
            scan, tmp_path / "a.npy", resume=True, **run, **change if isinstance(change, dict) else {}
        )


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("sirt", {"relaxation": 0.5}),
        ("tv", {"damping": 0.1}),
        ("tv", {"relaxation": "auto"}),
        ("fbp", {"bounds": (0, 1)}),
        ("cgls", {"bounds": (0, None)}),
        ("fast-fbp", {"iterations": 3}),
        ("twin", {"filter": "ramp"}),
        ("auto", {"damping": 0.0}),
    ],
)
def test_an_option_that_the_method_does_not_use_warns(small, method, option):
    with pytest.warns(UserWarning, match=f"no use for {next(iter(option))}"):
        ta.reconstruct(small[2], small[0], method, **option)


def test_options_that_are_used_do_not_warn(small):
    assert ta.reconstruct(small[2], small[0], "twin", relaxation=0.5, damping=0.0, bounds=(0, 0.5)).x.max() <= 0.5
    assert ta.reconstruct(small[2], small[0], "fbp", bounds=None).x.min() < 0


def test_arguments_of_load_that_do_nothing_warn(path, tmp_path):
    np.save(plain := tmp_path / "lines.npy", ta.load(path).sinogram)
    for name, arguments in {
        "--flats": {"flats": np.ones((3, 48)), "values": "line-integrals"},
        "--energy": {"energy": 20},
        "--source-origin": {"beam": "parallel", "source_origin": 90, "source_detector": 180},
        "--entry": {"entry": "second"},
    }.items():
        with pytest.warns(UserWarning, match=name):
            ta.load(plain, angles="0:177", without="fit", **arguments)


def test_info_warns_of_what_would_run(cli, small):
    geometry, truth, _ = small
    data = geometry.project(np.pad(truth[4:-4, 4:-4], 4) - 0.9 * np.pad(np.ones((10, 10)), 11))
    np.savez("scan.npz", sinogram=data, angles_rad=geometry.angles)
    words = ["info", "scan.npz", "--values", "line-integrals"]
    assert "auto starts from tv" in cli(*words) and "auto starts" not in cli(*words, "--method", "fbp")
    with pytest.raises(UserWarning, match="erases structure"):
        cli(*words, "--method", "twin")


@pytest.mark.parametrize("kind", ["file", "repaired", "array", "cone"])
def test_an_edited_sinogram_is_used_by_every_path(path, tmp_path, kind):
    degrees, _, sinogram = simulate(slices=5)
    counts, flats, darks = as_counts(sinogram)
    counts[7, 1, 20] = np.nan if kind == "repaired" else counts[7, 1, 20]
    cone = balls.cone(16, np.arange(0, 360, 15))
    if kind == "cone":
        whole = ta.load(balls.save(tmp_path / "cone.npz", cone, balls.scan(cone)), beam="cone", corrections=False)
    else:
        whole = ta.load(write_exchange(path, degrees, counts, flats, darks))
    whole = ta.Scan(whole.sinogram.copy(), whole.geometry) if kind == "array" else whole
    for scan in (whole.select(views=slice(0, None, 2), slices=slice(1, 4)), whole):
        before = ta.reconstruct(scan, method="fbp", pad=False).x
        scan.sinogram[:] *= 1.5
        scan.sinogram *= 2
        ta.reconstruct_volume(scan, tmp_path / "out.npy", method="fbp", pad=False, overwrite=True)
        others = (scan, scan.select(views=slice(None)), pickle.loads(pickle.dumps(scan)))
        images = [np.load(tmp_path / "out.npy"), *(ta.reconstruct(own, None, "fbp", pad=False).x for own in others)]
        assert max(error(image, 3 * before) for image in images) < 1e-5
    whole.sinogram[0] = np.nan
    with pytest.raises(ValueError, match="edited sinogram contains NaN"):
        ta.reconstruct(whole)
