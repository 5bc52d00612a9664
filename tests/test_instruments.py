"""What laboratory scanners and microscopes write."""

import re
import shutil

import balls
import mrcfile
import numpy as np
import pytest
import scanners
import tifffile
from defects import quietly, said
from helpers import error, simulate
from PIL import Image

import twinart as ta
from twinart._io import readers
from twinart._io.readers.raw import Request

CONE = balls.cone(32, np.arange(0, -360, -6), center=17.2, detector_spacing=0.2, source_origin=6, source_detector=12)
B = 0.5 * balls.scan(CONE)
VENDORS = [scanners.nikon, scanners.bruker, scanners.waygate]


def wrapped(vendor, folder):
    return vendor(folder, B, 6, 6, 12, 0.2)


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_vendors_folder_needs_no_flag(tmp_path, vendor):
    path = wrapped(vendor, tmp_path / "scan")
    Image.new("L", (9, 9)).save(path.with_name("nut_rec0001.png"))
    for given in (path, path.parent):
        scan = ta.load(given)
        assert scan.geometry.center == pytest.approx(17.2, abs=0.15) and scan.length_unit == "mm" and not scan.warnings
        assert np.allclose(scan.geometry.angles, CONE.angles) and error(scan.sinogram, B) < 0.01
        assert (scan.geometry.source_origin, scan.geometry.pixel_size) == pytest.approx((6, 0.1))


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_vendors_file_as_people_save_it_or_break_it(tmp_path, vendor):
    path = wrapped(vendor, tmp_path / "scan")
    text, expected = path.read_text(), readers.read(path, Request())
    path.write_text(text.replace("=", " = ").replace("0.2", "0,2").lower(), encoding="utf-16")
    assert readers.read(path, Request()).geometry == expected.geometry
    path.write_text(text.replace("=12", "=twelve"))
    with pytest.raises(ta.ScanError, match="'twelve', which is no number"):
        ta.load(path)
    path.write_text(text)
    sorted(path.parent.glob("*.tif"))[7].unlink()
    found = readers.read(path, Request())
    assert "1 of the 60 frames" in found.warnings[0] and np.array_equal(found.angles, np.delete(expected.angles, 7))
    for frame in path.parent.glob("*.tif"):
        frame.unlink()
    with pytest.raises(ta.ScanError, match="no frames beside"):
        ta.load(path.parent)


def edited(path, *lines):
    """With these lines in its first section."""
    heading, rest = path.read_text().split("\n", 1)
    kept = [
        line for line in rest.splitlines() if line.partition("=")[0] not in {one.partition("=")[0] for one in lines}
    ]
    path.write_text("\n".join([heading, *lines, *kept]))
    return path


@pytest.mark.parametrize(
    ("vendor", "lines", "doubt"),
    [
        (scanners.nikon, ["CoefX2=0.3"], "CoefX2.*not applied"),
        (scanners.nikon, ["ObjectOffsetX=1.1"], "ObjectOffsetX puts the axis 11.0"),
        (scanners.nikon, ["ObjectRoll=7"], "ObjectRoll has the axis lean by 7°"),
        (scanners.nikon, ["Projections=50"], "60 frames, but .* names 50"),
        (scanners.bruker, ["Flat Field Correction=OFF"], "frames need flats"),
        (scanners.bruker, ["Image Pixel Size (um)=80"], "Image Pixel Size, 80 µm, is used"),
        (scanners.bruker, ["CameraXYRatio=1.07", "Geometrical Correction=OFF"], "taken for square"),
        (scanners.waygate, ["VoxelSizeX=0.11"], "VoxelSizeX and distances give 0.22"),
        (scanners.waygate, ["DetectorRot=7"], "DetectorRot"),
    ],
)
def test_a_field_that_is_not_used_is_named(tmp_path, vendor, lines, doubt):
    scan = quietly(edited(wrapped(vendor, tmp_path / "scan"), *lines), without="fit")
    assert any(re.search(doubt, one) for one in scan.warnings), scan.warnings


def test_an_offset_that_the_data_bears_out_needs_no_warning(tmp_path):
    assert not ta.load(edited(wrapped(scanners.nikon, tmp_path / "scan"), "ObjectOffsetX=-0.17")).warnings


def test_brukers_calibrated_pixel(tmp_path):
    scan = ta.load(edited(wrapped(scanners.bruker, tmp_path / "scan"), "Image Pixel Size (um)=96"))
    assert scan.geometry.pixel_size == pytest.approx(0.096) and said(scan.notes, "Image Pixel Size")


