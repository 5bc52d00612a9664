"""The fit check: each cause of a misfit is mended or named, and sound scans are left alone."""

import re
import warnings

import balls
import numpy as np
import pytest
from defects import DARK, DETECTORS, PHOTONS, Beamline, X, Y, quietly, said, specimen
from helpers import error, write_exchange
from knowing import finer, halved
from scipy import ndimage

import twinart as ta

HALF, FULL = np.arange(0, 180, 1.5), np.arange(0, 360, 3.0)
OBLONG = specimen(radius=40) * (np.hypot(X / 38, Y / 22) < 1)
THINGS = balls.scattered()


def lines(degrees, geometry=ta.ParallelBeam, *lengths, image=OBLONG, noise=0.005):
    return ta.noise.gaussian(geometry(np.radians(degrees), DETECTORS, *lengths, center=48.2).project(image), noise) / 20


def number(texts, pattern):
    return float(re.search(pattern + r" ?([-+]?\d+\.?\d*)", " ".join(texts))[1])


def test_a_sound_scan_is_told_its_ratio_and_nothing_else(tmp_path):
    scan = Beamline.of().load(tmp_path)
    assert 0.8 < number(scan.notes, "misses the data by") < 1.5 and not scan.warnings and not said(scan.notes, "Mended")
    assert said(ta.reconstruct(scan.sinogram, scan.geometry).notes, "times the noise")


@pytest.mark.parametrize(("real", "stated"), [(240, 360), (368, 360), (240, 120)])
def test_a_flag_is_obeyed_and_refine_adopts_what_fits(real, stated):
    b = lines(np.linspace(0, real, 150))
    scan = quietly(b, angles=f"0:{stated}")
    assert np.degrees(scan.geometry.angles[-1]) == pytest.approx(stated)
    assert number(scan.warnings, "the angles span") == pytest.approx(real, abs=1) and said(scan.warnings, "--refine")
    refined = ta.load(b, angles=f"0:{stated}", refine=True)
    assert np.degrees(refined.geometry.angles[-1]) == pytest.approx(real, abs=1) and not refined.warnings
    assert refined.geometry.center == pytest.approx(48.2, abs=0.2)


def test_the_estimate_has_the_misfit():
    scan = quietly(lines(np.linspace(0, 240, 150)), angles="0:360")
    result = ta.reconstruct(scan, method="tv", estimate=True)
    assert 0.4 < result.error / error(result.x, OBLONG / 20) < 2.5 and "from the misfit" in result.notes[-1]


def test_what_a_file_says_is_mended_and_a_protocol_repeats_it(tmp_path):
    path = write_exchange(tmp_path / "a.h5", np.linspace(0, 360, 150), lines(np.linspace(0, 349, 150))[:, None])
    scan = ta.load(path)
    assert number(scan.notes, "Mended: the angles span") == pytest.approx(349, abs=0.5) and not scan.warnings
    first = ta.reconstruct(scan, method="fbp")
    again = ta.load(path, protocol=first.protocol)
    assert np.array_equal(ta.reconstruct(again, protocol=first.protocol).x, first.x) and not said(again.notes, "Mended")
    kept = quietly(path, without="fit")
    assert np.degrees(kept.geometry.angles[-1]) == pytest.approx(360) and said(kept.warnings, "the angles span")


@pytest.mark.parametrize("angles", ["0:176", np.radians(np.arange(0, 180, 4))], ids=["range", "list"])
def test_repeated_frames(angles):
    scan = ta.load(lines(degrees := np.arange(0, 180, 4).repeat(3)), angles=angles)
    assert np.allclose(np.degrees(scan.geometry.angles), degrees) and not scan.warnings


def test_a_list_that_only_divides_the_frames_is_refused():
    with pytest.raises(ta.ScanError, match="60 angles, but the scan has 120 views"):
        ta.load(lines(HALF), angles=np.radians(HALF[::2]))


def test_the_distances():
    b, stated = lines(FULL, ta.FanBeam, 150, 150), {"angles": "0:357", "source_origin": 100, "source_detector": 100}
    assert number(quietly(b, **stated).warnings, "puts the source") == pytest.approx(150, rel=0.05)
    scan = ta.load(b, angles="0:357")
    assert scan.geometry.source_detector == pytest.approx(150, rel=0.05) and said(scan.notes, "the beam is a fan")
    parallel = quietly(b, angles="0:357", beam="parallel")
    assert isinstance(parallel.geometry, ta.ParallelBeam) and said(parallel.warnings, "--beam fan")


def test_the_source_s_row():
    cone = balls.cone(48, FULL[::2], 15, rows=24, center_row=2)
    given = {name: getattr(cone, name) for name in ("angles", "source_origin", "source_detector", "detector_spacing")}
    scan = ta.load(ta.noise.gaussian(balls.scan(cone, THINGS), 0.005) / 20, beam="cone", **given)
    assert scan.geometry.center_row == pytest.approx(2, abs=1.5) and not scan.warnings


