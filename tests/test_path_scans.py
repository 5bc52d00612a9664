"""Helices, laminography, curved detectors and vectors, from files and to files."""

import balls
import numpy as np
import pytest
import scanners
from helpers import assert_close, error
from PIL import Image
from test_paths import leaning, named

import twinart as ta
from twinart._prepare.pipeline import Pipeline

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def saved(tmp_path, geometry, own, noise=0.01, scale=0.03):
    b = ta.noise.gaussian(scale * balls.along_vectors(geometry, own), noise)
    return balls.save(tmp_path / "scan.npz", geometry, b)


@pytest.mark.parametrize("name", ["helix", "curved helix", "tilt", "curved"])
def test_the_centre_is_found(tmp_path, name):
    geometry, own = named(name, 48, 3)
    geometry = geometry.replace(center=geometry.center + 2.3)
    flags = {key: getattr(geometry, key) for key in ("rise", "tilt", "curved")}
    scan = ta.load(saved(tmp_path, geometry, own), beam="cone", **flags)
    assert scan.geometry.center == pytest.approx(geometry.center, abs=0.15)
    assert {key: getattr(scan.geometry, key) for key in flags} == flags


def test_a_board_that_is_wider_than_the_view(tmp_path):
    geometry = named("tilt", 48, 3)[0].replace(center=23.6)
    own = [(3 * x, 3 * y, *rest) for x, y, *rest in balls.board(48, 90)]
    scan = ta.load(saved(tmp_path, geometry, own), tilt=np.pi / 6, volume=(12, 48, 48))
    result, truth = ta.reconstruct(scan, method="tv", weight=0.1), 0.03 * balls.voxels((12, 48, 48), own)
    assert scan.geometry.center == pytest.approx(23.6, abs=0.2) and "grid is widened" in result.notes[0]
    assert error(result.x[:, 8:40, 8:40], truth[:, 8:40, 8:40]) < 0.25


@pytest.mark.parametrize(("name", "flag"), [("helix", "rise"), ("tilt", "tilt")])
def test_a_wrong_sign_is_a_warning(tmp_path, name, flag):
    geometry, own = named(name)
    with pytest.warns(UserWarning) as caught:
        ta.load(saved(tmp_path, geometry, own), **{flag: -getattr(geometry, flag)})
    assert any(f"negate --{flag}" in str(one.message) for one in caught)


def test_wrong_vectors_fail_the_fit_check():
    geometry, own = named("helix vectors")
    with pytest.warns(UserWarning, match="does not explain the data.*info --report"):
        ta.reconstruct(
            balls.along_vectors(geometry, own), geometry.replace(vectors=geometry.vectors * np.repeat([1, 1, 1, -1], 3))
        )


@pytest.mark.parametrize(
    ("vendor", "line", "sense", "sign"),
    [
        (scanners.nikon, "ObjectTilt=30", -1, 1),
        (scanners.nikon, "ObjectTilt=30", 1, -1),
        (scanners.waygate, "Tilt=-30", 1, 1),
    ],
)
def test_a_scanners_tilt_gets_its_signs_from_the_data(tmp_path, vendor, line, sense, sign):
    geometry, own = named("tilt", 40, 4)
    geometry = geometry.replace(angles=sense * geometry.angles, tilt=sign * geometry.tilt)
    path = vendor(
        tmp_path / "scan",
        0.03 * balls.along_vectors(geometry, own),
        4,
        geometry.source_origin,
        geometry.source_detector,
        2,
    )
    head, _, rest = path.read_text().partition("\n")
    path.write_text(f"{head}\n{line}\n{rest}")
    with pytest.warns(UserWarning, match="smears the object"):
        found = ta.load(path).geometry
    assert found.tilt == pytest.approx(geometry.tilt) and found.angles == pytest.approx(geometry.angles)


@pytest.mark.parametrize("name", ["parallel tilt vectors", "parallel helix vectors"])
def test_a_parallel_beam_becomes_vectors(tmp_path, name):
    geometry, own = named(name)
    vectors = geometry.vectors * np.repeat([1, 1 + ("helix" in name), 1, 1], 3)
    vectors[:, 2] *= "tilt" in name
    geometry = geometry.replace(vectors=vectors)
    np.savez(tmp_path / "scan.npz", sinogram=balls.along_vectors(geometry, own), angles=geometry.angles)
    path = {"tilt": np.pi / 6} if "tilt" in name else {"rise": 32 / 5}
    scan = ta.load(tmp_path / "scan.npz", volume=geometry.image_shape, **path)
    truth = balls.voxels(geometry.image_shape, own)
    assert isinstance(scan.geometry, ta.VectorBeam) and scan.geometry.parallel
    assert error(scan.geometry.project(truth), geometry.project(truth)) < 0.02


