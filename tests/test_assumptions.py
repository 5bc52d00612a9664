"""What `load` and `auto` would take for granted is put to the data: bounds, air, the centre, rings and the views."""

from pathlib import Path

import balls
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from defects import DARK, DETECTORS, PHOTONS, RADIUS, Beamline, quietly, said, specimen
from helpers import error
from scipy.ndimage import gaussian_filter, gaussian_filter1d, gaussian_laplace

import twinart as ta

BEAM = ta.ParallelBeam(np.linspace(0, np.pi, 120, endpoint=False), DETECTORS)


@pytest.mark.parametrize("fringes", [0, 4])
def test_the_default_bound_stays_only_if_the_data_agrees(fringes):
    truth = gaussian_filter(specimen("binary"), 0.7) - fringes * gaussian_laplace(specimen("binary"), 1.2)
    b = ta.noise.gaussian(BEAM.project(truth), 0.02)
    result = ta.reconstruct(b, BEAM)
    assert said(result.notes, "Bounds: none") == bool(fringes) == (result.x.min() < 0)
    assert error(result.x, truth) < error(ta.reconstruct(b, BEAM, "fbp").x, truth)
    assert ta.reconstruct(b, BEAM, bounds=(0, None)).x.min() == 0
    if fringes:
        with pytest.warns(UserWarning, match="default bound.*--bounds none"):
            ta.reconstruct(b, BEAM, "mutual-step")


def test_a_signed_system_is_solved():
    rng = np.random.default_rng(0)
    A, x = scipy.sparse.csr_array(rng.standard_normal((200, 30))), rng.standard_normal(30)
    assert error(ta.reconstruct(A @ x, A).x, x) < 0.01


def test_a_porous_wall_is_no_air(tmp_path):
    radius = np.hypot(*(np.indices((160, 160)) - 79.5))
    wall = (radius < 78) * (0.3 + 0.5 * (gaussian_filter(np.random.default_rng(0).standard_normal((160, 160)), 1) > 0))
    b = BEAM.replace(size=160).project(wall * (radius > 20) + 3 * (radius < 20))
    np.savez(tmp_path / "scan.npz", sinogram=b, angles_rad=BEAM.angles)
    assert abs(quietly(tmp_path / "scan.npz", values="line-integrals").sinogram.mean() / b.mean() - 1) < 0.01


def test_a_section_that_fills_the_view_is_no_air(tmp_path):
    degrees = np.linspace(-60, 60, 61)
    scan = Beamline.of(
        [specimen(radius=12)], degrees, densest=0.3, beam=np.exp(-0.3 / np.cos(np.radians(degrees + 4)))[:, None, None]
    )
    loaded = scan.load(tmp_path)
    assert said(loaded.notes, "a slab") and loaded.sinogram[:, :, :9].mean() > 0.3


def test_the_centre_of_a_half_turn_of_stripes(data):
    with pytest.warns(UserWarning, match="centre is unsure"):
        assert ta.load(data("scans/stripes.tif"), angles="0:180").geometry.center == pytest.approx(334.4, abs=1)


def test_a_narrow_overlap_keeps_the_centre_that_was_found(tmp_path):
    cone = balls.cone(64, np.arange(0, 360, 3), half_angle=5, rows=8, center=7.3)
    path = balls.save(tmp_path / "scan.npz", cone, balls.scan(cone, balls.scattered(height=0.12)))
    assert quietly(path, beam="cone").geometry.center == pytest.approx(7.3, abs=0.3)


def test_wide_rings_go(tmp_path):
    beam, rng = (
        ta.ParallelBeam(np.linspace(0, np.pi, 240, endpoint=False), 400, 100, pixel_size=3),
        np.random.default_rng(0),
    )
    truth = beam.project(np.pad(specimen("smooth", radius=44), 2))
    bands = gaussian_filter1d(rng.standard_normal(400), 3)
    bands -= gaussian_filter1d(bands, 15)
    b = truth / truth.max() + 0.02 * bands / bands.std() + 0.005 * rng.standard_normal(truth.shape)
    np.savez(path := tmp_path / "scan.npz", sinogram=b, angles_rad=beam.angles)
    assert np.std((quietly(path).sinogram - truth / truth.max()).mean(axis=0)) < 0.5 * 0.02


