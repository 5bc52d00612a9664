"""The open beam, outliers and rings: each defect goes, and what only looks like one stays."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from defects import DARK, DETECTORS, PHOTONS, RADIUS, Beamline, X, Y, quietly, ramp, said, specimen
from helpers import error, write_exchange
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.ndimage import median_filter

import twinart as ta

GOOD = 0.02
WIDE = 1 + specimen(radius=99)


@pytest.mark.parametrize(
    "beam",
    [2.5, 0.4, ramp(1, 0.7), ramp(1, 1.04), np.random.default_rng(0).uniform(0.8, 1.2, (120, 1, 1))],
    ids=["longer", "shorter", "decay", "slight", "flicker"],
)
def test_the_air_sets_the_beam(tmp_path, beam):
    scan = Beamline.of(beam=beam)
    loaded = scan.load(tmp_path)
    assert scan.error(loaded) < 1.3 * GOOD < scan.error(scan.load(tmp_path, corrections=False))
    assert said(loaded.notes, "Beam:") == 1 and not loaded.warnings


def test_the_flank_of_a_wide_object_is_no_air(tmp_path):
    offsets = np.arange(DETECTORS) - 47.5
    scan = Beamline.of([specimen(radius=12)], center=47.5, densest=0.3)
    scan.truth += np.sqrt(1 - (offsets / 90) ** 2)
    scan.counts = DARK + np.random.default_rng(0).poisson(PHOTONS * np.exp(-scan.truth))
    assert scan.error(scan.load(tmp_path)) < GOOD


def test_views_brighter_than_the_flats_warn_where_there_is_no_air(tmp_path):
    assert said(Beamline.of([WIDE], beam=4).load(tmp_path).warnings, "brighter than the open beam")


@pytest.mark.parametrize("layout", ["one series", "after first", "pre and post", "theta_white", "names", "numbers"])
def test_flats_from_before_and_after_are_interpolated(tmp_path, layout):
    """The beam moves sideways, and there is no air to tell by."""
    moved = np.exp(-0.3 * np.linspace(0, 1, DETECTORS))
    scan = Beamline.of([WIDE], beam=1 + ramp(0, 1) * (moved - 1))
    scan.flats[4:] = DARK + (scan.flats[4:] - DARK) * moved
    if layout == "after first":
        scan.flats = scan.flats[::-1]
    path, options = scan.save(tmp_path), {}
    with h5py.File(path, "r+") as file:
        if layout == "pre and post":
            del file["exchange/data_white"]
            file["exchange"].update(data_white_pre=scan.flats[:3], data_white_post=scan.flats[4:])
        if layout == "theta_white":
            file["exchange/theta_white"] = [0] * 4 + [180] * 4
    if layout in ("names", "numbers"):
        path, options = tmp_path, {"angles": "0:178.5"}
        flats = [f"flat_{when}_{k}" for when in ("before", "after") for k in range(4)]
        flats = flats if layout == "names" else [f"ob_{k}" for k in (0, 1, 2, 3, 124, 125, 126, 127)]
        names = [*flats, *(f"dark_{k}" for k in range(4)), *(f"tomo_{k}" for k in range(4, 124))]
        for name, frame in zip(names, [*scan.flats, *scan.darks, *scan.counts], strict=True):
            tifffile.imwrite(tmp_path / f"{name}.tif", frame)
    loaded = quietly(path, **options)
    assert scan.error(loaded) < GOOD and said(loaded.notes, "2 sets") and not loaded.warnings


def test_placeholder_frames_are_left_out(tmp_path):
    scan = Beamline.of([WIDE])
    scan.flats[0], scan.flats[5], scan.darks[1] = 0, DARK, 0
    assert scan.error(scan.load(tmp_path)) < GOOD
    scan = Beamline.of()
    scan.flats[:] = 1
    assert scan.error(scan.load(tmp_path)) < GOOD


def spoil(scan, defect, rng):
    """In place, for a scan of 120 views."""
    columns = rng.choice(np.r_[18:42, 56:80], 2, replace=False)
    if defect == "zingers":
        scan.counts[rng.random(scan.counts.shape) < 0.003] += PHOTONS * rng.uniform(1, 20)
    elif defect == "spots":
        for view, column in zip(rng.choice(120, 12), rng.choice(DETECTORS - 3, 12), strict=True):
            scan.counts[view, :, column : column + 3] += 2 * PHOTONS
    elif defect == "zingers in flats and darks":
        scan.flats[2, :, columns[0]] = scan.darks[1, :, columns[1]] = 65535
    elif defect == "hot in flats":
        scan.flats[:, :, columns] *= 3
    elif defect == "hot in darks":
        scan.darks[:, :, columns[0]] += PHOTONS / 5
    elif defect == "hot in projections":
        scan.counts[:, :, columns[0]] += PHOTONS / 2
    elif defect == "dead":
        scan.counts[:, :, columns[0]] = 0
    elif defect == "drift":
        scan.counts = DARK + (scan.counts - DARK) * ramp(1, rng.uniform(0.6, 1.4))
    elif defect == "exposure":
        scan.flats = DARK + (scan.flats - DARK) * rng.uniform(0.3, 3)


OUTLIERS = ["zingers", "spots", "zingers in flats and darks", "hot in flats", "hot in darks", "hot in projections"]


@pytest.mark.parametrize("defect", OUTLIERS)
def test_outliers_go(tmp_path, defect):
    scan = Beamline.of()
    spoil(scan, defect, np.random.default_rng(1))
    assert scan.error(scan.load(tmp_path)) < GOOD < scan.error(scan.load(tmp_path, corrections=False)) / 1.5


def test_hot_neighbours_do_not_move_the_axis(tmp_path):
    scan = Beamline.of([specimen("smooth", seed, 30) for seed in range(3)], center=47.7)
    scan.flats[:, :, 67:69] *= 2
    assert scan.load(tmp_path).geometry.center == pytest.approx(47.7, abs=0.25)


def test_projections_that_were_never_written_are_refused(tmp_path):
    scan = Beamline.of()
    scan.counts = np.zeros(scan.counts.shape)
    with pytest.raises(ta.ScanError, match="no counts above the dark level"):
        scan.load(tmp_path)


@settings(max_examples=40)
@example("grains", 803, ["hot in projections", "hot in flats", "hot in darks"], [15, 42])
@example("grains", 889, ["hot in flats", "hot in darks", "dead", "drift"], [96, 8])
@given(
    st.sampled_from(ta.phantoms.NAMES[1:]),
    st.integers(0, 999),
    st.lists(st.sampled_from([*OUTLIERS, "dead", "drift", "exposure"]), min_size=1, max_size=4, unique=True),
    st.lists(st.integers(0, 119), max_size=5, unique=True),
)
def test_mixed_defects_on_random_objects(tmp_path_factory, name, seed, defects, lost):
    folder, rng = tmp_path_factory.mktemp("mixed"), np.random.default_rng(seed)
    center = rng.uniform(46, 50)
    scan = Beamline.of([specimen(name, seed + k, rng.uniform(20, 34)) for k in range(3)], center=center, seed=seed)
    noise = scan.error(scan.load(folder, corrections=False))
    for defect in defects:
        spoil(scan, defect, rng)
    scan.counts[lost] = rng.poisson(DARK, scan.counts[lost].shape)
    loaded = scan.load(folder)
    assert len(loaded.warnings) == bool(lost) and loaded.geometry.center == pytest.approx(center, abs=0.6)
    assert scan.error(loaded, np.setdiff1d(np.arange(120), lost)) < noise + 0.025
    # Slabs change no bit.
    assert np.array_equal(loaded.select(slices=1).sinogram, loaded.sinogram[:, 1])


LOOKALIKES = {
    "wire on the axis": (RADIUS < 1) + 0.02 * specimen(),
    "thick wire": (RADIUS < 2.5) + 0.02 * specimen(),
    "pins": 0.03 * specimen() + (np.hypot(X - 9.5, Y - 4.5) < 1) + (np.hypot(X + 20.5, Y - 11.5) < 1),
    "pore": 1.0 * ((RADIUS < 12) & (np.hypot(X - 5.5, Y - 3.5) > 1.2)),
    "thin tube": ((RADIUS < 36) & (RADIUS > 34.5)) + 0.05 * specimen(radius=15),
    "plates": 1.0 * ((abs(X) < 24) & (abs(Y) < 24) & (X // 2 % 2 == 0)),
    "binary": specimen("binary"),
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_real_features_stay(tmp_path, name):
    scan = Beamline.of([LOOKALIKES[name]])
    loaded = scan.load(tmp_path)
    assert scan.error(loaded) < 1.02 * scan.error(scan.load(tmp_path, corrections=False)) and not loaded.warnings


@pytest.mark.parametrize("name", ["wire on the axis", "thick wire", "pore"])
def test_rings_go_and_a_centred_wire_stays(tmp_path, name):
    gains = 1 + 0.02 * np.random.default_rng(3).standard_normal(DETECTORS)
    scan = Beamline.of([LOOKALIKES[name]] * 2, np.arange(0, 180, 0.5), beam=gains)
    found, ringed = scan.load(tmp_path), scan.load(tmp_path, rings=False)
    ripples = [np.std(np.diff((one.sinogram - scan.truth).mean(axis=0))) for one in (found, ringed)]
    assert said(found.notes, "Rings:") and ripples[0] < 2 / 3 * ripples[1]
    worst = [np.abs((one.sinogram - scan.truth).mean(axis=0)).max() for one in (found, ringed)]
    assert worst[0] < 1.05 * worst[1], "the corner of a shadow is no defect"
    peaks = [ta.reconstruct(one, method="fbp").x[:, RADIUS < 3].sum() for one in (found, ringed)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.08)


@pytest.mark.parametrize("filling", ["dark", 0, 65535, np.nan])
def test_views_without_a_measurement_are_dropped(tmp_path, filling):
    scan, lost = Beamline.of(), np.r_[3, 50:54, 117:120]
    scan.counts[lost] = scan.darks[0] if filling == "dark" else filling
    with pytest.warns(UserWarning, match="8 of the 120 views"):
        loaded = ta.load(scan.save(tmp_path))
    kept = np.setdiff1d(np.arange(120), lost)
    assert np.allclose(np.degrees(loaded.geometry.angles), scan.degrees[kept]) and scan.error(loaded, kept) < GOOD


@pytest.mark.parametrize("offset", [0, 15])
def test_starved_rays_are_not_dead_pixels(tmp_path, offset):
    scan = Beamline.of([0.015 * specimen() + (np.hypot(X - offset, Y) < 5)], densest=30)
    scan.darks[:] = DARK
    scan.counts[:, :, 10] = 0
    loaded, starved = scan.load(tmp_path), scan.truth > 14
    assert loaded.sinogram[starved].min() > 9.5 and abs(loaded.sinogram[:, :, 10]).max() < 0.1
    assert said(loaded.warnings, "no photon")
    np.save(tmp_path / "logged.npy", np.where(starved, np.inf, np.minimum(scan.truth, 10)))
    assert quietly(tmp_path / "logged.npy", angles="0:178.5").sinogram[starved].min() > 9.5


def test_a_slice_with_no_sound_value_is_an_error(tmp_path):
    scan = Beamline.of([specimen()] * 5)
    scan.counts[:, 2] = 0
    loaded = scan.load(tmp_path)
    assert loaded.select(slices=[0, 1]).sinogram.any()
    with pytest.raises(ta.ScanError, match=r"row 2 .* no sound value"):
        ta.reconstruct_volume(loaded, tmp_path / "out.npy", method="fbp")
    assert not scan.load(tmp_path, corrections=False).sinogram[:, 2].any()


def test_hardening(cli, tmp_path):
    scan = Beamline.of()
    plain = scan.load(tmp_path).sinogram
    assert error(scan.load(tmp_path, hardening=0.2).sinogram, plain + 0.2 * plain**2) < 1e-6
    assert "b + 0.2 · b²" in cli("info", "scan.h5", "--hardening", "0.2")


def test_without_corrections_the_bits_are_the_release_s():
    stored = Path(__file__).parent / "stored"
    released = np.load(stored / "v1-drift-whole.npz")["sinogram"]
    assert np.array_equal(ta.load(stored / "v1-drift.h5", corrections=False).sinogram, released)
    assert error(ta.load(stored / "v1-drift.h5").sinogram, released) > 0.1


def test_a_warning_is_repeated_at_the_end_and_kept(tmp_path, capsys):
    from twinart._cli import main

    scan = Beamline.of()
    scan.counts[7] = 0
    path = write_exchange(tmp_path / "scan.h5", scan.degrees, scan.counts, scan.flats, scan.darks)
    assert main(["reconstruct", str(path), "-o", str(tmp_path / "out.tif"), "--method", "fbp"]) == 0
    first, last = capsys.readouterr().err.splitlines()
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert first == last == f"twinart: warning: {file.shaped_metadata[0]['warnings'][0]}"


@pytest.mark.parametrize("name", ["steel_wire", "steel_wire/tiffs"])
def test_the_steel_wire(data, name):
    scan = ta.load(data(f"scans/{name}"), angles="-88.2:91.8")
    assert scan.geometry.center == pytest.approx(85.9, abs=0.3) and not scan.warnings
    assert abs(scan.sinogram[..., :10].mean()) < 0.05
    ringed = ta.load(data(f"scans/{name}"), angles="-88.2:91.8", rings=False)
    images = [ta.reconstruct(one.select(slices=90), method="fbp").x for one in (scan, ringed)]
    wire = images[1] > images[1].max() / 2
    assert images[0][wire].mean() == pytest.approx(images[1][wire].mean(), rel=0.01)


def test_the_neutron_folder(data):
    scan = ta.load(data("scans/neutron_folder"), angles="0:360")
    assert scan.geometry.center == pytest.approx(399, abs=1) and not scan.warnings
    assert np.mean(scan.sinogram < median_filter(scan.sinogram, (1, 3, 3)) - 0.3) < 2e-4


@pytest.mark.parametrize("name", ["tooth.h5", "neutron_360.tif", "htc2022_tb_full.mat", "walnut.npz"])
def test_sound_scans_raise_no_warning(data, name):
    assert not quietly(
        data(f"scans/{name}"), angles="0:360" if "360" in name else None, beam="cone" if "walnut" in name else None
    ).warnings