def test_a_slanted_detector():
    b, along, slant = lines(FULL, ta.FanBeam, 130, 130), np.arange(DETECTORS) - 48.2, np.radians(-14)
    level = along * np.cos(slant) / (1 + along * np.sin(slant) / 130)
    slanted = np.array([ndimage.map_coordinates(view, [level + 48.2]) for view in b])
    given = {"angles": "0:357", "source_origin": 130, "source_detector": 130}
    assert number(ta.load(slanted, **given).notes, "Mended.*about the axis by") == pytest.approx(-14, abs=2)
    assert error(ta.load(slanted, **given, center=48.2, detector_slant=slant).sinogram, b) < error(slanted, b) / 2
    with pytest.raises(ta.ScanError, match="needs a fan or a cone"):
        ta.load(b, angles="0:357", detector_slant=0.1)


def test_a_slanted_cone_is_set_upright():
    cone, slant = balls.cone(48, FULL[::4], 15), 0.25
    vectors, things = cone.vectors.copy(), balls.sized(48)
    ahead = (vectors[:, 3:6] - vectors[:, :3]) / cone.source_detector * cone.detector_spacing
    vectors[:, 6:9] = vectors[:, 6:9] * np.cos(slant) + ahead * np.sin(slant)
    beams = (ta.VectorBeam(own, 48, 48, (48, 48, 48), 1) for own in (vectors, cone.vectors))
    slanted, b = (balls.along_vectors(beam, things) for beam in beams)
    given = {name: getattr(cone, name) for name in ("angles", "source_origin", "source_detector", "detector_spacing")}
    scan = quietly(slanted / 20, beam="cone", center=cone.center, roll=0, detector_slant=slant, **given)
    assert error(scan.sinogram, b / 20) < error(slanted, b) / 2


def test_the_camera_s_offset(tmp_path):
    scan = Beamline.of([OBLONG], densest=2)
    path = write_exchange(tmp_path / "a.h5", scan.degrees, scan.counts + 1900, scan.flats + 1900)
    mended = ta.load(path)
    assert number(mended.notes, "Mended: every reading has") == pytest.approx(2000, rel=0.12)
    assert scan.error(mended) < 0.03 and scan.error(ta.load(path, offset=2000)) < 0.02
    assert scan.error(quietly(path, without="darks")) > 0.1
    assert number(quietly(path, offset=500).warnings, "--offset") == pytest.approx(2000, rel=0.12)


def test_each_frame_s_gain():
    b, gains = lines(HALF), np.random.default_rng(1).uniform(0.8, 1.2, (len(HALF), 1))
    scan = ta.load(b * gains, angles="0:178.5")
    assert error(scan.sinogram, b * gains.mean()) < 0.01 and said(scan.notes, "scale of its own")


@pytest.mark.parametrize("image", [OBLONG, 1.0 * (np.hypot(X, Y) < 36)], ids=["oblong", "round"])
def test_hardening_gets_a_note_and_refine_corrects_it(image):
    b = lines(HALF, image=image, noise=0.002)
    hard = (np.sqrt(1 + 2 * b.clip(0)) - 1) + b.clip(None, 0)
    scan = ta.load(hard, angles="0:178.5")
    assert number(scan.notes, "--hardening") == pytest.approx(0.5, rel=0.3) and not scan.warnings
    assert error(scan.sinogram, hard) < 0.01 and error(ta.load(hard, angles="0:178.5", refine=True).sinogram, b) < 0.12
    assert not said(ta.load(b, angles="0:178.5").notes, "hardening")


def test_self_absorption():
    b = lines(FULL)
    assert said(quietly(b * np.exp(X[0] / 50), angles="0:357", values="emission").warnings, "absorbs")
    assert not ta.load(b, angles="0:357", values="emission").warnings


def test_a_centre_that_is_a_little_off_in_a_half_turn():
    b = lines(HALF)
    assert number(quietly(b, angles="0:178.5", center=49.5).warnings, "--center") == pytest.approx(48.2, abs=0.4)
    assert not ta.load(b, angles="0:178.5", center=48.2).warnings


def test_a_wrong_roll():
    cone = balls.cone(64, FULL, 0.01)
    b = ta.noise.gaussian(balls.scan(cone, THINGS, roll=0.04), 0.003) / 20
    assert number(quietly(b, angles="0:357", roll=-0.01).warnings, "--roll") == pytest.approx(2.3, abs=0.2)
    assert not ta.load(b, angles="0:357", roll=0.04).warnings


