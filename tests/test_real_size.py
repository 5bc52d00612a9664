"""What lets a large scan through: streamed cones, fitted memory, regions, crops, and slabs written in place."""

import errno
import json
import tracemalloc

import balls
import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from defects import Beamline, quietly, said, specimen
from helpers import error, write_exchange
from scipy import ndimage

import twinart as ta
from twinart._io.writers import metadata
from twinart._operators import as_operator
from twinart._plan import outline, parts
from twinart._plan.forecast import forecast
from twinart._plan.options import Options
from twinart._prepare.first_steps import FirstSteps
from twinart._run import report
from twinart._run.job import Job
from twinart._scan.scan import sinograms_of
from twinart._solvers import restoration
from twinart._solvers.row_blocks import RowBlocks
from twinart._support import files, memory
from twinart._support.parallel import in_parallel

CONE = balls.cone(64, np.arange(0, 360, 2.5))
TRUTH, CLEAN = balls.volume(CONE), balls.scan(CONE)
NOISY = np.float32(ta.noise.gaussian(CLEAN, 0.05))


def stop(done, total):
    if done:
        raise KeyboardInterrupt


@pytest.fixture
def blocks(monkeypatch):
    """The heights of the blocks of rows that were streamed."""
    heights, plain = [], RowBlocks.__iter__
    monkeypatch.setattr(RowBlocks, "__iter__", lambda self: heights.append(self.height) or plain(self))
    return heights


@pytest.fixture
def always_large(monkeypatch):
    monkeypatch.setattr(outline, "_SMALL", 0)


@pytest.mark.parametrize("geometry", [CONE, ta.FanBeam(np.radians(np.arange(0, 360, 0.5)), 70, 150, 200, 64, 36.3)])
def test_the_tiles_project_as_the_exact_projector_does(geometry):
    fast, images = as_operator(geometry).fast, np.float32(ndimage.gaussian_filter(TRUTH, 1))
    exact = fast.project(images, 1)
    assert error(fast.tiles.project_rows(images, range(64), 2), exact) < 0.01
    assert error(fast.tiles.project_rows(images, range(20, 27), 1), exact[:, 20:27]) < 0.01


@pytest.mark.parametrize(("method", "curved"), [("fast-fbp", False), ("fast-fbp", True), ("fbp", False)])
def test_streamed_rows_give_the_same_back_projection(blocks, method, curved):
    cone = CONE.replace(curved=curved)
    whole = ta.reconstruct(NOISY, cone, method)
    assert not blocks
    assert error(ta.reconstruct(NOISY, cone, method, memory="2500k").x, whole.x) < 1e-4 and max(blocks) < 8


@pytest.mark.parametrize("method", ["auto", "learned", "fast-tv"])
def test_a_streamed_prior_is_as_good_and_resumes_to_the_same_bits(blocks, always_large, tmp_path, method):
    scan, options = ta.Scan(NOISY, CONE), {"method": method, "memory": "3500k"}
    whole, streamed = ta.reconstruct(scan, method=method), ta.reconstruct(scan, threads=1, **options)
    # Parts keep FDK's broad shading, which the whole mends.
    parted, at_once = (own - ndimage.gaussian_filter(own, (0, 3, 3)) for own in (streamed.x - TRUTH, whole.x - TRUTH))
    assert blocks and said(streamed.notes, "parts") and np.linalg.norm(parted) < 1.05 * np.linalg.norm(at_once)
    assert error(streamed.x, TRUTH) < 1.1 * error(whole.x, TRUTH)
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, tmp_path / "a.npy", progress=stop, **options)
    again = ta.reconstruct_volume(scan, tmp_path / "a.npy", resume=True, report=tmp_path / "a.png", **options)
    assert again.resumed and np.array_equal(np.load(tmp_path / "a.npy"), streamed.x)
    assert 0.2 < again.error / error(streamed.x, TRUTH) < 3


