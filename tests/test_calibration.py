"""The centre, the roll, the sense and each view's shifts, from the data; and the check of the fit."""

import warnings
from functools import partial

import balls
import numpy as np
import pytest
import tifffile
from helpers import error

import twinart as ta

THINGS = balls.scattered()
FULL, SHORT, HALF = np.arange(0, 360, 3), np.arange(0, 204, 2), np.arange(0, 180, 1.5)


def saved(tmp_path, geometry, angles=None, things=THINGS, noise=0.01, **motion):
    b = ta.noise.gaussian(balls.scan(geometry, things, **motion), noise)
    return balls.save(tmp_path / "a.npz", geometry if angles is None else geometry.replace(angles=angles), b)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("degrees", "more"),
    [
        (FULL, {"center": 36.3}),
        (SHORT, {"center": 28.6}),
        (FULL, {"detectors": 44, "center": 9.4}),
        (FULL, {"detectors": 36, "center": 19.2}),
    ],
    ids=["full", "short", "offset", "cut off"],
)
def test_the_centre_and_the_sense_of_a_cone(tmp_path, degrees, more, sense):
    geometry = balls.cone(64, sense * degrees, 12, **more)
    scan = ta.load(saved(tmp_path, geometry, np.radians(degrees)), beam="cone", values="line-integrals")
    assert scan.geometry.center == pytest.approx(geometry.center, abs=0.2) and abs(np.degrees(scan.roll)) < 0.3
    assert np.allclose(scan.geometry.angles, geometry.angles)
    assert ("Sense of rotation: reversed" in " ".join(scan.notes)) == (sense < 0)


@pytest.mark.parametrize(("degrees", "half_angle", "roll"), [(FULL, 8, 2.5), (HALF, 0.01, -1.5), (FULL, 0.01, 4)])
def test_a_leaning_axis(tmp_path, degrees, half_angle, roll):
    geometry = balls.cone(64, degrees, half_angle, center=33.4)
    path, beam = saved(tmp_path, geometry, roll=np.radians(roll), noise=0.003), "cone" if half_angle > 1 else "parallel"
    scan, upright = ta.load(path, beam=beam), balls.scan(geometry, THINGS)
    assert np.degrees(scan.roll) == pytest.approx(roll, abs=0.15) and scan.geometry.center == pytest.approx(
        33.4, abs=0.15
    )
    unchecked = partial(ta.load, path, beam=beam, without="fit")
    assert error(scan.sinogram, upright) < 0.6 * error(unchecked(roll=0).sinogram, upright)
    assert np.array_equal(*(one.select(slices=[20]).sinogram[:, -1:] for one in (unchecked(), scan)))
    given = unchecked(roll=np.radians(roll), center=33)
    assert (given.roll, given.geometry.center) == (np.radians(roll), 33)


def test_a_files_centre_is_only_a_start(tmp_path):
    geometry = balls.cone(64, FULL, 12, center=33.5)
    b = balls.scan(geometry, THINGS)
    for said, expected in ((33.6, 33.6), (30, pytest.approx(33.5, abs=0.15))):
        assert (
            ta.load(balls.save(tmp_path / "a.npz", geometry, b, center=said), beam="cone").geometry.center == expected
        )


def test_the_twins_place_the_centre_where_no_line_is_measured_twice(tmp_path):
    geometry = ta.FanBeam(np.radians(np.arange(0, 150, 1.5)), 96, 300, 600, center=53.2, detector_spacing=2)
    b = ta.noise.gaussian(
        geometry.project(ta.phantoms.shepplogan(96) * (np.hypot(*np.indices((96, 96)) - 47.5) < 40)), 0.005
    )
    assert ta.load(balls.save(tmp_path / "a.npz", geometry, b)).geometry.center == pytest.approx(53.2, abs=0.6)


def test_unrelated_slices_have_no_roll(tmp_path):
    geometry = ta.ParallelBeam(np.radians(FULL), 60, 40)
    np.savez(
        tmp_path / "a.npz",
        sinogram=geometry.project([ta.phantoms.grains(40, k) for k in range(20)]),
        angles=geometry.angles,
    )
    assert ta.load(tmp_path / "a.npz").roll == 0


@pytest.mark.parametrize(("degrees", "half_angle"), [(np.arange(-70, 71, 3), 0.01), (np.arange(0, -360, -6), 12)])
def test_shifts_are_found(tmp_path, degrees, half_angle):
    geometry, shifts = balls.cone(56, degrees, half_angle), np.random.default_rng(0).uniform(-5, 5, (len(degrees), 2))
    path = saved(tmp_path, geometry, np.radians(degrees) * (1 if half_angle < 1 else -1), shifts=shifts)
    beam = "cone" if half_angle > 1 else "parallel"
    scan = ta.load(path, beam=beam, align=True)
    assert np.allclose(scan.geometry.angles, geometry.angles) and balls.shift_error(scan, geometry, shifts) < 0.2


