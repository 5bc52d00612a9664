"""What viewers open, and the reports."""

import json
import re
import subprocess
import sys
from urllib.parse import unquote

import balls
import h5py
import mrcfile
import numpy as np
import pytest
import scanners
import tifffile
import zarr
from browser import seen_in
from PIL import Image

import twinart as ta


@pytest.fixture(scope="module")
def cone(tmp_path_factory):
    """A scan with voxels of 0.1 mm, and its volume."""
    geometry = balls.cone(32, rows=21, detector_spacing=0.2, source_origin=6, source_detector=12)
    scan = ta.load(
        scanners.nikon(tmp_path_factory.mktemp("cone") / "scan", 0.5 * balls.scan(geometry), 6, 6, 12, 0.2), size=32
    )
    return scan, ta.reconstruct(scan, method="fbp").x


def written(cone, path, **options):
    return ta.reconstruct_volume(cone[0], path, **{"method": "fbp"} | options).path


def test_imagej_gets_the_depth(cone, tmp_path):
    with tifffile.TiffFile(written(cone, tmp_path / "a.tif")) as file:
        page, described = file.pages[0], file.imagej_metadata
        assert (described["unit"], described["slices"]) == ("cm", 21)
        assert (described["spacing"], *(1 / np.array(page.resolution))) == pytest.approx([0.01] * 3)
        assert file.shaped_metadata[0]["pixel_size"] == pytest.approx(0.1) == json.loads(page.description)["pixel_size"]
        assert np.array_equal(file.asarray(), cone[1]) and file.series[0].dataoffset is not None


@pytest.mark.parametrize("bits", [None, 8, 16])
def test_mrc(cone, tmp_path, bits):
    path = written(cone, tmp_path / "a.mrc", bits=bits)
    assert mrcfile.validate(path)
    with mrcfile.open(path) as file:
        assert file.voxel_size.tolist() == pytest.approx([1e6] * 3)
        assert np.corrcoef(file.data.ravel(), cone[1].ravel())[0, 1] > 0.999
        assert any(label.startswith("window") for label in file.get_labels()) == bool(bits)


def test_ome_zarr(cone, tmp_path):
    reader, io = (pytest.importorskip(f"ome_zarr.{name}") for name in ("reader", "io"))
    image = next(iter(reader.Reader(io.parse_url(written(cone, tmp_path / "a.ome.zarr")))()))
    assert [(axis["name"], axis["unit"]) for axis in image.metadata["axes"]] == [(name, "millimeter") for name in "zyx"]
    assert np.allclose([own[0]["scale"] for own in image.metadata["coordinateTransformations"]], [[0.1] * 3, [0.2] * 3])
    assert np.array_equal(np.asarray(image.data[0]), cone[1]) and image.data[1].shape == (11, 16, 16)
    assert np.allclose(image.data[1][:10], cone[1][:20].reshape(10, 2, 16, 2, 16, 2).mean(axis=(1, 3, 5)), atol=1e-6)
    written(cone, tmp_path / "a.ome.zarr", overwrite=True, bits=8)
    assert zarr.open_group(tmp_path / "a.ome.zarr")["1"].dtype == np.uint8


def test_a_folder_of_slices(cone, tmp_path):
    folder = written(cone, f"{tmp_path}/v1.2/")
    assert np.array_equal(tifffile.imread(sorted(folder.iterdir())), cone[1])
    written(cone, f"{folder}/", overwrite=True, region="3:5,:,:")
    assert [path.name for path in sorted(folder.iterdir())] == ["slice_00003.tif", "slice_00004.tif"]
    (folder / "notes.txt").touch()
    with pytest.raises(IsADirectoryError, match="other files"):
        written(cone, f"{folder}/", overwrite=True)


@pytest.mark.parametrize("bits", [8, 16])
def test_bits_record_their_window(cone, tmp_path, bits):
    array = zarr.open_array(written(cone, tmp_path / "a.zarr", bits=bits))
    (low, high), top = array.attrs["window"], 2**bits - 1
    assert array.dtype == f"uint{bits}" and np.mean((cone[1] < low) | (cone[1] > high)) < 1e-3
    assert np.abs(low + array[:] / top * (high - low) - np.clip(cone[1], low, high)).max() < 0.51 * (high - low) / top
    assert tifffile.imread(written(cone, tmp_path / "a.tif", bits=bits, window=(0, 0.1))).max() == top


def test_a_region(cone, tmp_path):
    with h5py.File(written(cone, tmp_path / "a.h5", region=np.s_[4:9, 2:-2, 10:])) as file:
        assert np.allclose(file["reconstruction"], cone[1][4:9, 2:-2, 10:], atol=1e-5)
        assert json.loads(file["reconstruction"].attrs["region"]) == [[2, 30], [10, 32]]
    for wrong, cause in (
        ({"region": "1:2"}, "region"),
        ({"region": "0:40,:,:"}, "within"),
        ({"bits": 12}, "8 or 16"),
        ({"window": (0, 1)}, "goes with"),
    ):
        with pytest.raises(ValueError, match=cause):
            written(cone, tmp_path / "b.tif", **wrong)