@pytest.mark.parametrize("method", ["auto", "learned"])
def test_parts_leave_no_step_where_fdk_smears_a_flat_end(always_large, method):
    cone = ta.ConeBeam(np.radians(np.arange(0, 360, 3)), 64, 64, 128, 256, detector_spacing=2)
    places = np.arange(64) - 31.5
    disc = (np.hypot(places[:, None], places) < 26) & (np.abs(places[:, None, None]) < 21)
    data = np.float32(ta.noise.gaussian(cone.project(np.float32(disc)), 0.01))
    parted, plain = ta.reconstruct(data, cone, method, memory="1500k"), ta.reconstruct(data, cone, "fast-fbp")
    shading = (parted.x - plain.x)[6:-6, 22:42, 22:42].mean(axis=(1, 2))
    assert said(parted.notes, "parts") and np.abs(np.diff(shading)).max() < 0.015


def test_auto_leaves_the_sweeps_where_they_do_not_fit(blocks):
    result = ta.reconstruct(NOISY, CONE, memory="3500k")
    assert blocks and error(result.x, TRUTH) < 0.7 * error(ta.reconstruct(NOISY, CONE, "fbp").x, TRUTH)
    with pytest.warns(UserWarning, match="more than --memory leaves them; fast-tv and fast-fbp read a few rows"):
        ta.reconstruct(NOISY, CONE, "sirt", iterations=1, memory="3500k")


def test_gaps_in_streamed_rows_are_left_out(blocks):
    missing = np.zeros(NOISY.shape, bool)
    missing[40:60, :, 28:34] = True
    scan = ta.Scan(np.ma.array(NOISY + 1e3 * missing, mask=missing), CONE)
    sound = ta.reconstruct(NOISY, CONE, "fast-tv", weight=20)
    assert error(ta.reconstruct(scan, method="fast-tv", weight=20, memory="3500k").x, sound.x) < 0.05 and blocks


def test_a_streamed_cone_keeps_to_its_memory(tmp_path):
    cone = balls.cone(96, np.arange(0, 360, 0.5))
    scan = ta.load(balls.save(tmp_path / "a.npz", cone, np.float32(balls.scan(cone))), beam="cone", corrections=False)
    tracemalloc.start()
    ta.reconstruct_volume(scan, tmp_path / "a.npy", method="fast-fbp", memory="8M")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16e6 < 4 * 720 * 96**2


def test_gridding_takes_thin_slabs_of_a_large_scan():
    def height(detectors, method):
        beam = ta.ParallelBeam(np.radians(np.arange(0, 180, 0.125)), detectors)
        scan = sinograms_of(ta.Scan(np.broadcast_to(np.float32(1), (1440, 40, detectors)), beam))
        return parts.slab_height(outline.outline(scan, Options(method=method)), scan, 2)

    assert (height(2048, "fast-fbp"), height(256, "fast-fbp"), height(1024, "fbp")) == (8, 32, 32)


@pytest.mark.parametrize("options", [{}, {"region": "2:7,:,:"}])
def test_the_first_slab_is_read_while_tuning_and_changes_no_bit(always_large, monkeypatch, tmp_path, options):
    beam, rng = ta.ParallelBeam(np.radians(np.arange(180)), 64), np.random.default_rng(0)
    np.save(
        tmp_path / "a.npy",
        beam.project(np.float32([ta.phantoms.make("grains", 64, 0)] * 12)) + rng.normal(0, 2, (180, 12, 64)),
    )
    scan, reads, plain = quietly(tmp_path / "a.npy", angles=beam.angles), [], Job.read
    monkeypatch.setattr(Job, "read", lambda job, start, threads: reads.append(threads) or plain(job, start, threads))
    for threads in (1, 2):
        ta.reconstruct_volume(scan, tmp_path / f"{threads}.npy", threads=threads, **options)
    assert reads == [1] and np.array_equal(np.load(tmp_path / "1.npy"), np.load(tmp_path / "2.npy"))


