"""The files of beamlines, microscopes and detectors; colours and channels; and lists of angles and vectors."""

import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import balls
import facilities
import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import tifffile
from formats import write_nxtomo
from helpers import as_counts, error, simulate, write_exchange
from PIL import Image

import twinart as ta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DEGREES, _, LINES = simulate(np.linspace(0, 180, 61), slices=6)
COUNTS, ANGLES = np.uint16(np.rint(5e4 * np.exp(-LINES))), np.radians(DEGREES)


@pytest.mark.parametrize("name", facilities.FORMATS)
def test_the_frames_the_angles_and_the_pitch(tmp_path, name):
    path, more, _ = facilities.FORMATS[name](tmp_path, DEGREES, COUNTS)
    scan = ta.load(path, **more)
    assert error(scan.sinogram, LINES) < 0.003 and scan.geometry.angles == pytest.approx(ANGLES, abs=1e-6)
    assert scan.geometry.detector_spacing == pytest.approx(facilities.PITCH)
    assert np.array_equal(pickle.loads(pickle.dumps(ta.load(path, **more))).sinogram, scan.sinogram)


@pytest.mark.parametrize("kept", [0.02, 0.6, 0.97])
@pytest.mark.parametrize("name", facilities.FORMATS)
def test_a_cut_file_is_named(tmp_path, name, kept):
    path, more, holder = facilities.FORMATS[name](tmp_path, DEGREES, COUNTS)
    os.truncate(holder, int(kept * holder.stat().st_size))
    # Among pictures, a damaged one is left out with a warning.
    with pytest.raises(UserWarning if name == "esrf_edf" else ta.ScanError, match=re.escape(holder.name)):
        ta.load(path, **more)


@pytest.mark.skipif(sys.platform != "linux", reason="counts the bytes read as Linux does")
@pytest.mark.parametrize("name", facilities.FORMATS)
def test_the_bytes_are_read_once(tmp_path, name):
    def read_so_far():
        return int(Path("/proc/self/io").read_text().split()[1])

    lines = LINES[::3, [0] * 300].repeat(11, axis=2)
    counts = np.uint16(np.random.default_rng(0).poisson(5e4 * np.exp(-lines)))
    for rows in (8, 300):  # The first time reads modules too.
        (folder := tmp_path / str(rows)).mkdir()
        path, more, _ = facilities.FORMATS[name](folder, DEGREES[::3], counts[:, :rows])
        before = read_so_far()
        scan = ta.load(path, **more, without="fit")
    loaded, size = read_so_far(), sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    assert scan.sinogram.shape == counts.shape
    # Opening it takes some rows where those can be had alone, and otherwise decodes all and keeps that.
    opening, rest = (loaded - before) / size, (read_so_far() - loaded) / size
    assert (opening < 0.9 and rest < 1.1) or (opening < 1.3 and rest < 0.01)


@pytest.mark.parametrize("write", [facilities.esrf_edf, facilities.bliss])
def test_the_esrf_s_references(tmp_path, write):
    gain, fading = np.random.default_rng(0).uniform(2e4, 4e4, LINES.shape[1:]), np.linspace(1, 0.8, 61)[:, None, None]
    dark = np.full_like(gain, 300 * (10 if write is facilities.esrf_edf else 1))
    counts = np.uint16(300 + gain * fading * np.exp(-LINES))
    scan = ta.load(write(tmp_path, DEGREES, counts, [300 + gain, 300 + 0.8 * gain], dark)[0], without="drift")
    assert error(scan.sinogram, LINES) < 0.004
    assert "19 keV, 50 mm" in " ".join(ta.load(next(tmp_path.glob("rock*")), phase=1).notes)


def test_a_range_leaves_out_the_return_views(tmp_path):
    path = facilities.esrf_edf(tmp_path, DEGREES, COUNTS)[0]
    for given in ("0:180", ANGLES, np.r_[ANGLES, 1, 0]):
        assert ta.load(path, angles=given).geometry.angles == pytest.approx(ANGLES)
    os.truncate(path / "rock_1_.info", 30)
    with pytest.raises(ta.ScanError, match=r"rock_1_\.info does not give TOMO_N"):
        ta.load(path)


