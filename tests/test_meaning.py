"""What the values are, and which axis is which."""

import numpy as np
import pytest
import tifffile
from defects import DARK, DETECTORS, PHOTONS, Beamline, X, Y, quietly, said, specimen
from helpers import error

import twinart as ta

SCAN = Beamline.of([specimen()])
COUNTS, TRUTH = SCAN.counts[:, 0] - DARK, SCAN.truth[:, 0]
NOISY = -np.log(COUNTS / PHOTONS)
DOME = np.exp(-0.25 * np.linspace(-1, 1, DETECTORS) ** 2)


@pytest.fixture
def saved(tmp_path):
    def load(array, angles="0:178.5", **options):
        np.save(tmp_path / "scan.npy", array)
        return quietly(tmp_path / "scan.npy", angles=angles, **options)

    return load


@pytest.mark.parametrize(
    ("stored", "expected", "word"),
    [
        (COUNTS.astype("u2"), TRUTH, "counts"),
        (COUNTS.astype("f4"), TRUTH, "counts"),
        (np.rint(COUNTS / 100).astype("u1"), TRUTH, "counts"),
        (COUNTS / PHOTONS, TRUTH, "transmission"),
        (NOISY, TRUTH, "line integrals"),
        (-NOISY, -TRUTH, "line integrals"),
        (np.rint(1000 * NOISY).astype("i2"), 1000 * TRUTH, "line integrals"),
        (np.rint(1000 * TRUTH).astype("u2"), 1000 * TRUTH, "line integrals"),
        (np.rint(1000 * NOISY + 800).astype("u2"), 1000 * TRUTH, "line integrals"),
        (np.rint(1000 * NOISY - 32000).astype("i2"), 1000 * TRUTH, "line integrals"),
        (NOISY + 0.3, TRUTH, "line integrals"),
    ],
)
def test_values_with_air_in_view(saved, stored, expected, word):
    scan = saved(stored)
    assert word in scan.notes[1] and error(scan.sinogram, expected) < 0.02 and not scan.warnings


def test_counts_in_a_beam_that_dims_towards_the_ends(saved):
    faint = Beamline.of([specimen(radius=25)], densest=0.15, beam=DOME)
    scan = saved((faint.counts - DARK).astype("u2"))
    assert "Values: counts" in scan.notes[1] and faint.error(scan) < 0.25 and said(scan.warnings, "--flats")


@pytest.mark.parametrize("values", ["transmission", "line-integrals"])
def test_fractions_with_no_air_are_in_doubt(saved, values):
    truth = ta.ParallelBeam(np.deg2rad(SCAN.degrees), 40, DETECTORS).project(specimen(radius=40)) / 60
    stored = np.exp(-truth) if values == "transmission" else truth
    guessed, told = saved(stored), saved(stored, values=values)
    assert error(guessed.sinogram, truth) < 1e-6 and error(told.sinogram, truth) < 1e-6 and not told.warnings
    assert said(guessed.warnings, "--values") or values == "line-integrals"


def test_emission_counts_need_no_logarithm(saved):
    emitted = np.random.default_rng(0).poisson(300 * TRUTH)
    spoilt = emitted.copy()
    spoilt[[20, 70], [30, 55]] = 5000
    assert error(saved(emitted.astype("u2")).sinogram, emitted) < 1e-6
    assert error(saved(spoilt.astype("u2"), values="emission").sinogram, emitted) < 0.01


def test_negative_data_turns_the_default_bound(saved):
    expected, scan = -ta.reconstruct(saved(NOISY)).x, saved(-NOISY)
    result = ta.reconstruct(scan)
    assert error(result.x, expected) < 1e-3 and said(result.notes, "Bounds:")
    for source, options in (((scan,), {"bounds": (0.0, None)}), ((scan.sinogram, scan.geometry), {})):
        with pytest.warns(UserWarning, match="--bounds none"):
            assert ta.reconstruct(*source, method="sirt", **options).x.min() >= 0