@pytest.mark.parametrize("name", ["raw", "D:\\scans\\nut\\raw\\"])
def test_nikons_input_folder(tmp_path, name):
    path = edited(wrapped(scanners.nikon, tmp_path / "scan"), f"InputFolderName={name}")
    (path.parent / "raw").mkdir()
    for frame in path.parent.glob("*.tif"):
        frame.rename(path.parent / "raw" / frame.name)
    assert error(ta.load(path.parent).sinogram, B) < 0.01


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_damaged_frame_costs_only_itself(tmp_path, vendor):
    frame = sorted((path := wrapped(vendor, tmp_path / "scan")).parent.glob("*.tif"))[0]
    frame.write_bytes(frame.read_bytes()[:300])
    with pytest.warns(UserWarning, match=f"1 of the 60 frames is truncated.*{frame.name}"):
        scan = ta.load(path)
    assert np.allclose(scan.geometry.angles, CONE.angles[1:]) and error(scan.sinogram, B[1:]) < 0.01


def test_reconstructed_slices_are_refused(tmp_path):
    path = wrapped(scanners.bruker, tmp_path / "scan")
    ta.reconstruct_volume(path, tmp_path / "volume", method="fbp")
    for number, frame in enumerate(path.parent.glob("*.tif")):
        frame.unlink()
        Image.new("L", (32, 32)).save(path.with_name(f"nut_rec{number:04}.png"))
    with pytest.raises(ta.ScanError, match="are reconstructed slices"):
        ta.load(path.parent)
    path.unlink()
    for folder in (path.parent, tmp_path / "volume"):
        with pytest.raises(ta.ScanError, match="holds reconstructed slices"):
            ta.load(folder, angles="0:180")


def test_a_txrm_with_a_lost_frame_and_several_references(tmp_path):
    b = 0.05 * balls.scan(cone := balls.cone(64, np.arange(0, 360, 3), source_origin=120, source_detector=240))
    gains = np.random.default_rng(0).uniform(2e4, 4e4, b.shape[1:])
    path = scanners.zeiss(tmp_path / "a.txrm", cone, gains * np.exp(-b), [gains] * 3, lost=[101], scattered=True)
    with pytest.warns(UserWarning, match="1 of the 120 frames"):
        scan = ta.load(path)
    assert said(scan.notes, "divided by 3 flats") and error(scan.sinogram, np.delete(b, 101, axis=0)) < 0.01
    assert np.allclose(scan.geometry.angles, np.delete(cone.angles, 101))