def test_a_real_tilt_series_by_gatan(data, tmp_path):
    with pytest.warns(UserWarning):
        scan = ta.load(data("scans/gatan/HAADF.dm3"))
    assert scan.shape == (91, 64, 64) and np.degrees(scan.geometry.angles[[0, -1]]) == pytest.approx([-90, 90])
    assert scan.geometry.detector_spacing == pytest.approx(18e-6, rel=0.02) and 0 < scan.geometry.center < 64


def test_dicom_gives_a_cone_and_refuses_slices(tmp_path):
    cone = balls.cone()
    facts = {"DistanceSourceToPatient": 59.71, "DistanceSourceToDetector": 119.43, "ImagerPixelSpacing": [2, 2]}
    facts |= {"PositionerPrimaryAngle": 0, "PositionerPrimaryAngleIncrement": list(range(0, -360, -6))}
    scan = ta.load(
        facilities.dicom_file(tmp_path / "a.dcm", np.uint16(5e4 * np.exp(-0.05 * balls.scan(cone))), **facts)
    )
    assert error(ta.reconstruct(scan, method="fbp").x, 0.05 * balls.volume(cone)) < 0.25
    for ending in ("dcm", "mha"):
        with pytest.raises(ta.ScanError, match="reconstructed slices"):
            ta.load(ta.reconstruct_volume(scan, tmp_path / f"b.{ending}", method="fbp").path, angles="0:180")


def test_bare_numbers_need_their_layout(tmp_path):
    path, more, _ = facilities.raw_folder(tmp_path, DEGREES, COUNTS)
    for change, cause in (
        ({"raw_shape": None, "raw_type": None}, "--raw-shape"),
        ({"raw_type": None}, "both"),
        ({"raw_type": "float"}, "with its size"),
        ({"raw_shape": (5, 48)}, "1152 bytes"),
        ({"raw_shape": (60, 6, 48)}, "holds 61 frames"),
    ):
        with pytest.raises(ValueError, match=cause):
            ta.load(path, **more | change)
    np.full((2, 6, 48), 1e5, np.float32).tofile(tmp_path / "open.dat")
    scan = ta.load(path, **more, flats=tmp_path / "open.dat", corrections=False)
    assert error(scan.sinogram, LINES + np.log(2)) < 1e-3


def test_north_star(data, tmp_path):
    """The frames are to be turned clockwise by 270°."""
    cone = ta.ConeBeam(np.radians(np.arange(60) * 6), 32, 28, 382.136, 774.891, detector_spacing=9)
    lines, text = 0.01 * balls.scan(cone), data("vendor/nsi/plastic_part.nsipro").read_text("latin-1")
    for key, value in {
        "number": 60,
        "angleStep": 6,
        "width pixels": 28,
        "height pixels": 32,
        "pixel width microns": 9000,
        "pixel height microns": 9000,
    }.items():
        text = re.sub(f"<{key}>.*", f"<{key}>{value}", text, count=1)
    (path := tmp_path / "part.nsipro").write_text(text)
    counts, flats, darks = (np.rot90(np.float32(one) / 2e4, -1, (1, 2)) for one in as_counts(lines))
    files = {f"Radiographs-Plastic Part 6-5-2024/Plastic Part 6-5-2024-radio{k}": one for k, one in enumerate(counts)}
    for name, frame in (
        files | {"Corrections/gain0": flats[0], "Corrections/gain1": flats[0] / 2, "Corrections/offset": darks[0]}
    ).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(tmp_path / f"{name}.tif", frame)
    for scan in (ta.load(tmp_path), ta.load(path, corrections=False)):
        assert error(scan.sinogram, lines) < 0.01 and scan.geometry.angles == pytest.approx(cone.angles)
        assert (scan.geometry.source_origin, scan.geometry.source_detector, scan.geometry.pixel_size) == pytest.approx(
            (382.136, 774.891, cone.pixel_size)
        )
    path.write_text(text[:9000])
    with pytest.raises(ta.ScanError, match=r"part\.nsipro is truncated"):
        ta.load(tmp_path)


