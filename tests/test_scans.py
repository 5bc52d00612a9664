"""What `load` works out and mends."""

import numpy as np
import pytest
from helpers import as_counts, assert_close, error, simulate, write_exchange

import twinart as ta

SEQUENCES = {
    "descending": np.arange(177, -1, -3),
    "interlaced": np.concatenate([np.arange(0, 180, 6), np.arange(3, 180, 6)]),
    "repeated": np.tile(np.arange(0, 180, 3), 2),
    "through zero": np.arange(-90, 91, 3),
    "wrapped": np.arange(270, 450, 3) % 360,
    "full turn": np.arange(0, 361, 4),
    "two turns": np.arange(0, 720, 7),
    "golden angle": np.arange(70) * 111.246118,
}


@pytest.fixture
def saved(tmp_path):
    return lambda *arrays, **options: ta.load(write_exchange(tmp_path / "scan.h5", *arrays), **options)


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_any_sequence_of_angles_gives_the_right_image(saved, sequence):
    degrees, truth, sinogram = simulate(SEQUENCES[sequence], slices=1)
    scan = saved(degrees, ta.noise.gaussian(sinogram, 0.005))
    assert scan.geometry.center == pytest.approx(22.7, abs=0.2)
    for method in ("auto", "mutual-step"):
        assert error(ta.reconstruct(scan, method=method).x, truth) < 0.16


@pytest.mark.parametrize(
    ("views", "span", "detectors", "center"),
    [(180, 180, 90, 51.3), (30, 180, 200, 91.6), (90, 120, 200, 108.2), (160, 360, 90, 15.4)],
)
def test_centres_of_cut_off_sparse_limited_and_offset_scans(saved, views, span, detectors, center):
    degrees = np.arange(views) * span / views
    sinogram = ta.ParallelBeam(np.deg2rad(degrees), detectors, 128, center).project(ta.phantoms.threephases(128))
    scan = saved(degrees, ta.noise.gaussian(sinogram, 0.01), values="line-integrals")
    assert scan.geometry.center == pytest.approx(center, abs=0.3)


def test_centres_of_real_scans(data):
    assert ta.load(data("scans/tooth.h5")).geometry.center == pytest.approx(295.6, abs=0.5)
    neutron = ta.load(data("scans/neutron_360.tif"), angles="0:360")
    assert neutron.geometry.center == pytest.approx(244.8, abs=0.5)
    assert neutron.repaired == 2 * 459 and abs(neutron.sinogram[:, :30].mean()) < 0.005


def test_counts_are_told_from_line_integrals(saved):
    degrees, _, sinogram = simulate()
    flicker = np.random.default_rng(0).uniform(0.9, 1.1, (60, 1, 1))
    for counts in (np.exp(-sinogram), np.rint(5e4 * flicker * np.exp(-sinogram)).astype(np.uint16)):
        scan = saved(degrees, counts)
        assert "Values: counts" in scan.notes[1]
        assert_close(scan.sinogram, sinogram, 1e-3)
    assert_close(saved(degrees, 500 * sinogram).sinogram, 500 * sinogram, 1e-6)
    assert_close(saved(degrees, np.exp(-sinogram), values="line-integrals").sinogram, np.exp(-sinogram), 1e-6)


def test_bad_pixels_are_repaired_and_counted(saved):
    degrees, _, sinogram = simulate()
    projections, flats, darks = as_counts(sinogram)
    projections[3, 0, 20], projections[4, 0, 21], projections[5, 0, 22], projections[9, 0] = np.nan, 0, np.inf, 0
    projections[:, 1, 25], flats[:, 2, 18] = 65535, 0
    scan = saved(degrees, projections, flats, darks)
    assert scan.repaired == 3 + 48 + 60 + 60
    assert error(scan.sinogram, sinogram) < 0.02


def test_ring_suppression(saved):
    degrees, _, sinogram = simulate()
    striped = sinogram + 0.15 * np.isin(np.arange(48), [3, 14, 31])
    plain, cleaned = (saved(degrees, striped, rings=rings).sinogram - sinogram for rings in (False, True))
    assert abs(cleaned.mean(axis=0))[:, [3, 14, 31]].max() < 0.15 / 2 and np.linalg.norm(
        cleaned
    ) < 0.7 * np.linalg.norm(plain)


def test_binning_and_lengths(saved):
    degrees, truth, sinogram = simulate(slices=4)
    binned = saved(degrees, sinogram, binning=2, center=22.7)
    assert (binned.shape, binned.geometry.center) == ((60, 2, 24), pytest.approx(11.1))
    assert error(ta.reconstruct(binned).x, truth.reshape(2, 2, 24, 2, 24, 2).mean(axis=(1, 3, 5))) < 0.12
    assert saved(degrees, sinogram, pixel_size=0.01).geometry.detector_spacing == 0.01
    assert saved(degrees, sinogram, detector_spacing=0.01, pixel_size=0.02).geometry.size == 24
    fan = saved(degrees, sinogram, center=22.7, source_origin=100, source_detector=200, detector_spacing=0.2).geometry
    assert fan == ta.FanBeam(np.deg2rad(degrees), 48, 100, 200, center=22.7, detector_spacing=0.2)


def test_selections(saved):
    degrees, _, sinogram = simulate()
    scan = saved(degrees, sinogram)
    assert scan.select(slices=-1).shape == (60, 48) and scan.select(views=degrees < 30).shape == (10, 3, 48)
    for selection in ({"slices": 3}, {"slices": slice(5, 9)}, {"views": []}, {"views": 0.5}):
        with pytest.raises(ValueError, match="select"):
            scan.select(**selection)