def test_a_slab_is_written_whole_in_several_pieces(monkeypatch, tmp_path):
    monkeypatch.setattr(files, "_PIECE", 1000)
    ta.reconstruct_volume(scan := ta.Scan(NOISY, CONE), tmp_path / "a.tif", method="fast-fbp")
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), ta.reconstruct(scan, method="fast-fbp").x)


@pytest.mark.parametrize("threads", [1, 3])
def test_rows_that_are_shared_among_threads_keep_their_order_and_the_callers_floating_point_rules(threads):
    with np.errstate(divide="raise"):
        assert in_parallel(lambda k: 6 / np.float64(k), [1, 2, 3], threads) == [6, 3, 2]
        with pytest.raises(FloatingPointError):
            in_parallel(lambda k: 6 / np.float64(k), [1, 0, 3], threads)


def test_the_memory_fits_the_machine_unless_it_is_given(monkeypatch):
    monkeypatch.setattr(outline, "free_memory", lambda: 3e9)
    fitted, given = (ta.reconstruct(NOISY, CONE, "fast-fbp", **more) for more in ({}, {"memory": "8G"}))
    assert said(fitted.notes, "Memory: 2000M") and fitted.protocol.settings["memory"] == 2e9
    assert not said(given.notes, "Memory")


def test_what_cannot_fit_is_refused_before_the_tuning(monkeypatch, tmp_path):
    cone = balls.cone(400, np.arange(0, 360, 1.0))
    scan = ta.Scan(np.broadcast_to(np.float32(1), (360, 400, 400)), cone)
    monkeypatch.setattr(memory, "free_memory", lambda: 5e8)
    with pytest.raises(MemoryError, match=r"each part of this cone by tv needs about [\d.]+ GB.*fast-tv.*--bin"):
        ta.reconstruct_volume(scan, tmp_path / "a.tif", method="tv", memory="400M", callback=pytest.fail)


def test_the_forecast_of_a_cone_counts_one_volume_and_its_streamed_parts():
    cone = balls.cone(96, np.arange(0, 360, 0.5))
    scan = sinograms_of(ta.Scan(np.zeros((720, 96, 96), np.float32), cone))
    held, streamed = (forecast(scan, Options.of({"method": "fast-fbp", "memory": size}), 1) for size in ("8G", "8M"))
    assert held.bytes - streamed.bytes > 50e6


@pytest.mark.parametrize("method", ["auto", "learned"])
def test_a_region_of_a_dense_scan_is_solved_alone(always_large, monkeypatch, tmp_path, method):
    truth = ndimage.gaussian_filter(np.stack([ta.phantoms.grains(320)] * 2), (0, 1, 1))
    truth *= np.hypot(*(np.indices((320, 320)) - 159.5)) < 150
    geometry, box = ta.ParallelBeam(np.linspace(0, np.pi, 400, endpoint=False), 320), np.s_[:, 100:140, 170:220]
    scan, sizes, solve = (
        ta.Scan(ta.noise.gaussian(geometry.project(truth), 0.02), geometry),
        [],
        ta._core.image_space_tv,
    )
    whole = ta.reconstruct(scan, method=method)
    monkeypatch.setattr(ta._core, "image_space_tv", lambda *all: sizes.append(all[2][1:]) or solve(*all))
    ta.reconstruct_volume(scan, tmp_path / "a.npy", protocol=whole.protocol, region=box)
    assert sizes == [(136, 146)] and error(np.load(tmp_path / "a.npy"), truth[box]) < 1.1 * error(
        whole.x[box], truth[box]
    )