def fit_doubts(b, geometry):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ta.reconstruct(b, geometry)
    return " ".join(str(one.message) for one in caught if "does not explain" in str(one.message))


def test_a_large_compressed_scan_is_calibrated_from_a_few_rows(tmp_path, monkeypatch):
    geometry = balls.cone(64, FULL, 8, center=33.4)
    b = np.float32(ta.noise.gaussian(balls.scan(geometry, THINGS, roll=0.05), 0.003))
    tifffile.imwrite(tmp_path / "a.tif", b, compression="zlib", photometric="minisblack")
    given = {
        name: getattr(geometry, name) for name in ("angles", "source_origin", "source_detector", "detector_spacing")
    }
    small = ta.load(tmp_path / "a.tif", beam="cone", **given)
    monkeypatch.setattr("twinart._scan.placing._SMALL", 0)
    large = ta.load(tmp_path / "a.tif", beam="cone", **given)
    assert large.geometry == small.geometry and large.roll == small.roll == pytest.approx(0.05, abs=0.003)


def test_dead_rows_that_nobody_asks_for_do_not_stop_the_calibration(tmp_path):
    geometry = balls.cone(64, FULL, 0.01, center=33.4)
    b = ta.noise.gaussian(balls.scan(geometry, THINGS), 0.003)
    b[:, [0, 1, 21, 63]] = np.nan
    scan = ta.load(balls.save(tmp_path / "a.npz", geometry, b), beam="parallel")
    assert scan.geometry.center == pytest.approx(33.4, abs=0.15) and scan.roll == 0
    assert error(scan.select(slices=slice(30, 34)).sinogram, b[:, 30:34]) < 0.01


def test_the_fit_check_names_the_cause():
    geometry = balls.cone(64, FULL, 15, rows=1)
    fan = ta.FanBeam(geometry.angles, 64, geometry.source_origin, geometry.source_detector, detector_spacing=2)
    things = [(x * 1.4, y * 1.4, 0, radius, density) for x, y, _, radius, density in THINGS[1:12]]
    b = ta.noise.gaussian(balls.scan(geometry, things)[:, 0], 0.02)
    shaken = balls.scan(geometry, things, shifts=np.random.default_rng(0).uniform(-3, 3, (120, 2)) * [0, 1])[:, 0]
    assert fit_doubts(b, fan) == "" == fit_doubts(b[::6], fan.replace(angles=fan.angles[::6]))
    assert "near 31." in fit_doubts(b, fan.replace(center=34)) and "--align" in fit_doubts(shaken, fan)
    assert "other way" in fit_doubts(b, fan.replace(angles=-fan.angles))
    assert "--angles" in fit_doubts(np.random.default_rng(0).permutation(b), fan)


def test_the_fit_check_counts_unbinned_detectors(tmp_path):
    geometry = balls.cone(128, FULL, 15, rows=1)
    things = [(x * 1.4, y * 1.4, 0, radius, density) for x, y, _, radius, density in THINGS[1:12]]
    path = balls.save(tmp_path / "a.npz", geometry, ta.noise.gaussian(balls.scan(geometry, things)[:, 0], 0.02))
    with pytest.warns(UserWarning, match="centre near 63"):
        ta.reconstruct(ta.load(path, center=69, binning=2))


@pytest.mark.slow
def test_the_needle(data):
    path = data("scans/needle/HAADF.mrc")
    scan, held = ta.load(path, align=True), np.arange(77) % 8 == 4
    b, fitted, unseen = scan.sinogram[:, 32:224:8], *(scan.select(views).geometry for views in (~held, held))
    assert error(unseen.project(ta.reconstruct(b[~held], fitted, "sirt", pad=False).x), b[held]) < 0.036
    assert scan.warnings == () and scan.geometry.pixel_size == pytest.approx(3.36e-6)
    with pytest.warns(UserWarning, match="--align"):
        ta.reconstruct(ta.load(path, center=127.5).select(slices=128))


@pytest.mark.slow
def test_the_cylinder(data):
    lengths = {"source_origin": 308.7, "source_detector": 457.7, "detector_spacing": 0.3703}
    scan = ta.load(data("scans/cylinder"), angles="0:358", beam="cone", **lengths)
    assert any("divided by the air" in note for note in scan.notes)
    assert scan.geometry.center == pytest.approx(176.4, abs=0.4) and scan.geometry.angles[-1] < 0 < scan.roll