@pytest.mark.parametrize("method", ["auto", "twin", "fbp"])
def test_the_report_is_about_the_method(cone, tmp_path, method):
    page = (
        written(cone, tmp_path / "a.tif", method=method, report=tmp_path / "a.html")
        .with_suffix(".html")
        .read_text("utf-8")
    )
    captions = " ".join(re.findall("<figcaption>(.*?)<", page))
    assert captions.count("cut through") == 2 and "uncertainty" in captions and "data less projection" in captions
    assert ("tuning" in captions, "twins" in captions) == (method == "auto", method == "twin")
    assert "Estimated error" in page and not re.search(r'(src|href)="(?!data:)', page)


def test_the_picture(cone, tmp_path):
    written(cone, tmp_path / "$x^{$.zarr", report=tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as picture:
        assert np.std(picture) > 10


def test_the_page_opens_with_the_facts_and_switches_fbp_in(tmp_path):
    path = scanners.nikon(tmp_path / "scan", 0.03 * balls.scan(balls.cone()), 6, 5.97, 11.94, 0.2)
    ta.reconstruct_volume(path, tmp_path / "a.tif", method="twin", report=tmp_path / "a.html")
    script = """
        const shown = () => [...page.querySelectorAll('#middle img')].filter(i => i.offsetWidth).length;
        const before = shown(), bar = page.querySelector('.bar');
        page.querySelector('button').click();
        const rows = [...page.querySelectorAll('tr')].map(r => [...r.cells].map(c => escape(c.textContent)));
        const facts = Object.fromEntries(rows);
        const seen = [facts, before, shown(), escape(bar.textContent), bar.offsetWidth / bar.parentNode.offsetWidth];"""
    facts, *counts, label, share = seen_in(tmp_path / "a.html", script)
    facts = {unquote(name): unquote(fact, "latin-1") for name, fact in facts.items()}
    assert list(facts) == ["Input", "Volume", "Voxel", "Geometry", "Method", "Estimated error"]
    assert (facts["Volume"], facts["Voxel"], facts["Method"]) == ("32 × 32 × 32", "0.1 mm", "twin")
    assert counts == [1, 2] and unquote(label, "latin-1") == "500 µm" and share == pytest.approx(5 / 32, abs=0.01)
    text = (tmp_path / "a.html").read_text("utf-8")
    assert "Flats: none were taken" in text and "there are flats" not in text and "1 flat" not in text


def test_the_page_in_a_browser(cone, tmp_path):
    name = "<img src=x onerror=document.title=1>&amp;.tif"
    written(cone, tmp_path / name, report=tmp_path / "a.html")
    script = """
        const slider = page.querySelector('input');
        const shown = () => [...page.querySelectorAll('#slices img')].filter(i => i.offsetWidth).map(i => i.alt);
        const before = shown();
        slider.value = 2;
        slider.dispatchEvent(new Event('input'));
        const broken = [...page.images].filter(i => !i.naturalWidth).length;
        const seen = [page.title, page.querySelector('h1').textContent, before, shown(), broken];"""
    seen = seen_in(tmp_path / "a.html", script)
    assert seen == [name, name, ["slice 10"], ["slice 2"], 0]


def test_a_single_slice_has_each_tag_once(cone, tmp_path):
    with tifffile.TiffFile(written(cone, tmp_path / "a.tif", region="3:4,:,:")) as file:
        codes = [tag.code for tag in file.pages[0].tags]
        assert codes == sorted(set(codes)) and json.loads(file.pages[0].description)["first_slice"] == 3


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files as Linux does")
@pytest.mark.parametrize("ending", ["zarr", "tif", "h5", "mrc", "npy"])
def test_a_write_error_is_named_and_the_run_can_go_on(tmp_path, ending):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((20, 3, 96)))
    words = ["reconstruct", "a.npy", "--angles", "0:180", "--no-corrections", "--method", "fbp", "-o", f"b.{ending}"]
    limit = "import resource as r, sys; from twinart._cli import main; r.setrlimit(r.RLIMIT_FSIZE, (9000, 9000))"
    failed = subprocess.run(
        [sys.executable, "-B", "-c", f"{limit}; sys.exit(main())", *words], cwd=tmp_path, capture_output=True, text=True
    )
    assert failed.returncode == 1 and f"cannot write b.{ending}: the " in failed.stderr, failed.stderr
    subprocess.run([sys.executable, "-m", "twinart", *words, "--resume"], cwd=tmp_path, check=True, capture_output=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.npy", f"b.{ending}"]
