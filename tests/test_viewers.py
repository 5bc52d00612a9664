"""Volumes for 3D Slicer and its kind: the voxel, the origin and the hand, as other libraries read them back."""

import balls
import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import scanners
import SimpleITK
import tifffile
import zarr
from scipy import ndimage

import twinart as ta
from twinart._io.writers import tiff

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ENDINGS = ["nii", "nii.gz", "nrrd", "mha", "dcm"]
#: One on each positive axis, each of its own density, so that no turn makes them their mirror image.
HAND = [(0.25, 0, 0, 0.09, 1), (0, 0.25, 0, 0.09, 2), (0, 0, 0.2, 0.09, 3)]
CONE = balls.cone(32, rows=26)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """With voxels of 150 µm."""
    lengths = {name: 150 * getattr(CONE, name) for name in ("source_origin", "source_detector", "detector_spacing")}
    path = balls.save(tmp_path_factory.mktemp("hand") / "a.npz", CONE, 150 * balls.scan(CONE, HAND), **lengths)
    return ta.load(path, beam="cone", unit="µm", corrections=False)


def written(scan, path, **options):
    return ta.reconstruct_volume(scan, path, method="fbp", **options).path


def by_itk(path):
    if path.is_dir():
        return SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)))
    return SimpleITK.ReadImage(str(path))


def middles(image):
    """Of the three balls, in ITK's space."""
    values = SimpleITK.GetArrayFromImage(image)
    labels, count = ndimage.label(values > 0.5)
    numbers = 1 + np.argsort(ndimage.maximum(values, labels, range(1, count + 1)))
    places = ndimage.center_of_mass(values, labels, numbers)
    return np.array([image.TransformContinuousIndexToPhysicalPoint(place[::-1]) for place in places])


@pytest.mark.parametrize("region", [None, "3:22,2:25,9:30"])
@pytest.mark.parametrize("ending", ENDINGS)
def test_itk_finds_the_voxel_the_origin_and_the_hand(scan, tmp_path, ending, region):
    image = by_itk(written(scan, tmp_path / f"a.{ending}", region=region))
    assert image.GetSpacing() == pytest.approx([0.15] * 3)
    assert middles(image) == pytest.approx(0.15 * 32 * np.array(HAND)[:, :3], abs=0.03)
    expected = np.load(written(scan, tmp_path / "a.npy", region=region))
    assert np.allclose(SimpleITK.GetArrayFromImage(image), expected, atol=1e-4 if ending == "dcm" else 0)


def test_each_format_s_own_library_agrees(scan, tmp_path):
    corner = 0.15 * np.array([-15.5, 15.5, 12.5])
    image = nibabel.load(written(scan, tmp_path / "a.nii.gz"))
    assert nibabel.aff2axcodes(image.affine) == ("L", "A", "I") and image.header.get_xyzt_units()[0] == "mm"
    assert image.affine[:3, 3] == pytest.approx(corner * [-1, -1, 1])
    values, header = nrrd.read(str(written(scan, tmp_path / "a.nrrd")))
    assert np.array_equal(values, image.get_fdata()) and header["space origin"] == pytest.approx(corner)
    slices = [pydicom.dcmread(path) for path in sorted(written(scan, tmp_path / "a.dcm").iterdir())]
    assert slices[0].ImagePositionPatient == pytest.approx(corner) and slices[0].RescaleType == "US"
    assert len({one.SOPInstanceUID for one in slices}) == 26 and len({one.SeriesInstanceUID for one in slices}) == 1


@pytest.mark.parametrize("ending", ENDINGS)
def test_they_carry_their_protocol_and_are_replaced_only_if_asked(scan, tmp_path, ending):
    summary = ta.reconstruct_volume(scan, path := tmp_path / f"a.{ending}", method="fbp", filter="hann")
    assert str(ta.Protocol.read(path)) == str(summary.protocol)
    with pytest.raises(FileExistsError):
        written(scan, path)
    assert by_itk(written(scan, path, overwrite=True, region="2:9,:,:")).GetSize() == (32, 32, 7)


@pytest.mark.parametrize(("ending", "bits"), [*((one, None) for one in ENDINGS), ("nii", 16), ("nii", 8), ("dcm", 16)])
def test_hounsfield_units(scan, tmp_path, ending, bits):
    values = SimpleITK.GetArrayFromImage(by_itk(written(scan, tmp_path / f"a.{ending}", water=2, bits=bits)))
    assert [np.median(values), values[12, 7, 15], values[12, 15, 23]] == pytest.approx([-1000, 0, -500], abs=60)