def test_tescan(data, tmp_path):
    cone = ta.ConeBeam(np.radians(np.arange(60) * 6), 32, 28, 150, 600, detector_spacing=6, center=16.2, center_row=14)
    shutil.copytree(data("vendor/tescan"), tmp_path / "scan", copy_function=shutil.copyfile)
    (folder := tmp_path / "scan").chmod(0o755)
    lines, text = 0.04 * balls.scan(cone), (path := folder / "Acquisition settings XRE.txt").read_text("latin-1")
    for key, value in {
        "projs_per_360": 60,
        "total projections": 60,
        "Rows": 28,
        "Columns": 32,
        "Pixel size": '"6"',
        "COR": '"16.2"',
        "VC": '"14"',
    }.items():
        text = re.sub(f"(?m)^{key} = .*", f"{key} = {value}", text)
    path.write_text(text)
    for stem, frames in zip(("scan_", "io", "di"), as_counts(lines), strict=True):
        for number, frame in enumerate(frames):
            tifffile.imwrite(folder / f"{stem}{number:06}.tif", np.uint16(np.rint(frame)))
    scan = ta.load(folder)
    assert error(scan.sinogram, lines) < 0.01 and scan.geometry.angles == pytest.approx(cone.angles)
    found = scan.geometry.pixel_size, scan.geometry.center, scan.geometry.center_row
    assert found == pytest.approx((1.5, 16.2, 14), rel=0.01)
    path.write_text(text[: text.index('Pixel size = "6') + 15])
    with pytest.raises(ta.ScanError, match=r"XRE\.txt is truncated"):
        ta.load(folder)


@pytest.mark.parametrize("kind", ["png", "tif", "npy", "h5"])
def test_colours_become_grey_or_one_is_picked(tmp_path, kind):
    colours, flat = (
        np.uint8(np.rint(250 * np.exp(-LINES[..., None] * [1, 0.5, 0.25]))),
        np.full((1, 6, 48, 3), 250, np.uint8),
    )
    if kind in ("png", "tif"):
        for name, frame in [("flat", flat[0]), *((f"view{k}", one) for k, one in enumerate(colours))]:
            Image.fromarray(frame).save(tmp_path / f"{name}.{kind}")
        given = {"path": tmp_path}
    elif kind == "h5":
        given = {"path": write_exchange(tmp_path / "a.h5", DEGREES, colours, flat)}
    else:
        np.save(tmp_path / "a.npy", colours)
        given = {"path": tmp_path / "a.npy", "flats": flat}
    grey, blue = (ta.load(**given, angles=ANGLES, channel=channel, corrections=False) for channel in (None, 2))
    assert error(grey.sinogram, -np.log(colours @ [0.299, 0.587, 0.114] / 250)) < 0.01
    assert any("read as grey" in note for note in grey.notes) and error(blue.sinogram, LINES / 4) < 0.03
    with pytest.raises(ta.ScanError, match="channels 0 to 2"):
        ta.load(**given, angles=ANGLES, channel=3)


def test_a_signal_with_channels_is_the_data(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"fit/peaks": LINES[:, 0, :, None, None] * np.arange(1, 13), "fit/rotation_angle": DEGREES})
        file.update({"fit/stage/x": np.tile(np.arange(48.0), (61, 1))})
        file["fit"].attrs.update(NX_class="NXdata", signal="peaks")
    with pytest.raises(UserWarning, match="12 channels"):
        ta.load(path)
    assert error(ta.load(path, channel=4).sinogram, 5 * LINES[:, 0]) < 1e-3


def test_real_fluorescence(data):
    path = data("scans/xrf/fluo_p1_pymca.h5")
    with h5py.File(path) as file:
        expected = file["1-Pymca-fluo/data"][:, :, 0, 2]
    assert error(ta.load(path, channel=2, corrections=False, values="line-integrals").sinogram, expected) < 1e-6


def test_angles_from_files_of_arrays(tmp_path):
    np.save(path := tmp_path / "a.npy", LINES)
    scipy.io.savemat(tmp_path / "5.mat", {"tiltAngles": DEGREES[:, None], "dose": np.ones(61)})
    hdf5storage.savemat(str(tmp_path / "73.mat"), {"t": ANGLES[None], "size": 48.0})
    np.savez(tmp_path / "z.npz", theta_rad=ANGLES, theta_flats=[0, 180])
    write_exchange(tmp_path / "scan.h5", DEGREES, COUNTS)
    write_nxtomo(tmp_path / "scan.nx", np.r_[COUNTS[:1], COUNTS], [1] + [0] * 61, np.r_[0, DEGREES])
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.update({"motors/rotation": DEGREES, "motors/x": np.ones(61)})
    for name in ("5.mat", "73.mat", "z.npz", "scan.h5", "scan.nx", "log.h5"):
        assert ta.load(path, angles=tmp_path / name).geometry.angles == pytest.approx(ANGLES)
    np.savez(tmp_path / "z.npz", a=ANGLES, b=ANGLES + 1)
    with pytest.raises(ta.ScanError, match="2 lists that could be the angles"):
        ta.load(path, angles=tmp_path / "z.npz")