@pytest.mark.parametrize(("ending", "binning"), [("txt", 1), ("npy", 2)])
def test_vectors_from_a_file(cli, tmp_path, ending, binning):
    geometry, own = named("vectors")
    geometry = geometry.replace(vectors=leaning(geometry.vectors))
    np.save("scan.npy", balls.along_vectors(geometry, own))
    (np.save if ending == "npy" else np.savetxt)(f"vectors.{ending}", geometry.vectors)
    flags = ["scan.npy", "--vectors", f"vectors.{ending}", "--volume", "32,32,32", "--pixel-size", 1, "--bin", binning]
    cli("reconstruct", *flags, "--method", "tv", "--weight", 1, "-o", "out.npy", "--report", "out.html")
    assert error(np.load("out.npy"), balls.voxels((32, 32, 32), own)) < 0.12 * binning
    assert "Wrote path.png" in cli("info", *flags, "--report", "path.png")
    assert np.asarray(Image.open("path.png")).std() > 10
    with pytest.raises(ta.ScanError, match="view 57 has no vectors"):
        ta.load("scan.npy", vectors=geometry.vectors[:57])
    assert "--center cannot go with --vectors" in cli("info", *flags, "--center", 3, fails=True)


def test_a_text_of_vectors_may_be_headed_and_names_a_bad_view(tmp_path):
    geometry, own = named("vectors", 16, 30)
    np.save(scan := tmp_path / "scan.npy", balls.along_vectors(geometry, own))
    headings, vectors = [name + axis for name in ("src", "d", "u", "v") for axis in "XYZ"], geometry.vectors.copy()
    np.savetxt(text := tmp_path / "v.csv", vectors[:, ::-1], delimiter=",", header=",".join(headings[::-1]))
    assert_close(ta.load(scan, vectors=text).geometry.vectors, vectors)
    vectors[7, 0] = np.nan
    np.savetxt(text, vectors, header="12 numbers each")
    with pytest.raises(ta.ScanError, match=r"view 7: .*not finite"):
        ta.load(scan, vectors=text)


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    geometry = balls.cone(20, np.arange(0, 16 * 360, 12), 10, detectors=24, rows=8, rise=6.0)
    rng = np.random.default_rng(0)
    own = [(*rng.uniform(-4, 4, 2), z, rng.uniform(3, 5), 1) for z in range(-44, 45, 8)]
    path = saved(tmp_path_factory.mktemp("long"), geometry, own)
    return ta.load(path, rise=6.0, size=20, center=11.5), 0.03 * balls.voxels(geometry.image_shape, own)


@pytest.mark.parametrize("method", ["fbp", "tv"])
def test_a_long_helix_goes_in_parts_that_read_their_own_views(long, tmp_path, monkeypatch, method):
    (scan, truth), counts, read = long, [], Pipeline.read
    options = {"method": method} | ({"weight": 0.03} if method == "tv" else {})

    def stop(done, total):
        if done:
            raise KeyboardInterrupt
        monkeypatch.setattr(Pipeline, "read", lambda self, *more: counts.append(self.shape[0]) or read(self, *more))

    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, tmp_path / "out.npy", progress=stop, **options)
    assert 0 < max(counts) < 0.6 * scan.shape[0]
    summary = ta.reconstruct_volume(scan, tmp_path / "out.npy", resume=True, report=tmp_path / "report.png", **options)
    found = np.load(tmp_path / "out.npy")
    assert summary.resumed and "from the views that see it" in summary.notes[-2]
    assert np.array_equal(found, ta.reconstruct(scan, **options).x) and error(found, truth) < 0.2
    assert_close(ta.reconstruct(scan.select(slices=slice(50, 53)), **options).x / 0.03, found[50:53] / 0.03, 0.1)


@pytest.mark.parametrize("name", ["curved helix", "tilt", "helix vectors"])
def test_on_a_cluster(tmp_path, name):
    distributed = pytest.importorskip("distributed")
    geometry, own = named(name, 24, 12)
    scan, options = ta.Scan(balls.along_vectors(geometry, own), geometry), {"method": "tv", "weight": 1}
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        ta.reconstruct_volume(scan, tmp_path / "out.zarr", client=client, **options)
    assert np.array_equal(pytest.importorskip("zarr").open(tmp_path / "out.zarr")[:], ta.reconstruct(scan, **options).x)


def test_a_run_does_not_resume_on_another_path(long, tmp_path):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    flat = ta.Scan(long[0].sinogram, long[0].geometry)
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(flat, tmp_path / "out.npy", method="fbp", progress=stop)
    with pytest.raises(ValueError, match="cannot resume"):
        ta.reconstruct_volume(
            ta.Scan(flat.sinogram, flat.geometry.replace(curved=True)), tmp_path / "out.npy", method="fbp", resume=True
        )