@pytest.mark.parametrize("ending", ["npy", "tif", "zarr"])
def test_hounsfield_units_where_slabs_would_go_in_place(scan, tmp_path, ending):
    read = {"npy": np.load, "tif": tifffile.imread, "zarr": lambda path: zarr.open_array(path)[:]}[ending]
    plain, scaled = (read(written(scan, tmp_path / f"{water}.{ending}", water=water)) for water in (None, 2))
    assert np.allclose(scaled, 500 * (plain - 2), atol=1e-3)


def test_dicom_clips_only_to_a_window_that_was_asked_for(scan, tmp_path):
    def top(name, **options):
        return SimpleITK.GetArrayFromImage(by_itk(written(scan, tmp_path / name, water=2, **options))).max()

    assert top("a.dcm") > 400 and top("b.dcm", window=(-100, 300)) == pytest.approx(300)
    assert ["window" in ta.Protocol.read(tmp_path / name).settings for name in ("a.dcm", "b.dcm")] == [False, True]


def test_older_formats_follow_the_unit(scan, tmp_path):
    with mrcfile.open(written(scan, tmp_path / "a.mrc")) as file:
        assert file.voxel_size.tolist() == pytest.approx([1.5e6] * 3)
    with tifffile.TiffFile(written(scan, tmp_path / "a.tif")) as file:
        assert (file.imagej_metadata["spacing"], 1 / file.pages[0].resolution[0]) == pytest.approx([0.015] * 2)
    [pyramid] = zarr.open_group(written(scan, tmp_path / "a.ome.zarr")).attrs["multiscales"]
    assert pyramid["axes"][0]["unit"] == "micrometer"
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == pytest.approx([150] * 3)


def test_a_file_s_lengths_are_converted_to_the_unit(tmp_path):
    path = scanners.nikon(tmp_path / "scan", 0.03 * balls.scan(balls.cone()), 6, 5.97, 11.94, 0.2)
    in_mm, in_um = (ta.load(path, phase=1e6, **own) for own in ({}, {"unit": "um", "source_origin": 5970}))
    assert (in_um.length_unit, in_um.geometry.pixel_size) == ("um", pytest.approx(100))
    assert np.allclose(
        *(scale * ta.reconstruct(one, method="fbp").x for scale, one in ((1, in_mm), (1e3, in_um))), atol=1e-3
    )


def test_a_stack_a_sinogram_and_a_step(tmp_path):
    geometry = ta.ParallelBeam(np.linspace(0, np.pi, 30, endpoint=False), 24)
    np.save(tmp_path / "a.npy", geometry.project(np.stack([ta.phantoms.smooth(24)] * 7)))
    scan = ta.load(tmp_path / "a.npy", angles=geometry.angles, pixel_size=3.4, unit="nm", corrections=False)
    for ending in ENDINGS:
        image = by_itk(written(scan.select(slices=slice(1, None, 2)), tmp_path / f"a.{ending}"))
        assert np.array(image.GetSpacing()) * 1e6 == pytest.approx([3.4, 3.4, 6.8], rel=1e-4)
        assert np.array(image.GetOrigin()) * 1e6 == pytest.approx(3.4 * np.array([-11.5, 11.5, 2]), rel=1e-4)
        assert by_itk(written(scan.select(slices=2), tmp_path / f"b.{ending}")).GetSize() == (24, 24, 1)
    with pytest.raises(ValueError, match="even, rising steps"):
        written(scan.select(slices=[0, 1, 5]), tmp_path / "c.nii")


def test_what_viewers_will_get_wrong_is_said_before_the_run(scan, tmp_path, monkeypatch):
    with pytest.raises(UserWarning, match="unit of the lengths is not known"):
        written(ta.Scan(scan.sinogram, scan.geometry), tmp_path / "a.nii")
    monkeypatch.setattr(tiff, "MOST_BYTES", 32 * 32 * 26 * 3)
    with pytest.raises(UserWarning, match="plain ImageJ"):
        written(scan, tmp_path / "a.tif")
    with pytest.raises(ValueError, match="16 bits"):
        written(scan, tmp_path / "a.dcm", bits=8)
    assert not any(tmp_path.iterdir()) and written(scan, tmp_path / "a.tif", bits=16).exists()
    np.save(tmp_path / "a.npy", scan.sinogram[:, 12])
    with pytest.raises(UserWarning, match="--unit will do nothing"):
        ta.load(tmp_path / "a.npy", angles=CONE.angles, unit="mm", corrections=False)