def test_nikons_measured_angles(tmp_path):
    path, degrees = wrapped(scanners.nikon, tmp_path / "scan"), 6 * np.arange(60) + 0.01 * np.sin(np.arange(60))
    lines = "".join(f"{k + 1}\t{(angle + 350) % 360}\t0.5\n" for k, angle in enumerate(degrees))
    path.with_name("_ctdata.txt").write_text(f"Projections\tFrames\n60\t1\nProjection\tAngle(deg)\tTime(s)\n{lines}")
    assert readers.read(path, Request()).angles == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("name", "frame", "origin", "pixel", "step"),
    [
        (
            "nikon/20190403_HMX_2238_MF_thick_fast_mo_01.xtekct",
            "20190403_HMX_2238_MF_thick_fast_mo_{:04}",
            119.49977,
            0.0299547,
            0.1145767,
        ),
        ("nikon/settings.xtekct", "SNO20160707_R02_01_Cu025_{:04}", 76.71925, 0.0136092, 0.1145767),
        ("nikon/lego/Lego_alignment test_1.xtekct", "Lego_alignment test_1_{:04}", 33.97571, 0.02, 0.2299575),
        ("waygate/FEG230530_409.pca", "FEG230530_409{:05}", 41.52975, 0.01029065, 360 / 1300),
        ("bruker/skyscan1173.log", "MML0514A_gg_lumbar1_al_26.8um_2k_{:04}", 197.738, 0.026844857, 0.2),
        ("bruker/104016.log", "104016~00{:08}", 27.251, 0.0130014, -0.2),
        ("bruker/Control01.log", "Control01{:04}", 40.03, 0.001659, 0.05),
        ("bruker/Tooth001.log", "Tooth001~00{:08}", 67.11594, 0.0085595, 0.6),
    ],
)
def test_real_metadata(data, tmp_path, name, frame, origin, pixel, step):
    shutil.copy(data(f"vendor/{name}"), tmp_path)
    for number in (1, 2, 3):
        tifffile.imwrite(tmp_path / f"{frame.format(number)}.tif", np.ones((6, 8), np.uint16))
    scan = readers.read(tmp_path, Request())
    found = scan.geometry["detector_spacing"] * origin / scan.geometry["source_detector"]
    assert (scan.geometry["source_origin"], found, *np.diff(scan.angles)) == pytest.approx(
        (origin, pixel, step, step), rel=1e-3
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_txrm(data, tmp_path):
    path = data("vendor/zeiss/txrm_test_chip_tomo.txrm")
    scan = ta.load(path.parent)
    assert scan.shape == (7, 256, 256) and isinstance(scan.geometry, ta.ParallelBeam)
    assert np.degrees(scan.geometry.angles[0]) == pytest.approx(-45.018) and scan.shifts[1, 1] == pytest.approx(
        0.9437, abs=1e-3
    )
    (tmp_path / "cut.txrm").write_bytes(path.read_bytes()[:500_000])
    with pytest.raises(ta.ScanError, match=r"cut\.txrm"):
        ta.load(tmp_path / "cut.txrm")


@pytest.mark.parametrize("listing", ["a.tlt", "a.rawtlt", "a.st.mdoc"])
def test_a_tilt_series(tmp_path, listing):
    degrees, _, sinogram = simulate(np.random.default_rng(0).permutation(np.arange(-88, 90, 4)))
    mrcfile.write(tmp_path / "a.st", np.float32(sinogram), voxel_size=5.4)
    line = "[ZValue = {}]\nTiltAngle = {}\n" if "mdoc" in listing else "{1}\n"
    (tmp_path / listing).write_text("".join(line.format(*pair) for pair in enumerate(degrees)))
    for given in (tmp_path / "a.st", tmp_path):
        scan = ta.load(given)
        assert np.degrees(scan.geometry.angles) == pytest.approx(degrees) and error(scan.sinogram, sinogram) < 1e-6
        assert scan.geometry.pixel_size == pytest.approx(5.4e-7)
    (tmp_path / "a.st").write_bytes((tmp_path / "a.st").read_bytes()[:-9])
    with pytest.raises(ta.ScanError, match="truncated"):
        ta.load(tmp_path / "a.st")


def test_real_headers(data, tmp_path):
    shutil.copy(data("scans/needle/HAADF.mrc"), tmp_path)
    assert readers.read(tmp_path / "HAADF.mrc", Request()).angles == pytest.approx(np.arange(-76, 77, 2))
    shutil.copy(data("vendor/serialem/tilt_series.mdoc"), tmp_path)
    mrcfile.write(tmp_path / "tilt_series.mrc", np.ones((41, 4, 4), np.int16))
    scan = readers.read(tmp_path / "tilt_series.mrc", Request())
    assert scan.axis_angle == 85.3 and scan.angles[:3] == pytest.approx([0, 3, -3], abs=0.01) and len(scan.angles) == 41
    assert scan.geometry["detector_spacing"] == pytest.approx(5.4e-7)


def save_frame(path, values):
    if path.suffix == ".fits":
        pytest.importorskip("astropy.io.fits").writeto(path, values)
    elif path.suffix == ".edf":
        pytest.importorskip("fabio.edfimage").EdfImage(values).write(str(path))
    else:
        Image.fromarray(values).save(path, **({"quality": 100} if path.suffix == ".jpg" else {}))


@pytest.mark.parametrize("kind", ["png", "fits", "edf", "bmp rgb", "jpg rgb", "tif rgb"])
def test_folders_of_pictures(tmp_path, kind):
    degrees, _, sinogram = simulate(slices=8)
    ending, top = kind.split()[0], 250 if "rgb" in kind else 60000
    for name, view in [("flat", 0 * sinogram[0]), *((f"view{k}", view) for k, view in enumerate(sinogram))]:
        values = np.rint(top * np.exp(-view))
        save_frame(
            tmp_path / f"{name}.{ending}", np.uint8(np.dstack([values] * 3)) if "rgb" in kind else np.uint16(values)
        )
    assert error(ta.load(tmp_path, angles=np.radians(degrees)).sinogram, sinogram) < 0.02