def test_a_still_rod_does_not_move():
    for seed in range(12):
        rng, rod = np.random.default_rng(seed), np.repeat(lines(HALF[::4], noise=0)[:, None, ::3], 20, axis=1)
        profile = np.linspace(1, 1 + 0.3 * (seed % 2), 20)[:, None]
        scan = quietly(DARK + rng.poisson(PHOTONS * profile * np.exp(-rod)), angles="0:174", without="rings")
        assert not said(scan.warnings, "moves")


def test_refine_is_refused_where_it_could_do_nothing():
    with pytest.raises(ValueError, match="--refine cannot go with --no-corrections"):
        ta.load(lines(HALF), angles="0:178.5", refine=True, corrections=False)
    with pytest.raises(ta.ScanError, match="--refine cannot go with --tilt"):
        ta.load(np.ones((20, 9, 30)), angles="0:342", refine=True, tilt=0.4)


def test_hardening_that_is_too_unsure_to_name_counts_in_the_estimate():
    beam = ta.ParallelBeam(np.radians(HALF), DETECTORS)
    b = beam.project(specimen())
    b /= b.max()
    straight, bent = (ta.noise.gaussian(one, 0.01) for one in (b, b - 0.1 * b**2))
    found = [ta.reconstruct(one, beam, "tv", weight=0.01, estimate=True) for one in (straight, bent)]
    assert ["from the misfit" in one.notes[-1] for one in found] == [False, True]


def test_a_wedge_gets_a_note_and_an_honest_estimate():
    beam = ta.ParallelBeam(np.radians(np.arange(0, 30, 0.5)), DETECTORS)
    result = ta.reconstruct(ta.noise.gaussian(beam.project(specimen()), 0.005), beam, "tv", weight=1, estimate=True)
    assert said(result.notes, "Coverage: the views leave a wedge of 150°")
    assert 0.5 < result.error / error(result.x, specimen()) < 2


@pytest.mark.parametrize(
    ("degrees", "center", "words"),
    [
        (HALF, 47.5, ""),
        (HALF[::10], 47.5, ""),
        (np.random.default_rng(0).uniform(0, 180, 100), 47.5, ""),
        (FULL, 10, ""),
        (HALF[:113], 47.5, "wedge of 10°"),
        (np.delete(HALF, np.s_[40:60]), 47.5, "wedge of 30°"),
        (HALF, 30, "only the middle 6"),
    ],
)
def test_coverage(degrees, center, words):
    beam = ta.ParallelBeam(np.radians(degrees), DETECTORS, center=center)
    notes = ta.reconstruct(beam.project(specimen(radius=20)), beam, "fbp", pad=False).notes
    assert said(notes, "Coverage") == bool(words) and (not words or words in notes[-1])


def test_an_offset_detector_needs_a_full_turn():
    def run(degrees):
        beam = ta.FanBeam(np.radians(degrees), 56, 300, 300, DETECTORS, center=8)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            scan = ta.load(
                beam.project(OBLONG) / 20, angles=beam.angles, source_origin=300, source_detector=300, center=8
            )
            ta.reconstruct(scan, method="fbp")
        return scan.geometry.size, said([str(one.message) for one in caught], "needs a full turn")

    gated = FULL[np.arange(len(FULL)) % 10 < 4]
    assert run(FULL[:74]) == (56, 1) and run(gated) == run(FULL) and run(FULL)[0] > 90 and not run(FULL)[1]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("htc2022_ta_full.mat", {}),
        ("htc2022_01a_limited.mat", {}),
        ("tooth.h5", {}),
        ("neutron_360.tif", {"angles": "0:360"}),
        ("steel_wire/tiffs", {"angles": "-88.2:91.8"}),
        ("tissue/tissue.h5", {"binning": 4}),
    ],
)
def test_measured_scans_that_are_sound_are_left_alone(data, name, options):
    scan = ta.load(data(f"scans/{name}"), **options)
    assert not scan.warnings and not said(scan.notes, "Mended") and said(scan.notes, "Fit:")


def test_a_measured_sinogram_that_is_transposed(data):
    folder = data("scans/pet")
    assert ta.load(folder / "phan_trans.mat", flats=folder / "phan_blank.mat", angles="0:179.0625").shape == (192, 160)


def test_a_few_views_of_a_fan_get_no_cause_by_chance():
    lengths = {"source_origin": 150, "source_detector": 250, "detector_spacing": 1.7}
    disc = np.hypot(*(np.indices((128, 128)) - 63.5)) < 56
    for seed, views in enumerate([12, 16, 24] * 4):
        fan = ta.FanBeam(seed + np.arange(views) * 2 * np.pi / views, 72, size=64, pixel_size=1, **lengths)
        b = halved(finer(fan).project(disc * ta.phantoms.grains(128, seed=seed) / 30), range(1, 2))
        scan = ta.load(ta.noise.gaussian(b, 0.04, seed), angles=fan.angles, beam="fan", **lengths)
        assert not scan.warnings and not said(scan.notes, "Mended"), seed