@pytest.mark.parametrize("between", [",", " "])
@pytest.mark.parametrize("form", ["{} {}", "{}{} (mm)", "{}.{}", "{}_{} [mm]", "{1}_{0}"])
def test_the_headings_of_vectors(tmp_path, form, between):
    cone = balls.cone(12, np.arange(0, 360, 30))
    np.save(tmp_path / "a.npy", balls.scan(cone))
    headings = [form.format(name, axis) for name in ("det", "src", "v", "u") for axis in "XYZ"]
    table = cone.vectors.reshape(-1, 4, 3)[:, [1, 0, 3, 2]].reshape(-1, 12)
    np.savetxt(tmp_path / "v.csv", table, delimiter=between, header=between.join(headings), comments="")
    scan = ta.load(tmp_path / "a.npy", vectors=tmp_path / "v.csv", corrections=False)
    assert np.allclose(scan.geometry.vectors, cone.vectors)
    np.savetxt(tmp_path / "v.csv", table, delimiter=",", header=",".join([*headings[:11], "what"]), comments="")
    with pytest.raises(ta.ScanError, match="out of the usual order"):
        ta.load(tmp_path / "a.npy", vectors=tmp_path / "v.csv")


def esrf_nxtomo(path, counts=COUNTS, degrees=DEGREES, version=None, **datasets):
    with h5py.File(write_nxtomo(path, counts, [0] * len(counts), degrees, 6.5), "r+") as file:
        entry = file["entry0000"]
        entry.attrs["version"] = version or entry.attrs["version"]
        for name, (value, attributes) in datasets.items():
            entry.pop(name, None)
            entry[name] = value
            entry[name].attrs.update(attributes)
    return path


@pytest.mark.parametrize(("version", "about", "axis"), [(1.5, 2, 2), (1.5, 1, 1), (2.1, 1, 2), (2.1, 0, 1)])
def test_the_esrf_s_flips_follow_the_version(tmp_path, version, about, axis):
    turn = {
        "instrument/detector/transformations/turn": (
            180,
            {"transformation_type": "rotation", "vector": np.eye(3)[about]},
        )
    }
    assert (
        error(ta.load(esrf_nxtomo(tmp_path / "a.nx", np.flip(COUNTS, axis), version=version, **turn)).sinogram, LINES)
        < 0.003
    )


@pytest.mark.parametrize("stated", [-0.8, 22.7])
def test_the_esrf_s_axis_counts_from_the_middle(tmp_path, stated):
    axis = {"instrument/detector/x_rotation_axis_pixel_position": (stated, {})}
    assert ta.load(esrf_nxtomo(tmp_path / "a.nx", COUNTS[:40], DEGREES[:40], **axis)).geometry.center == pytest.approx(
        22.7
    )


def test_the_distance_goes_with_the_pixel(tmp_path):
    def distance(path):
        return re.search(r"keV, (\S+) mm", " ".join(ta.load(path, phase=1, energy=20).notes))[1]

    both = {"instrument/detector/distance": (0.5, {"units": "m"}), "sample/propagation_distance": (45, {"units": "mm"})}
    assert distance(esrf_nxtomo(tmp_path / "a.nx", **both)) == "500"
    assert distance(esrf_nxtomo(tmp_path / "b.nx", **both, **{"sample/x_pixel_size": (2, {"units": "um"})})) == "45"
    for name in ("sample_motor_stack/detector_distance", "detector_motor_stack/setup/z"):
        with h5py.File(write_exchange(tmp_path / "c.h5", DEGREES, COUNTS), "r+") as file:
            file.update({f"measurement/instrument/{name}": 90.0, "measurement/instrument/detector/pixel_size": 0.002})
        assert distance(tmp_path / "c.h5") == "90"


def test_help_in_a_legacy_code_page():
    words = [sys.executable, "-m", "twinart", "reconstruct", "--help"]
    assert b"--geometry" in subprocess.check_output(words, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
