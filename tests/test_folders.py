"""Folders and TIFF stacks, as people and instruments name and write them."""

import numpy as np
import pytest
import tifffile
from defects import Beamline, quietly, said

import twinart as ta

DEGREES = np.arange(-90, 90, 4.5)
SCAN = Beamline.of(degrees=DEGREES)


def write(folder, names, frames=SCAN.truth):
    folder.mkdir(exist_ok=True)
    for name, frame in zip(names, frames, strict=True):
        tifffile.imwrite(folder / f"{name}.tif", frame)
    return folder


def assert_right(scan, views=slice(None), tolerance=0.02):
    order = np.argsort(scan.geometry.angles)
    assert np.allclose(np.degrees(scan.geometry.angles[order]), DEGREES[views], atol=1e-6)
    assert SCAN.error(scan.select(views=order), views) < tolerance


NAMES = {
    "signed": lambda k, angle: f"tilt_{angle:.1f}",
    "always signed": lambda k, angle: f"run-3_{angle:+06.1f}deg",
    "hyphen and sign": lambda k, angle: f"tilt-{angle:.1f}",
    "spelt signs": lambda k, angle: f"tilt_{'m' if angle < 0 else 'p'}{abs(angle):04.1f}".replace(".", "p"),
    "angle and index": lambda k, angle: f"ts_{angle:.2f}_{k * 17 % 40:03}",
    "index and angle": lambda k, angle: f"ts_{k * 17 % 40:03}_{angle:.2f}",
}


@pytest.mark.parametrize("style", NAMES)
@pytest.mark.parametrize("angles", [None, "-90:85.5", "sorted list"])
def test_angles_in_names(tmp_path, style, angles):
    write(tmp_path, [NAMES[style](k, angle) for k, angle in enumerate(DEGREES)])
    if angles == "sorted list":
        np.savetxt(tmp_path / "angles.txt", DEGREES)
    assert_right(quietly(tmp_path, angles=None if angles == "sorted list" else angles))


@pytest.mark.parametrize("name", ["view-{:03}", "scan7.{:04}", "a{}_b2"])
@pytest.mark.parametrize("angles", ["-90:85.5", np.deg2rad(DEGREES)], ids=["range", "list"])
def test_gaps_in_the_numbering_are_gaps_in_the_angles(tmp_path, name, angles):
    kept = np.r_[:11, 15:30, 31:40]
    scan = quietly(write(tmp_path, [name.format(3 * k + 1) for k in kept], SCAN.truth[kept]), angles=angles)
    assert_right(scan, kept)
    assert said(scan.warnings, "5 of the 40 files")


def test_projections_in_any_sub_folder(tmp_path):
    write(tmp_path / "run 12", range(40), SCAN.counts.astype("u2"))
    write(tmp_path / "recon", range(50), np.ones((50, 9, 9)))
    write(tmp_path, ["preview", "flat_1", "dark_1"], [np.ones((5, 5)), SCAN.flats.mean(axis=0), SCAN.darks[0]])
    for path in (tmp_path, tmp_path / "run 12"):
        scan = ta.load(path, angles="-90:85.5")
        assert_right(scan)
        assert said(scan.notes, "1 dark, and divided by 1 flat")
    write(tmp_path / "run 13", range(20), SCAN.counts[::2])
    assert said(quietly(tmp_path, angles="-90:85.5").warnings, "--entry")
    assert_right(ta.load(tmp_path, angles="-90:81", entry="run 13"), slice(0, None, 2))


def test_another_sample_s_folder_lends_no_flats(tmp_path):
    write(tmp_path / "white_wood", range(8), SCAN.flats.astype("u2"))
    scan = ta.load(write(tmp_path / "oak", range(40), SCAN.counts.astype("u2")), angles="-90:85.5")
    assert said(scan.notes, "no flats")


@pytest.mark.parametrize("flats_after", [0, 4])
def test_a_tomcat_series(tmp_path, flats_after):
    frames = [*SCAN.darks, *SCAN.flats[:4], *SCAN.counts, *SCAN.flats[4 : 4 + flats_after]]
    folder = write(tmp_path / "tif", [f"s{k + 1:04}" for k in range(len(frames))], frames)
    log = "Number of projections : 40\r\nNumber of darks   : 4\r\nNumber of flats : 4\r\nNumber of inter-flats : 0\r\n"
    log += (
        "Rot Y min position  [deg] : -90.000\r\nRot Y max position  [deg] : 85.5\r\nActual pixel size [um] : 0.65\r\n"
    )
    (folder / "s.log").write_text(log)
    for path in (folder, tmp_path):
        assert_right(scan := ta.load(path))
        assert scan.geometry.pixel_size == pytest.approx(0.00065)
    (folder / "s0020.tif").unlink()
    with pytest.raises(ta.ScanError, match="do not fit"):
        ta.load(folder)


def test_imagej_stacks_with_one_directory(tmp_path):
    stack = SCAN.truth.astype("f4")
    for k, part in enumerate(np.split(stack, 2)):
        tifffile.imwrite(tmp_path / f"part{k}.tif", part, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    assert_right(ta.load(tmp_path, angles="-90:85.5"))
    (tmp_path / "part1.tif").write_bytes((tmp_path / "part1.tif").read_bytes()[:-100])
    with pytest.raises(ta.ScanError, match="truncated"):
        ta.load(tmp_path, angles="-90:85.5")
    path = tmp_path / "hyper.tif"
    tifffile.imwrite(path, stack.reshape(2, 20, 2, -1), imagej=True, truncate=True, metadata={"axes": "TZYX"})
    assert quietly(path, angles="-90:85.5").frames == 2
    assert_right(scan := quietly(path, angles="-90:85.5", corrections=False))
    assert said(scan.warnings, "hyperstack")


def test_imagej_s_signed_counts(tmp_path):
    calibration = {"axes": "ZYX", "cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite(tmp_path / "scan.tif", (SCAN.counts + 32668).astype("u2"), imagej=True, metadata=calibration)
    assert_right(ta.load(tmp_path / "scan.tif", angles="-90:85.5"))