def test_a_region_of_a_cone_has_its_bits_and_its_origin(tmp_path):
    scan, box = ta.Scan(NOISY, CONE.replace(pixel_size=0.5, size=128, slices=64)), np.s_[10:14, 70:90, 5:30]
    for name in ("a.mrc", "a.ome.zarr"):
        ta.reconstruct_volume(scan, tmp_path / name, method="fast-fbp", region=box)
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert error(file.data, ta.reconstruct(scan, method="fast-fbp").x[box]) < 1e-4
        assert file.header.origin.item() == (2.5, 35, 5)
    levels = zarr.open_group(tmp_path / "a.ome.zarr").attrs["multiscales"][0]["datasets"]
    moves = [level["coordinateTransformations"][1]["translation"] for level in levels]
    assert moves == [[5, 35, 2.5], [5.25, 35.25, 2.75]]


def test_a_crop_is_the_scan_of_a_smaller_detector(tmp_path):
    scan = Beamline.of([specimen(seed=k) for k in range(5)])
    mask, path = np.zeros((5, 96)), scan.save(tmp_path)
    mask[2, 40] = 1
    cropped = quietly(path, crop=np.s_[1:4, 6:-2], mask=mask)
    frames = (one[:, 1:4, 6:-2] for one in (scan.counts, scan.flats, scan.darks))
    smaller = quietly(write_exchange(tmp_path / "small.h5", scan.degrees, *frames), mask=mask[1:4, 6:-2])
    assert np.array_equal(cropped.sinogram, smaller.sinogram) and cropped.geometry == smaller.geometry
    assert cropped.geometry.center == pytest.approx(48.7 - 6, abs=0.2)
    protocol = ta.reconstruct(quietly(path, crop="1:4,6:-2"), method="fbp").protocol
    assert ta.load(path, protocol=protocol).sinogram.shape == (120, 3, 88)
    assert ta.load(path, protocol=protocol, crop=":,2:").geometry.center == pytest.approx(46.7, abs=0.2)
    for wrong, cause in (("1:4", "rows and columns"), ("0:9,:", "detector's 5"), (np.s_[::2, :], "no steps")):
        with pytest.raises(ValueError, match=cause):
            ta.load(path, crop=wrong)


@pytest.mark.parametrize("corrections", [True, False])
def test_a_cropped_cone_keeps_its_source(tmp_path, corrections):
    np.save(path := tmp_path / "a.npy", np.float32(ta.noise.gaussian(CLEAN, 0.002) / 30))
    given = {"beam": "cone", "source_origin": CONE.source_origin, "source_detector": CONE.source_detector}
    given |= {"detector_spacing": 2, "angles": CONE.angles, "values": "line-integrals", "corrections": corrections}
    cone = ta.load(path, crop="4:40,3:", **given).geometry
    assert (cone.rows, cone.center_row) == (36, 27.5) and cone.center == pytest.approx(28.5, abs=0.1)


@pytest.mark.parametrize("drifts", [False, True])
def test_the_fused_pass_gives_the_bits_of_the_steps(tmp_path, monkeypatch, drifts):
    scan = Beamline.of([specimen(seed=k) for k in range(3)], beam=np.linspace(1, 1 - 0.2 * drifts, 120)[:, None, None])
    scan.counts[:, 1, 30] = 0
    path = write_exchange(tmp_path / "a.h5", scan.degrees, *map(np.uint16, (scan.counts, scan.flats, scan.darks)))
    loaded, outcomes, fused = sinograms_of(quietly(path)), [], FirstSteps.apply
    monkeypatch.setattr(FirstSteps, "apply", lambda *all: outcomes.append(fused(*all)) or outcomes[-1])
    stack, repaired = loaded.read_rows(np.arange(3))
    monkeypatch.setattr(FirstSteps, "of", lambda *_: None)
    assert outcomes == [True, False, True] and repaired == 120
    assert np.array_equal(stack, loaded.read_rows(np.arange(3))[0])


