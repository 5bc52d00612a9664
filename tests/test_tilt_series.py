"""What microscopes say of a tilt series: its axis, its order, its bytes and its pixel."""

import struct

import mrcfile
import numpy as np
import pytest
from defects import quietly, said
from helpers import error

import twinart as ta
from twinart._io import readers
from twinart._io.readers.raw import Request

TILTS = np.arange(-60, 61, 3.0)
#: Gaussian beads, in an arrangement that has a hand.
BEADS = np.array([[0, 0, 0], [9, 0, 2], [0, 6, -3], [-4, -8, 6], [-7, 3, 0]])


def frames(axis=0.0):
    """Counts, with the axis this many degrees anticlockwise of y, and the rows going up."""
    y, x = np.indices((48, 48)) - 23.5
    turn, tilts = np.radians(axis), np.radians(TILTS)[:, None, None]
    across, along = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    squares = ((across - a * np.cos(tilts) - c * np.sin(tilts)) ** 2 + (along - b) ** 2 for a, b, c in BEADS)
    return np.int16(20000 * np.exp(-sum(0.5 * np.exp(-own / 10) for own in squares)))


def written(path, counts, title=None, tilts=TILTS, more=""):
    mrcfile.write(path, counts, voxel_size=5.4)
    if title is not None:
        sections = "".join(f"[ZValue = {k}]\nTiltAngle = {tilt}\n{more}\n" for k, tilt in enumerate(tilts))
        path.with_suffix(".mdoc").write_text(f"PixelSpacing = 5.4\n\n[T = {title}]\n\n{sections}")
    return path


def patched(path, offset, layout, *values):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(struct.pack(layout, *values))
    return path


@pytest.mark.parametrize("axis", [-12.5, 30, 85.3, 90, -94.7, 180, -135.5])
def test_the_specimen_keeps_its_hand_at_any_axis_angle(tmp_path, axis):
    scan = ta.load(written(tmp_path / "a.mrc", frames(axis), f"Tilt axis angle = {axis}, binning = 1"))
    assert error(scan.sinogram, -np.log(frames() / 20000)) < 0.02 and abs(scan.geometry.center - 23.5) < 0.15


def test_thermo_sorts_the_stack_and_counts_the_axis_otherwise(tmp_path):
    acquired = TILTS[np.argsort(np.abs(TILTS), kind="stable")]
    scan = ta.load(written(tmp_path / "a.mrc", frames(80), "TiltAxisAngle = -170", acquired, "RotationAngle = 80"))
    assert np.degrees(scan.geometry.angles) == pytest.approx(TILTS)
    assert error(scan.sinogram, -np.log(frames() / 20000)) < 0.02


def test_sources_that_disagree_are_named(tmp_path):
    path = written(tmp_path / "a.mrc", frames(), "Tilt axis angle = 0", more="RotationAngle = 120")
    np.savetxt(tmp_path / "a.rawtlt", TILTS[::-1])
    doubts = quietly(path).warnings
    assert said(doubts, "RotationAngle at 30°") and said(doubts, "a.rawtlt, which are used, are not those in the .mdoc")


@pytest.mark.parametrize("is_signed", [0, 1])
def test_imods_bytes(tmp_path, is_signed):
    counts = np.uint8(frames() / 100)
    path = written(tmp_path / "a.mrc", (counts - np.uint8(128 * is_signed)).view(np.int8))
    scan = readers.read(patched(path, 152, "<ii", 1146047817, is_signed), Request())
    assert np.array_equal(scan.projections.read(slice(0, 48)), counts)


def test_serialems_own_header_and_label(tmp_path):
    with mrcfile.new(tmp_path / "a.st", frames(90)) as file:
        file.set_extended_header(np.int16(np.c_[100 * TILTS, np.zeros((41, 2))]))
        file.header.exttyp = b"SERI"
        file.add_label("    Tilt axis angle = 90.0, binning = 1")
    scan = ta.load(patched(tmp_path / "a.st", 128, "<hh", 6, 1 | 4))
    assert np.degrees(scan.geometry.angles) == pytest.approx(TILTS)
    assert error(scan.sinogram, -np.log(frames() / 20000)) < 1e-3


def test_a_binned_stack_has_its_cell_size(data):
    scan = quietly(data("cases/mrc_binned/t.mrc"))
    assert scan.geometry.pixel_size == pytest.approx(5.4e-7) and said(scan.notes, "was binned")


def test_slices_stay_a_row_apart_whatever_the_pixel(tmp_path):
    scan = ta.load(written(tmp_path / "a.mrc", frames(), "Tilt axis angle = 0"), pixel_size=1e-6)
    with mrcfile.open(ta.reconstruct_volume(scan, tmp_path / "b.mrc", method="fbp").path) as file:
        assert file.voxel_size.tolist() == pytest.approx((10, 10, 5.4))
