"""Readings that were never made, and flats and darks that are not what they claim."""

import numpy as np
import pytest
from defects import DARK, DETECTORS, PHOTONS, Beamline, X, Y, quietly, said, specimen
from helpers import error
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import twinart as ta
from twinart._prepare.gaps import bridged

BEAM = ta.ParallelBeam(np.radians(np.arange(0, 180, 1.5)), DETECTORS)
COLUMNS = np.arange(DETECTORS)
#: Wide gaps that move through the object.
GAPS = np.abs(COLUMNS - np.random.default_rng(0).uniform(10, 86, (120, 1))) < 7


@given(st.integers(0, 999), st.floats(0, 1), st.booleans())
def test_bridging_keeps_what_was_measured_and_stays_in_its_range(seed, share, is_ordered):
    rng = np.random.default_rng(seed)
    values, missing = rng.uniform(1, 2, (7, 2, 9)), rng.random((7, 2, 9)) < share
    result = bridged(np.where(missing, np.nan, values), None, rng.permutation(7) if is_ordered else None)
    assert np.array_equal(result[~missing], values[~missing])
    for row in range(2):
        own = result[:, row]
        assert not own.any() if missing[:, row].all() else own.min() > 0.999 and own.max() < 2.001


@pytest.mark.parametrize("method", ["auto", "tv", "mutual-step", "cgls", "fbp", "fast-fbp", "fast-tv"])
def test_every_method_leaves_masked_readings_out(method):
    truth = ndimage.gaussian_filter(specimen(), 0.7)
    b = ta.noise.gaussian(BEAM.project(truth), 0.005)
    scan = ta.Scan(np.ma.array(np.where(GAPS, 1e6, b), mask=GAPS), BEAM)
    assert np.array_equal(scan.missing, GAPS) and said(scan.notes, "Missing readings")
    whole, masked, filled = (
        error(ta.reconstruct(one, method=method).x, truth)
        for one in (ta.Scan(b, BEAM), scan, ta.Scan(scan.sinogram, BEAM))
    )
    assert masked < 1.5 * whole and masked - whole < 0.5 * (filled - whole)


def test_a_slice_with_gaps_does_not_depend_on_its_neighbours():
    b = np.float32(BEAM.project(np.stack([specimen(), specimen(seed=1)])))
    b[:, 0][GAPS], b[:, 1, :4] = np.nan, np.nan
    together = ta.reconstruct(b, BEAM, "kaczmarz").x
    assert all(np.array_equal(together[k], ta.reconstruct(b[:, k], BEAM, "kaczmarz").x) for k in (0, 1))


def test_gaps_in_a_cone_and_through_a_file(tmp_path):
    cone = ta.ConeBeam(np.radians(np.arange(0, 360, 6)), 32, 12, 80, 80)
    b = cone.project(
        truth := np.float32(np.random.default_rng(0).random(cone.size) * (np.hypot(X, Y) < 13)[32:64, 32:64])
        * np.ones((12, 1, 1))
    )
    scan = ta.Scan(np.where(GAPS[:60, None, ::3], np.nan, b), cone)
    ta.reconstruct_volume(scan, tmp_path / "a.npy", method="tv", weight=0.1, report=tmp_path / "a.png")
    filled = ta.reconstruct(scan.sinogram, cone, "tv", weight=0.1).x
    assert error(np.load(tmp_path / "a.npy")[3:9], truth[3:9]) < 0.6 * error(filled[3:9], truth[3:9])


def test_a_masked_reading_has_no_weight_in_a_solver_or_a_matrix():
    rng = np.random.default_rng(0)
    A, x = rng.random((60, 8)), rng.random(8)
    b = np.ma.array(A @ x + 99 * (np.arange(60) < 9), mask=np.arange(60) < 9)
    assert error(ta.cgls(A, b, 50).x, x) < 1e-6 and error(ta.reconstruct(b, A).x, x) < 1e-3
    with pytest.raises(ValueError, match="same rows"):
        ta.cgls(A, np.ma.stack([b, b[::-1]], axis=1))


