"""Stacks: the kernel for many slices, the prior across them, and reading that keeps up."""

import json
import pickle

import h5py
import numpy as np
import pytest
import tifffile
from helpers import as_counts, error, simulate, write_exchange

import twinart as ta

#: Wide enough for the kernel of stacks.
SIZE = 136


def beam(fan=False, size=SIZE, views=96):
    if fan:
        return ta.FanBeam(
            np.arange(views) * 2 * np.pi / views, size * 3 // 2, 2 * size, 4 * size, size, 0.3 + size * 0.75, 2
        )
    return ta.ParallelBeam(np.arange(views) * np.pi / views, size * 3 // 2, size)


def spheres(size, slices):
    """A volume, and its noisy scan from a grid that is twice as fine."""
    rng, geometry = np.random.default_rng(0), beam(size=size, views=40)
    z, y, x = np.meshgrid(np.arange(slices), *[(np.arange(2 * size) - size + 0.5) / 2] * 2, indexing="ij")
    fine = np.zeros(z.shape, np.float32)
    for _ in range(slices):
        (a, b), c = rng.uniform(-0.28, 0.28, 2) * size, rng.uniform(0, slices)
        fine[(x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < (rng.uniform(0.07, 0.18) * size) ** 2] = rng.uniform(0.5, 1)
    b = ta.noise.gaussian(geometry.replace(size=2 * size, pixel_size=0.5).project(fine), 0.08)
    return fine.reshape(slices, size, 2, size, 2).mean(axis=(2, 4)), b, geometry


@pytest.mark.parametrize("fan", [False, True])
@pytest.mark.parametrize(
    ("method", "options", "tolerance"),
    [("fbp", {}, 1e-4), ("sirt", {"iterations": 5}, 1e-4), ("tv", {"weight": 3}, 0.02)],
)
def test_a_slice_of_a_stack_is_the_lone_one(fan, method, options, tolerance):
    geometry = beam(fan)
    b = ta.noise.gaussian(geometry.project(np.stack([ta.phantoms.grains(SIZE, seed) for seed in range(6)])), 0.01)
    whole = ta.reconstruct(b, geometry, method, pad=False, threads=2, **options).x
    assert np.array_equal(whole[3], ta.reconstruct(b[:, 3], geometry, method, pad=False, threads=1, **options).x)
    # Double precision has the kernel of single slices.
    assert error(whole[3], ta.reconstruct(b[:, 3], geometry, method, pad=False, dtype="f8", **options).x) < tolerance


@pytest.mark.parametrize(
    ("detectors", "center", "pitch"), [(136, None, 1), (100, 40.3, 0.8), (90, None, 2), (300, None, 0.6)]
)
def test_fbp_of_a_stack_has_any_detector(detectors, center, pitch):
    geometry = ta.ParallelBeam(np.float32(np.arange(60) * np.pi / 60), detectors, SIZE, center, pitch, 1)
    b = np.random.default_rng(0).random((60, 5, detectors))
    single, double = (ta.reconstruct(b, geometry, "fbp", pad=False, dtype=dtype).x for dtype in ("f4", "f8"))
    assert error(single, double) < 1e-4
    assert np.array_equal(single[2], ta.reconstruct(b[:, 2], geometry, "fbp", pad=False).x)


def test_the_width_of_the_vectors_changes_no_bit(monkeypatch):
    if ta.simd_level() not in ("avx2", "avx512"):
        pytest.skip("only these levels have two widths")
    stacks = [(np.random.default_rng(0).random((96, 17, 204)), beam(fan)) for fan in (False, True)]

    def images():
        return [ta.reconstruct(*stack, name, iterations=2, pad=False).x for stack in stacks for name in ("sirt", "fbp")]

    widest = images()
    monkeypatch.setenv("TWINART_SIMD", "avx2")
    assert np.array_equal(images(), widest)


def test_filters_trade_noise_for_sharpness():
    geometry, image = beam(), ta.phantoms.shepplogan(SIZE)
    noise, clean = np.random.default_rng(0).standard_normal((96, geometry.detectors)), geometry.project(image)

    def fbp(b):
        return [
            ta.reconstruct(b, geometry, "fbp", pad=False, filter=name).x for name in ("ramp", "shepp-logan", "hann")
        ]

    assert np.all(np.diff([np.std(x) for x in fbp(noise)]) < 0)
    assert [x[40:96, 40:96].mean() for x in fbp(clean)] == pytest.approx([image[40:96, 40:96].mean()] * 3, rel=0.02)
    with pytest.raises(ValueError, match="filter belongs to method='fbp'"):
        ta.reconstruct(clean, geometry, "tv", filter="hann")


def test_auto_couples_the_slices_of_an_object():
    truth, b, geometry = spheres(64, 16)
    found = ta.reconstruct(b, geometry)
    assert found.method in ("tv3d", "learned") and any("across slices" in note for note in found.notes)
    assert error(found.x, truth) < 0.95 * error(ta.reconstruct(b, geometry, "tv").x, truth)


def test_auto_leaves_unrelated_images_apart():
    geometry = beam(size=64, views=40)
    b = ta.noise.gaussian(geometry.project(np.stack([ta.phantoms.grains(64, seed) for seed in range(8)])), 0.02)
    assert ta.reconstruct(b, geometry).method == "tv"


def test_parts_leave_no_seam_and_resume(tmp_path):
    truth, b, geometry = spheres(64, 32)
    scan, options = ta.Scan(b, geometry), {"method": "tv3d", "weight": 10, "pad": False}
    whole, parts = ta.reconstruct(scan, **options), ta.reconstruct(scan, memory="6M", **options)
    assert "parts of" in " ".join(parts.notes) and "parts of" not in " ".join(whole.notes)
    assert max(error(part, one) for part, one in zip(parts.x, whole.x, strict=True)) < 0.02
    assert error(parts.x, truth) < 1.01 * error(whole.x, truth)

    def interrupt(done, total):
        if done > total / 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, tmp_path / "x.npy", memory="6M", progress=interrupt, **options)
    assert json.loads((tmp_path / "x.npy.partial/run.json").read_text())["plan"]["overlap"] > 0
    ta.reconstruct_volume(scan, tmp_path / "x.npy", memory="6M", resume=True, threads=1, **options)
    assert np.array_equal(np.load(tmp_path / "x.npy"), parts.x)
    with pytest.raises(ValueError, match="raise --memory"):
        ta.reconstruct(scan, memory="100k", **options)


@pytest.mark.parametrize("kind", ["h5", "tif"])
def test_compressed_frames_are_read_once_for_all_slabs(tmp_path, monkeypatch, kind):
    degrees, _, sinogram = simulate(slices=24)
    if kind == "h5":
        path = write_exchange(tmp_path / "a.h5", degrees, *as_counts(sinogram), compression="gzip", chunks=(1, 24, 48))
        scan, reader, name = ta.load(path), h5py.Dataset, "__getitem__"
    else:
        tifffile.imwrite(tmp_path / "a.tif", sinogram, compression="zlib", photometric="minisblack")
        scan, reader, name = ta.load(tmp_path / "a.tif", angles=np.radians(degrees)), tifffile.TiffFile, "__init__"
    reads, original = [], getattr(reader, name)

    def counted(self, *given, **named):
        reads.extend([1] * (kind == "tif" or bool(self.compression)))
        return original(self, *given, **named)

    monkeypatch.setattr(reader, name, counted)
    counts = []
    for slab in (2, 24):
        reads.clear()
        ta.reconstruct_volume(scan, tmp_path / f"{slab}.npy", method="fbp", slab=slab)
        counts.append(len(reads))
    assert counts == [0, 0]
    # A scan that was sent to another process has to decode its frames again, and does so once.
    sent = pickle.loads(pickle.dumps(scan))
    for slab in (2, 24):
        reads.clear()
        ta.reconstruct_volume(sent, tmp_path / f"{slab}.npy", method="fbp", slab=slab, overwrite=True)
        counts.append(len(reads))
    assert counts[2] == counts[3] > 0
    assert np.array_equal(np.load(tmp_path / "2.npy"), ta.reconstruct(scan, method="fbp").x)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["2.npy", "24.npy", f"a.{kind}"]


def test_time_and_memory_are_forecast(cli, tmp_path):
    degrees, _, sinogram = simulate()
    path = write_exchange(tmp_path / "a.h5", degrees, *as_counts(sinogram))
    for words in (["info", path], ["reconstruct", path, "-o", "x.npy"]):
        assert "GB of memory" in cli(*words)