def tall():
    """A stack of 40 slices that differ as a real object's do."""
    images = [(np.hypot(X - 9 + k / 3, Y - 6) < 8 + k / 4) + (np.hypot(X + 14, Y + k / 2 - 8) < 7) for k in range(40)]
    return Beamline.of(images, np.arange(0, 180, 3.0))


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 0, 2)])
@pytest.mark.parametrize("kind", ["counts", "integrals"])
def test_the_axes_are_found(saved, order, kind):
    scan = tall()
    stored = scan.counts - DARK if kind == "counts" else -np.log((scan.counts - DARK) / PHOTONS)
    found = saved(stored.transpose(order), "0:177")
    assert scan.error(found) < 0.03 and said(found.notes, "Layout:") == (order != (0, 1, 2))


def test_flats_turn_with_a_horizontal_axis(tmp_path):
    scan = tall()
    gain = np.random.default_rng(0).uniform(0.9, 1.1, scan.flats.shape[1:])
    scan.counts, scan.flats, scan.darks = ((gain * one).swapaxes(1, 2) for one in (scan.counts, scan.flats, scan.darks))
    for options in ({}, {"axes": "view,detector,slice"}):
        assert scan.error(scan.load(tmp_path, **options)) < 0.03


def test_a_folder_of_sinograms(tmp_path):
    scan = tall()
    for k in range(40):
        tifffile.imwrite(tmp_path / f"sino_{k:03}.tif", scan.truth[:, k])
    assert scan.error(quietly(tmp_path, angles="0:177")) < 0.003


def test_a_square_transposed_sinogram_is_refused(saved):
    degrees = np.arange(DETECTORS) * 180 / DETECTORS
    sinogram = Beamline.of([specimen()], degrees).truth[:, 0]
    assert saved(sinogram, np.deg2rad(degrees)).shape == sinogram.shape
    with pytest.raises(ta.ScanError, match="--axes detector,view"):
        saved(sinogram.T, np.deg2rad(degrees))


def test_colour_channels(saved):
    assert error(saved(np.stack([NOISY] * 3 + [0 * NOISY + 1], axis=2)).sinogram, NOISY) < 1e-6
    assert error(saved(NOISY[..., None] * [1, 2, 3]).sinogram, 1.815 * NOISY) < 1e-6


def test_the_centre_and_the_weight_come_from_rows_that_hold_the_object(tmp_path):
    scan = Beamline.of([specimen() * (k in (1, 2)) for k in range(100)], np.arange(0, 180, 3.0), center=51.3)
    loaded = scan.load(tmp_path)
    assert loaded.geometry.center == pytest.approx(51.3, abs=0.2) and not loaded.warnings
    weights = [
        ta.reconstruct(part, method="tv", iterations=200).weight for part in (loaded, loaded.select(slices=[1, 2]))
    ]
    assert weights[0] == pytest.approx(weights[1], rel=0.3)


def test_a_centre_that_cannot_be_found_warns(saved):
    sinogram = ta.ParallelBeam(np.deg2rad(np.arange(50.0)), 40, DETECTORS).project(specimen())
    assert said(saved(sinogram, "0:49").warnings, "--center")


def test_a_rod_before_a_lamp_with_a_dark_surround(saved, tmp_path):
    """Its opposites are a body with a hole, and one with a dense pin."""
    places = np.linspace(-1, 1, DETECTORS)
    angles = np.linspace(0, np.pi, len(NOISY), endpoint=False)
    chords = 2 * np.sqrt(np.maximum(0, 0.05**2 - (places - 0.3 * np.cos(angles)[:, None]) ** 2))
    lamp = 4 + 230 / (1 + np.exp((np.abs(places) - 0.65) / 0.06))
    np.save(tmp_path / "lamp.npy", np.uint8(lamp * np.exp(-12 * chords)))
    with pytest.warns(UserWarning):
        scan = ta.load(tmp_path / "lamp.npy", angles=angles)
    assert "counts, as a narrow shadow" in " ".join(scan.notes) and "does not tell clearly" in scan.warnings[0]
    body = 2 * np.sqrt(np.maximum(0, 0.7**2 - places**2))
    for lines in (150 * (body - chords), 60 * (body + 20 * chords)):
        assert "Values: line integrals" in " ".join(saved(np.uint8(lines), angles).notes)