@pytest.mark.parametrize("has_flats", [True, False])
def test_collimator_blades(has_flats):
    scan, shade = Beamline.of(), ndimage.gaussian_filter1d(1.0 * ((COLUMNS > 6) & (COLUMNS < 92)), 0.7)
    noise = np.random.default_rng(1).normal
    counts, flats = (DARK + (one - DARK) * shade + noise(0, 8, one.shape) for one in (scan.counts, scan.flats))
    given = {"angles": "0:178.5", "darks": scan.darks, "flats": flats if has_flats else None}
    loaded = ta.load(counts, **given)
    assert scan.error(loaded) < 0.025 and loaded.missing[..., :6].all() and not loaded.missing[..., 10:88].any()
    assert scan.error(quietly(counts, **given, without="missing-readings")) > 0.1


@pytest.mark.parametrize("filling", [0, 12000])
def test_filled_borders(filling, tmp_path):
    scan = Beamline.of()
    places = COLUMNS + np.random.default_rng(2).normal(0, 9, (120, 1, 1))
    outside = np.broadcast_to((places < 0) | (places > DETECTORS - 1), scan.counts.shape)
    scan.counts[outside] = filling
    loaded = scan.load(tmp_path)
    assert np.array_equal(loaded.missing, outside) and not loaded.warnings
    assert error(loaded.sinogram[~outside], scan.truth[~outside]) < 0.02


def test_filled_borders_of_a_section_without_flats():
    rng = np.random.default_rng(0)
    counts = rng.poisson(1000 * np.exp(-BEAM.project(specimen(radius=70)) / 60))
    places = COLUMNS + rng.normal(0, 6, (120, 1))
    outside = (places < 0) | (places > DETECTORS - 1)
    assert np.array_equal(quietly(counts * ~outside, angles="0:178.5", values="counts").missing, outside)


def test_air_and_dense_ends_are_measured():
    radius = np.hypot(X, Y)
    tube, emission = BEAM.project(1.0 * ((radius < 40) & (radius > 33))), BEAM.project(specimen())
    counts = np.random.default_rng(0).poisson(
        PHOTONS * np.exp(-BEAM.project(1.0 * (radius > 44) + specimen() / 9) / 15)
    )
    for values in (tube / 20, np.rint(100 * tube), np.rint(100 * emission), np.exp(-emission / 30), counts):
        assert not quietly(values, angles="0:178.5").missing.any()


def test_gaps_last_through_the_phase_filter_and_an_edit():
    stack = np.repeat(BEAM.project(specimen())[:, None] / 40, 9, axis=1)
    masked = np.ma.array(stack, mask=np.broadcast_to(GAPS[:, None], stack.shape))
    scan = quietly(masked, angles="0:178.5", phase=10, energy=20, distance=50, pixel_size=0.005)
    assert np.array_equal(scan.missing, masked.mask) and np.isfinite(scan.sinogram).all()
    scan.sinogram *= 2
    assert np.array_equal(scan.select(slices=3).missing, GAPS)


def test_darks_that_saw_the_beam(tmp_path):
    scan = Beamline.of()
    scan.darks[:3] += [[[PHOTONS]], [[PHOTONS / 2]], [[PHOTONS / 20]]]
    loaded = scan.load(tmp_path)
    assert scan.error(loaded) < 0.02 and said(loaded.notes, "3 frames that saw the beam")
    scan.darks[:] = PHOTONS / 2
    assert said(scan.load(tmp_path).warnings, "all saw some beam")


def test_flats_that_hold_the_sample(tmp_path):
    scan = Beamline.of()
    scan.flats[:5] = scan.counts[:5]
    loaded = scan.load(tmp_path)
    assert scan.error(loaded) < 0.02 and said(loaded.notes, "5 frames that held the sample") and not loaded.warnings
    scan.flats[:] = scan.counts[0]
    assert said(scan.load(tmp_path).warnings, "sample was still in the beam")


def test_the_open_beam_behind_a_slab():
    rng, angles = np.random.default_rng(0), np.radians(np.arange(-60, 61, 3))
    depth = np.abs(np.arange(320) - 159.5)[:, None] < 16
    slab = depth * (0.02 + 0.05 * ndimage.gaussian_filter(rng.standard_normal((320, 320)), 2))
    b = ta.ParallelBeam(angles, DETECTORS, 320).project(slab)
    scan = quietly(rng.poisson(3000 * np.exp(-b)), angles=angles + 0.1, center=47.5)
    assert error(scan.sinogram, b) < 0.08 and said(scan.notes, "as a slab's do") and not scan.warnings
    narrow = ta.ParallelBeam(angles, DETECTORS, 320).project(slab * (np.abs(np.arange(320) - 159.5) < 30))
    assert not said(quietly(rng.poisson(3000 * np.exp(-narrow)), angles=angles).notes, "slab")
