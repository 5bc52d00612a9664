"""Phase retrieval and the hardening curve, as given and as found."""

import pickle

import h5py
import numpy as np
import physics
import pytest
from defects import quietly, said
from helpers import error, write_exchange
from hypothesis import given, settings
from hypothesis import strategies as st

import twinart as ta
from twinart._prepare.filters import phase
from twinart._prepare.filters.phase import Retrieved
from twinart._prepare.slices import Given

ROWS, LENGTH = 16, 3


@pytest.fixture(scope="module")
def scene():
    return physics.Fresnel.of(LENGTH, physics.porous(2 * ROWS, 192, 1, 5.0), 140)


@pytest.fixture
def given_ratio(scene):
    return {"phase": scene.ratio, "energy": physics.KEV, "distance": scene.distance}


def middle(scan, method="fast-fbp", **options):
    return ta.reconstruct(scan.select(slices=ROWS // 2), method=method, **options)


def length_of(scan):
    return float(next(note for note in scan.notes if "Paganin" in note).split()[4])


@pytest.mark.parametrize(("length", "aspect", "rows"), [(0.6, 1, 20), (3, 1, 40), (7, 1, 12), (4, 2, 30), (5, 1, 2)])
def test_the_filter_is_paganins(length, aspect, rows):
    lines = np.float32(0.3 * np.random.default_rng(0).random((2, rows, 50)))
    mirrored = np.pad(np.exp(-lines), ((0, 0), (0, rows), (0, 50)), "symmetric")
    squares = (rows >= 8) * np.fft.fftfreq(2 * rows, aspect)[:, None] ** 2 + np.fft.fftfreq(100) ** 2
    expected = -np.log(np.fft.ifft2(np.fft.fft2(mirrored) / (1 + (2 * np.pi * length) ** 2 * squares)).real)
    found, expected = Retrieved(Given(lines), length, aspect).read(0, rows)[0], expected[:, :rows, :50]
    assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected - expected.mean())


@settings(max_examples=25)
@given(st.floats(0.3, 6), st.lists(st.tuples(st.integers(0, 59), st.integers(1, 9), st.integers(1, 3)), max_size=4))
def test_rows_have_the_same_bits_however_they_are_read(length, reads):
    source = Given(np.float32(np.random.default_rng(0).random((37, 60, 21))))
    whole, some = Retrieved(source, length).read(0, 60)[0], Retrieved(source, length)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(phase, "_AHEAD", 10_000)
        for start, count, threads in reads:
            assert np.array_equal(some.read(start, min(60, start + count), threads)[0], whole[:, start : start + count])


def test_streaming_reads_each_row_once():
    class Counting(Given):
        rows = 0

        def read(self, start, stop, threads):
            self.rows += stop - start
            return super().read(start, stop, threads)

    filtered = Retrieved(source := Counting(np.zeros((3, 100, 8), np.float32)), 4)
    for start in range(0, 100, 10):
        filtered.read(start, start + 10)
    assert source.rows == 100 and not pickle.loads(pickle.dumps(filtered.spectra)).held


def test_a_given_ratio_retrieves_the_object_and_the_estimate_holds(scene, given_ratio, tmp_path):
    truth, path = scene.truth[ROWS // 2], scene.save(tmp_path)
    plain, scan = ta.load(path), ta.load(path, **given_ratio)
    result = middle(scan, "auto", estimate=True)
    assert error(middle(plain).x, truth) > 1 and error(result.x, truth) < 0.1 and length_of(scan) == LENGTH
    assert 0.2 < result.error / error(result.x, truth) < 2 and not said(result.notes, "fringes")
    assert not said(plain.notes, "Zingers")


def test_auto_finds_the_length_and_reports_the_ratio_where_it_can(scene, given_ratio, tmp_path):
    blind, told = (ta.load(scene.save(tmp_path), **own | {"phase": "auto"}) for own in ({}, given_ratio))
    assert length_of(blind) == length_of(told) == pytest.approx(LENGTH, rel=0.12)
    assert said(blind.notes, "--energy") and not blind.warnings
    ratio = float(told.notes[-1].partition("δ/β = ")[2].split()[0])
    assert ratio == pytest.approx(scene.ratio, rel=0.25)


def test_streaks_in_the_air_do_not_pass_for_fainter_edges(tmp_path):
    scene = physics.Fresnel.of(7, physics.porous(48, 256, 7, 5.0), 240)
    assert length_of(ta.load(scene.save(tmp_path), phase="auto")) == pytest.approx(7, rel=0.1)


def test_a_cone_allows_for_its_magnification(tmp_path):
    scene = physics.Fresnel.of(LENGTH, physics.porous(2 * ROWS, 128, 1, 5.0), 200, cone=True)
    scan = ta.load(scene.save(tmp_path), beam="cone", phase=scene.ratio, energy=physics.KEV)
    assert length_of(scan) == LENGTH and error(middle(scan).x, scene.truth[ROWS // 2]) < 0.15


def test_fringes_are_named_and_their_absence_too(scene, cli, tmp_path):
    assert "--phase auto" in cli("info", scene.save(tmp_path))
    assert said(middle(ta.load(tmp_path / "scan.npz"), "auto", weight=1e-6).notes, "--phase auto")
    path = physics.Fresnel.of(0, physics.porous(4, 192, 1, 5.0), 140).save(tmp_path)
    scan = ta.load(path, phase="auto")
    assert said(scan.notes, "no fringes") and np.array_equal(scan.sinogram, ta.load(path).sinogram)
    assert "fringes" not in cli("info", path)


def test_slabs_slices_resuming_and_a_cluster_agree(scene, given_ratio, tmp_path):
    from distributed import Client

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    def scan():
        return ta.load(tmp_path / "scan.npz", hardening=0.1, without="fit", **given_ratio)

    scene.save(tmp_path)
    whole, options = ta.reconstruct(scan(), method="fast-fbp").x, {"method": "fast-fbp", "slab": 3}
    assert np.array_equal(ta.reconstruct(scan().select(slices=[2, 9]), method="fast-fbp").x, whole[[2, 9]])
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan(), tmp_path / "a.npy", progress=stop, **options)
    with pytest.raises(ValueError, match="cannot resume"):
        ta.reconstruct_volume(ta.load(tmp_path / "scan.npz", without="fit"), tmp_path / "a.npy", resume=True, **options)
    assert ta.reconstruct_volume(scan(), tmp_path / "a.npy", resume=True, **options).resumed == 3
    with Client(processes=False, dashboard_address="127.0.0.1:0") as client:
        ta.reconstruct_volume(scan(), tmp_path / "b.npy", client=client, **options)
    assert all(np.array_equal(np.load(tmp_path / name), whole) for name in ("a.npy", "b.npy"))


def test_the_file_gives_energy_and_distance_and_what_it_lacks_is_named(scene, tmp_path):
    counts, flats = (scene.arrays[name][:, 7:9] for name in ("counts", "flats"))
    path = write_exchange(tmp_path / "a.h5", np.degrees(scene.arrays["angles_rad"]), counts, flats, 0 * flats)
    with pytest.raises(ta.ScanError, match=r"--energy \(keV\) and --distance \(mm\) and --pixel-size"):
        quietly(path, phase=scene.ratio)
    with h5py.File(path, "a") as file:
        file["measurement/instrument/monochromator/energy"] = [1000 * physics.KEV]
        file["measurement/instrument/sample/detector_distance"] = scene.distance / 1000
        file["measurement/instrument/sample/detector_distance"].attrs["units"] = "m"
    scan = quietly(path, phase=scene.ratio, pixel_size=physics.PIXEL)
    assert length_of(scan) == LENGTH and said(scan.notes, "filtered along")
    assert length_of(quietly(path, phase=scene.ratio, pixel_size=physics.PIXEL, energy=100, binning=2)) == 0.75
    with pytest.raises(ta.ScanError, match="in mm"):
        quietly(path, phase=scene.ratio, pixel_size=1e-6)
    assert said(quietly(path, phase=scene.ratio, pixel_size=1).warnings, "far shorter")


def test_nxtomo_gives_energy_and_distance(scene, tmp_path):
    with h5py.File(path := tmp_path / "a.nx", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = np.concatenate([scene.arrays["flats"], scene.arrays["counts"]])
        detector["image_key"] = np.r_[1, 1, np.zeros(140, int)]
        file["entry/sample/rotation_angle"] = np.r_[0, 0, np.degrees(scene.arrays["angles_rad"])]
        file["entry/instrument/beam/incident_energy"], file["entry/instrument/source/energy"] = physics.KEV, 6.0
        for name, millimetres in (("distance", scene.distance), ("x_pixel_size", physics.PIXEL)):
            detector[name] = millimetres / 1000
            detector[name].attrs["units"] = "m"
    assert length_of(quietly(path, phase=scene.ratio)) == LENGTH


@pytest.mark.parametrize("options", [{"phase": -1}, {"phase": "yes"}, {"phase": np.nan}, {"hardening": "on"}])
def test_bad_strengths_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ta.load("unread.h5", **options)


def test_values_that_are_no_logarithms_are_refused(data):
    with pytest.raises(ta.ScanError, match="no logarithms"):
        quietly(data("scans/dendrite.mat"), binning=4, phase="auto")


def scaled_error(b, geometry, truth):
    x = ta.reconstruct(b, geometry, "fast-fbp").x
    return error(x * np.sum(x * truth) / np.sum(x * x), truth)


@pytest.mark.parametrize(("second", "fan"), [(0, False), (0, True), (0.5, False)])
def test_hardening_is_found_as_well_as_by_hand(tmp_path, second, fan):
    truth = physics.porous(1, 128, 1, 5.0, second)[0]
    np.savez(path := tmp_path / "a.npz", **physics.polychromatic(truth, 1.5, 300, fan=fan))
    plain, chosen = ta.load(path, offset=0, without="fit"), ta.load(path, hardening="auto")
    errors = [scaled_error(plain.sinogram * (1 + c * plain.sinogram), plain.geometry, truth) for c in np.r_[0:0.4:0.04]]
    assert scaled_error(chosen.sinogram, chosen.geometry, truth) < 1.05 * min(errors) < 0.85 * errors[0]


@pytest.mark.parametrize("fan", [False, True])
@pytest.mark.parametrize("name", ["porous", "shepplogan", "denser rim"])
def test_one_energy_is_left_as_it_is(tmp_path, name, fan):
    truth = ta.phantoms.shepplogan(128) if name == "shepplogan" else physics.porous(1, 128, 1, 5.0)[0]
    if name == "denser rim":
        truth = truth * (1 + np.square(np.indices(truth.shape) - 63.5).sum(axis=0) / 100**2)
    np.savez(path := tmp_path / "a.npz", **physics.polychromatic(truth, 0, 300, fan=fan))
    scan = ta.load(path, hardening="auto")
    assert said(scan.notes, "none is applied") and np.array_equal(scan.sinogram, ta.load(path).sinogram)


def test_an_object_wider_than_the_view_gets_no_curve(tmp_path):
    arrays = physics.polychromatic(physics.porous(1, 128, 1, 5.0)[0], 1.5)
    np.savez(path := tmp_path / "a.npz", **arrays | {name: arrays[name][:, 30:-30] for name in ("counts", "flats")})
    assert said(quietly(path, hardening="auto").warnings, "--hardening auto")


def test_the_tissues_vessels_decide_and_not_the_faces_of_its_block(data):
    scan = quietly(data("scans/tissue/tissue.h5"), binning=2, phase="auto")
    assert 0.8 < length_of(scan) < 3 and said(scan.notes, "strongest edges keep")