@pytest.mark.parametrize("shape", [(64, 64), (37, 101), (1, 5)])
def test_the_bands_sum_to_what_was_removed(shape):
    image, removed, noise = np.random.default_rng(0).standard_normal((3, *shape), np.float32)
    assert error(restoration.given_back(image, removed, noise, (1.0,) * 6), removed) < 1e-5


def test_each_band_has_its_octave():
    for band, middle in list(enumerate(restoration.BANDS))[1:]:
        wave = np.float32(np.cos(2 * np.pi * min(middle, 0.49) * np.arange(256)) * np.ones((256, 1)))
        noise = 100 * np.random.default_rng(0).standard_normal(wave.shape, np.float32)
        assert error(restoration.given_back(0 * wave, wave, noise, tuple(np.eye(6)[band])), wave) < 0.25


@pytest.mark.parametrize("ending", ["tif", "h5", "npy"])
def test_slabs_go_straight_into_the_output_and_lost_ones_are_solved_again(tmp_path, ending):
    scan, output = Beamline.of([specimen(seed=k) for k in range(6)]).load(tmp_path), tmp_path / f"a.{ending}"
    for is_lost in (True, False):
        with pytest.raises(KeyboardInterrupt):
            ta.reconstruct_volume(scan, output, method="fbp", slab=2, progress=stop, overwrite=True)
        assert not list(tmp_path.glob("*.partial/*.slab"))
        if is_lost:
            (tmp_path / f"a.{ending}.partial/unfinished").unlink()
        summary = ta.reconstruct_volume(scan, output, method="fbp", resume=True, overwrite=True)
        read = {
            "tif": tifffile.imread,
            "npy": np.load,
            "h5": lambda path: h5py.File(path, locking=False)["reconstruction"][:],
        }
        assert summary.resumed == 2 * (not is_lost)
        assert np.array_equal(read[ending](output), ta.reconstruct(scan, method="fbp").x)
        assert ending == "npy" or metadata.read(output)["notes"] == [*scan.notes, *summary.notes]


@pytest.mark.parametrize("ending", ["tif", "h5", "mrc"])
def test_a_report_that_the_disk_had_no_room_for_is_written_on_resuming(tmp_path, monkeypatch, ending):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    scan, paths = Beamline.of().load(tmp_path), {"output": tmp_path / f"a.{ending}", "report": tmp_path / "a.png"}
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"a\.png: the disk .* --resume"):
        patch.setattr(report, "write", full)
        ta.reconstruct_volume(scan, method="fbp", **paths)
    assert ta.reconstruct_volume(scan, method="fbp", resume=True, **paths).resumed == 2 and paths["report"].exists()
    assert json.dumps(metadata.read(paths["output"])["estimate"])


@pytest.mark.parametrize(("photons", "is_brief"), [(1e5, False), (3e3, True)])
def test_half_the_steps_are_taken_only_where_they_do(monkeypatch, photons, is_brief):
    """Wide, even regions converge slowly, and a texture does not."""
    from twinart._plan import moves, outline

    monkeypatch.setattr(outline, "_SMALL", 1)
    monkeypatch.setattr(moves, "MOVES", [move for move in moves.MOVES if not move.__module__.endswith("network")])
    angles, texture = (
        np.arange(192) * np.pi / 192,
        np.random.default_rng(0).random((128, 128)).repeat(4, 0).repeat(4, 1),
    )
    truth = texture * (ta.phantoms.make("shepplogan", 512) > 0) if is_brief else ta.phantoms.make("shepplogan", 512)
    lines = ta.ParallelBeam(angles, 512).project(np.float32([truth] * 5)).reshape(192, 5, 256, 2).mean(axis=3)
    b, geometry = ta.noise.poisson(2 * lines / lines.max(), photons), ta.ParallelBeam(angles, 256)
    result = ta.reconstruct(b, geometry)
    assert result.protocol.settings["brief"] is is_brief
    assert np.array_equal(ta.reconstruct(b, geometry, protocol=result.protocol).x, result.x)
