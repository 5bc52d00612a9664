"""Frames as cameras store them, and reading each only once."""

import errno
import pickle
import struct
import zlib
from collections import Counter

import h5py
import numpy as np
import pytest
import tifffile
from defects import quietly, said
from helpers import error, simulate
from PIL import Image

import twinart as ta
from twinart._io import readers
from twinart._io.readers import decoded, pictures
from twinart._io.readers.raw import Request

DEGREES, _, SINOGRAM = simulate(slices=20)
COUNTS = np.uint16(60000 * np.exp(-SINOGRAM))


def folder_of(folder, ending, save, frames=COUNTS):
    for view, frame in enumerate(frames):
        save(folder / f"p{view:03}.{ending}", frame)
    return folder


def save_picture(path, frame):
    Image.fromarray(frame).save(path, quality=98)


@pytest.mark.parametrize(("colour_type", "channels"), [(2, 3), (6, 4), (4, 2)])
def test_a_colour_png_keeps_its_16_bits(tmp_path, colour_type, channels):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = b"".join(b"\0" + np.repeat(row, channels).astype(">u2").tobytes() for row in COUNTS[0])
    chunks = (b"IHDR", struct.pack(">IIBB3x", 48, 20, 16, colour_type)), (b"IDAT", zlib.compress(rows)), (b"IEND", b"")
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*one) for one in chunks))
    assert np.array_equal(readers.read(tmp_path / "a.png", Request()).projections.read(slice(0, 1))[:, 0], COUNTS[0])


def test_min_is_white(tmp_path):
    folder_of(tmp_path, "tif", lambda path, frame: tifffile.imwrite(path, ~frame, photometric="miniswhite"))
    with pytest.warns(UserWarning, match="min-is-white"):
        assert error(ta.load(tmp_path, angles="0:177").sinogram, SINOGRAM) < 1e-3