@pytest.mark.parametrize("period", [4.5, 7])
def test_centred_layers_are_no_rings(tmp_path, period):
    scan = Beamline.of([(RADIUS < 40) * (1 + np.sin(2 * np.pi * RADIUS / period)) + 0.3 * specimen(radius=9)])
    assert scan.error(scan.load(tmp_path)) < 1.05 * scan.error(scan.load(tmp_path, corrections=False))


def test_a_clean_tilt_series_has_no_hot_pixels(data):
    assert not said(quietly(data("cases/imod/plain.mrc"), angles="-60:60").notes, "Hot pixels")


def test_starved_rays_get_a_floor_from_the_noise(tmp_path):
    truth = BEAM.project(0.1 * specimen() + (RADIUS < 12))
    through = np.exp(-6 * truth / truth.max()) + 0.005 * np.random.default_rng(0).standard_normal(truth.shape)
    np.save(tmp_path / "scan.npy", through)
    assert quietly(tmp_path / "scan.npy", angles="0:178.5", values="transmission").sinogram.max() < 6.5


def test_shaded_views_are_left_out_and_named(tmp_path):
    scan = Beamline.of()
    scan.counts[[0, 1, 2, 119], :, :40] = DARK + PHOTONS / 50
    loaded = scan.load(tmp_path)
    assert said(loaded.warnings, "left out: 0 to 2, 119") and scan.error(loaded, slice(3, 119)) < 0.02


@pytest.mark.parametrize("corrections", [True, False])
def test_users_skip_views_and_mask_pixels(cli, tmp_path, corrections):
    scan, mask = Beamline.of(), np.zeros((2, DETECTORS), np.uint8)
    mask[1, 40:42] = 255
    scan.counts[:, 1, 40:42] *= np.random.default_rng(0).uniform(0.2, 1, (120, 2))
    scan.counts[[5, 6, 119]] = scan.counts[60]
    tifffile.imwrite("mask.tif", mask)
    loaded = scan.load(tmp_path, skip_views=[5, 6, -1], mask="mask.tif", corrections=corrections)
    assert scan.error(loaded, np.setdiff1d(np.arange(119), [5, 6])) < 0.022
    assert "Views: 5 to 6, 119 left out" in cli("info", "scan.h5", "--skip-views", "5:7,119", "--mask", "mask.tif")
    for options, cause in (({"skip_views": [120]}, "views 0 to 119"), ({"mask": mask[:, 1:]}, "mask has shape")):
        with pytest.raises(ta.ScanError, match=cause):
            scan.load(tmp_path, corrections=corrections, **options)


def test_a_rising_sample_is_named(tmp_path):
    cone = balls.cone(48, np.arange(0, 360, 4), half_angle=5)
    b = balls.scan(cone, shifts=np.linspace(-4, 4, 90)[:, None] * [1, 0])
    assert said(
        quietly(balls.save(tmp_path / "scan.npz", cone, b), beam="cone").warnings, "about 8 rows along the axis"
    )


def test_a_round_particle_gets_no_roll(data):
    assert quietly(data("cases/round_particle_false_roll/tilts.mrc"), align=True).roll == 0


def test_the_estimate_has_what_the_prior_took_and_names_a_wedge():
    truth = gaussian_filter(specimen(), 0.7)
    b = ta.noise.gaussian(BEAM.project(truth), 0.003)
    blunt = ta.reconstruct(b, BEAM, "tv", weight=400, estimate=True)
    assert 0.6 < blunt.error / error(blunt.x, truth) < 1.5 and "far larger" not in blunt.notes[-1]
    limited = ta.reconstruct(b[:80], BEAM.replace(angles=BEAM.angles[:80]), "tv", weight=1, estimate=True)
    assert "wedge of 60°" in limited.notes[-1]