def test_unsigned_fits_without_bzero(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    folder_of(tmp_path, "fits", lambda path, frame: fits.writeto(path, frame.view(np.int16)))
    with pytest.warns(UserWarning, match="no BZERO"):
        assert error(ta.load(tmp_path, angles="0:177").sinogram, SINOGRAM) < 1e-3


@pytest.mark.parametrize("view", [0, 31, 59])
def test_a_truncated_picture_costs_only_itself(tmp_path, view):
    path = folder_of(tmp_path, "png", save_picture) / f"p{view:03}.png"
    path.write_bytes(path.read_bytes()[:200])
    with pytest.warns(UserWarning, match=path.name):
        scan = ta.load(tmp_path, angles="0:177")
    assert np.degrees(scan.geometry.angles) == pytest.approx(np.delete(DEGREES, view))
    assert error(scan.sinogram, np.delete(SINOGRAM, view, axis=0)) < 1e-3


@pytest.mark.parametrize("brightest", [230, 330])
def test_a_round_field_with_dark_corners(tmp_path, brightest):
    y, x = np.indices((128, 128)) - 63.5
    angles = np.radians(np.arange(0, 360, 4))[:, None, None]
    balls = ((14, 0.3, 4, 17, 0.05), (8, 2.5, -9, 10, 0.06))
    b = sum(
        2 * mu * np.sqrt(np.maximum(r**2 - (x - d * np.cos(angles - a)) ** 2 - (y - z) ** 2, 0))
        for d, a, z, r, mu in balls
    )
    radii = np.hypot(x - 2, y + 1) / 61
    beam = brightest * (1 - 0.2 * radii**2) * np.clip((1 - radii) * 30, 0, 1)
    counts = np.clip(3 * (radii > 1) + beam * np.exp(-b) + np.random.default_rng(0).normal(0, 1, b.shape), 0, 255)
    folder_of(tmp_path, "jpg", save_picture, np.uint8(np.rint(counts))[..., None].repeat(3, axis=3))
    scan = quietly(tmp_path, angles="0:356")
    assert said(scan.notes, "Field: round") and said(scan.warnings, "saturated at 255") == (brightest > 255)
    expected = np.maximum(b - np.log(np.maximum(beam, 255) / 255), 0)
    assert error(scan.sinogram, expected) < 0.06 and abs(scan.geometry.center - 63.5) < 0.2


def test_a_bright_ball_is_no_round_field(tmp_path):
    y, x = np.indices((64, 64)) - 31.5
    np.save(tmp_path / "a.npy", np.uint16(np.tile(100 * np.sqrt(np.maximum(900 - x**2 - y**2, 0)), (40, 1, 1))))
    assert said(quietly(tmp_path / "a.npy", angles="0:180").notes, "Values: line integrals")


@pytest.mark.parametrize("in_memory", [0, 2**25])
@pytest.mark.parametrize("is_horizontal", [False, True])
def test_each_frame_is_decoded_once(tmp_path, monkeypatch, in_memory, is_horizontal):
    folder_of(tmp_path, "png", save_picture, COUNTS.swapaxes(1, 2).copy() if is_horizontal else COUNTS)
    decodes, original = Counter(), pictures._decoded
    monkeypatch.setattr(decoded, "_IN_MEMORY", in_memory)
    monkeypatch.setattr(pictures, "_decoded", lambda path: decodes.update([path.name]) or original(path))
    scan = ta.load(tmp_path, angles="0:177", axes="view,detector,slice" if is_horizontal else None)
    ta.reconstruct_volume(scan, tmp_path / "out.npy", method="fbp", slab=3)
    # The first file also gives the frames' shape.
    assert decodes.total() == len(COUNTS) + 1 and error(scan.sinogram, SINOGRAM) < 1e-3
    assert np.array_equal(pickle.loads(pickle.dumps(scan)).sinogram, scan.sinogram)


def test_a_full_temporary_folder_only_costs_time(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(decoded, "_IN_MEMORY", 0)
    monkeypatch.setattr(decoded._File, "write", full)
    assert error(ta.load(folder_of(tmp_path, "png", save_picture), angles="0:177").sinogram, SINOGRAM) < 1e-3


def test_nexus_entries(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["entry/a_unused/data/data"], file["entry/a_unused/data/theta"] = np.ones((2, 2, 2)), [0, 1]
        for name, turn in (("first", 0), ("second", 90)):
            file[f"entry/{name}/monitor/data"] = np.ones(SINOGRAM.shape)
            file[f"entry/{name}/data/data"], file[f"entry/{name}/data/theta"] = SINOGRAM, DEGREES + turn
    with pytest.warns(UserWarning, match="2 arrays of views"):
        assert ta.load(tmp_path / "a.nxs").geometry.angles[0] == 0
    scan = ta.load(tmp_path / "a.nxs", entry="second")
    assert scan.geometry.angles[0] == pytest.approx(np.pi / 2) and error(scan.sinogram, SINOGRAM) < 1e-6
    with pytest.raises(ta.ScanError, match="no array a_unused, nor such a group with views"):
        ta.load(tmp_path / "a.nxs", entry="a_unused")


def test_the_tube_is_not_aligned_away(data):
    with pytest.warns(UserWarning, match="whether the sample changed"):
        scan = ta.load(data("scans/stxm/mm.nxs"), entry="stxm_entry", align=True)
    assert scan.shape == (52, 7, 101) and not scan.shifts.any()
    # Its opposite views disagree, and half the range would hide that.
    assert np.degrees(np.ptp(scan.geometry.angles)) == pytest.approx(357, abs=0.1)


def test_a_huge_text_file_is_refused_by_its_size(tmp_path):
    np.save(tmp_path / "a.npy", SINOGRAM)
    with (tmp_path / "angles.txt").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(ta.ScanError, match=r"angles\.txt has 3 GB"):
        ta.load(tmp_path / "a.npy", angles=tmp_path / "angles.txt")


@pytest.mark.parametrize("kind", ["holder", "fading"])
def test_air_that_only_some_margins_see(tmp_path, kind):
    b = SINOGRAM[:, :5].copy()
    b[:, 3:] += 1.5 * (kind == "holder")
    beam = np.linspace(1, 0.5 if kind == "fading" else 1, len(b))[:, None, None]
    np.save(tmp_path / "a.npy", np.uint16(2e4 * beam * np.exp(-b)))
    assert error(ta.load(tmp_path / "a.npy", angles="0:177").sinogram, b) < 0.01