def test_a_sinogram_by_columns_is_known_by_its_angles(tmp_path):
    b = BEAM.project(specimen())
    scipy.io.savemat(path := Path(tmp_path, "scan.mat"), {"sinoRD": b.T, "anglesRad": BEAM.angles[:, None]})
    assert error(ta.load(path).sinogram, b) < 1e-6


@pytest.mark.slow
def test_the_tissue_keeps_its_fine_detail(data):
    scan, reference = ta.load(data("scans/tissue/tissue.h5"), binning=4), np.load(data("reference/tissue640.npz"))
    result = ta.reconstruct(scan)
    ours, plain, other = (
        (gaussian_filter(one, 0.7) - gaussian_filter(one, 3))[270:410, 100:270].ravel()
        for one in (result.x[0], reference["same_rows"], reference["other_rows"])
    )
    assert scan.geometry.center * 4 + 1.5 == pytest.approx(1275, abs=1) and said(result.notes, "Bounds: none")
    assert np.corrcoef(ours, other)[0, 1] > 0.46 and ours @ other > 0.55 * (plain @ other)


@pytest.mark.slow
def test_the_dendrite_keeps_its_wall(data):
    images = (
        ta.reconstruct(ta.load(data("scans/dendrite.mat"), binning=2)).x,
        np.load(data("reference/dendrite630.npz"))["fbp"],
    )
    wall = np.abs(np.hypot(*(np.indices((630, 630)) - 314.5)) - 275) < 20
    ours, theirs = ((gaussian_filter(one, 1.5) - gaussian_filter(one, 5))[wall] for one in images)
    assert ours @ theirs > 0.7 * (theirs @ theirs)


def test_travel_times_are_not_fitted_below_their_noise(data):
    scan = ta.load(data("scans/crosshole/A.mtx"), rhs=data("scans/crosshole/times.txt"))
    slowness = ta.reconstruct(scan, shape=(49, 20)).x
    # The times are picked to 0.8 ns, and rounding alone gives them a deviation of 0.23.
    assert 0.27 < np.std(scan.geometry @ slowness.ravel() - scan.sinogram) < 0.8 and abs(slowness.mean() - 7.02) < 0.1


@pytest.mark.parametrize("center", [61.63, 64.12, 66.4])
def test_the_seam_places_the_centre_of_a_wide_object(tmp_path, center):
    fine = ta.ParallelBeam(BEAM.angles, 256, 384, 2 * center + 0.5, 1.0).project(
        gaussian_filter(ta.phantoms.grains(384), 1)
    )
    np.save(tmp_path / "a.npy", ta.noise.gaussian(fine.reshape(120, 128, 2).mean(axis=2), 0.002))
    scan = ta.load(tmp_path / "a.npy", angles=BEAM.angles, values="line-integrals")
    # The edges that run along the rays at the seam are aliased, which pulls it towards the nearest half detector.
    assert scan.geometry.center == pytest.approx(center, abs=0.15)


@pytest.mark.parametrize("is_finer", [False, True])
def test_a_small_dense_scan_is_swept_only_if_its_pixels_are_sharp(is_finer):
    truth = ta.phantoms.grains(128 if is_finer else 64)
    angles, width = np.linspace(0, np.pi, 150, endpoint=False), len(truth) // 64
    b = ta.ParallelBeam(angles, 96 * width, len(truth)).project(truth).reshape(150, 96, width).mean(axis=2)
    result = ta.reconstruct(ta.noise.gaussian(b, 0.004), ta.ParallelBeam(angles, 96, 64))
    assert result.method == ("fast-tv" if is_finer else "tv")


@pytest.mark.slow
def test_the_tissues_fringes_lose_the_bound_at_any_binning(data):
    """Here one block of the tiles gains far more than all the others."""
    assert ta.reconstruct(ta.load(data("scans/tissue/tissue.h5"), binning=2)).x.min() < 0
