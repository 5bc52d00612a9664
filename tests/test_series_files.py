"""Reading a series as it is stored, streaming it, and writing it."""

import json
import pickle

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from filming import filmed, frame_by_frame, invaded, turning
from knowing import error

import twinart as ta
from twinart._io.readers.h5_dataset import Dataset

FRAMES, VIEWS, ROWS, SIZE = 3, 40, 3, 32
GEOMETRY = ta.ParallelBeam(turning(FRAMES, VIEWS, interlaced=False), SIZE)
DISC = np.hypot(*(np.indices((64, 64)) - 31.5)) < 26
BODY = np.float32([0.04 * DISC * (0.5 + ta.phantoms.grains(64, seed=k)) for k in range(ROWS)])
LINES = filmed(GEOMETRY, lambda time: invaded(BODY, time), FRAMES, 0.003, moments=1)[0]
COUNTS, FLAT = np.uint16(4e4 * np.exp(-LINES)), np.full((2, ROWS, SIZE), 4e4, np.uint16)
FOUR, DEGREES = COUNTS.reshape(FRAMES, VIEWS, ROWS, SIZE), np.degrees(GEOMETRY.angles)
EXPECTED = frame_by_frame(LINES, GEOMETRY, FRAMES, method="fbp")
TIMES = np.array([10.0, 12.5, 15.0])

pytestmark = pytest.mark.filterwarnings("error")


def exchange(path, data=FOUR, theta=DEGREES, **more):
    with h5py.File(path, "w") as file:
        file.create_group("exchange").update({"data": data, "data_white": FLAT, "theta": theta, **more})
    return path


def stored(kind, folder):
    """The path, the arguments that it needs, and whether it has times."""
    bare, path = {"angles": GEOMETRY.angles, "flats": FLAT}, folder / "scan.h5"
    if kind == "long":
        return exchange(path, COUNTS, time=TIMES.repeat(VIEWS)), {"frames": FRAMES}, True
    if kind == "exchange":
        return exchange(path, theta=DEGREES.reshape(FRAMES, VIEWS), time=TIMES), {}, True
    if kind == "list":
        scans = zip(FOUR, DEGREES.reshape(FRAMES, VIEWS), TIMES, strict=True)
        return [exchange(folder / f"{t}.h5", one, theta, time=np.full(VIEWS, t)) for one, theta, t in scans], {}, True
    if kind in ("nxtomo", "nxdata"):
        with h5py.File(path, "w") as file:
            if kind == "nxdata":
                file.update(
                    {"entry/data/film": FOUR, "entry/data/rotation_angle": DEGREES, "entry/data/time": 1e3 * TIMES}
                )
                file["entry/data"].attrs["signal"], file["entry/data/time"].attrs["units"] = "film", "ms"
                return path, {"flats": FLAT}, True
            file["entry/instrument/detector/data"] = np.concatenate([np.stack([FLAT] * FRAMES), FOUR], axis=1)
            file["entry/instrument/detector/image_key"] = [1, 1] + [0] * VIEWS
            file["entry/sample/rotation_angle"] = np.pad(DEGREES.reshape(FRAMES, VIEWS), ((0, 0), (2, 0)))
        return path, {}, False
    if kind == "zarr":
        group = zarr.open_group(path := folder / "scan.zarr", mode="w")
        for name, values in {"data": FOUR, "data_white": FLAT, "theta": DEGREES, "time": TIMES}.items():
            group.create_array(f"exchange/{name}", shape=values.shape, dtype=values.dtype)[...] = values
        return path, {}, True
    if kind == "zarr array":
        zarr.save_array(path := folder / "scan.zarr", FOUR)
        return path, bare, False
    if kind == "hyperstack":
        tifffile.imwrite(path := folder / "scan.tif", FOUR, imagej=True, metadata={"axes": "TZYX", "finterval": 2.5})
        return path, bare, True
    if kind == "array":
        return FOUR, bare, False
    arrays = {"npy": FOUR, "fortran": np.asfortranarray(FOUR), "views first": FOUR.swapaxes(0, 1).copy()}
    np.save(path := folder / "scan.npy", arrays[kind])
    return path, bare | ({"axes": "view,frame,row,column"} if kind == "views first" else {}), False


@pytest.mark.parametrize(
    "kind",
    [
        "long",
        "exchange",
        "list",
        "nxtomo",
        "nxdata",
        "zarr",
        "zarr array",
        "hyperstack",
        "array",
        "npy",
        "fortran",
        "views first",
    ],
)
def test_reading(kind, tmp_path):
    path, arguments, has_times = stored(kind, tmp_path)
    scan = pickle.loads(pickle.dumps(ta.load(path, **arguments)))
    assert scan.frames == FRAMES and scan.shape == FOUR.shape == scan.sinogram.shape
    result = ta.reconstruct(scan, method="fbp")
    assert error(result.x, EXPECTED) < 0.04
    assert np.allclose(np.diff(result.times), 2.5) if has_times else result.times is None


def test_selections_lists_and_arrays(tmp_path):
    scan = ta.load(exchange(tmp_path / "scan.h5"))
    x = ta.reconstruct(scan, method="fbp").x
    assert np.array_equal(ta.reconstruct(scan.select(slices=1, frames=[2, 0]), method="fbp").x, x[[2, 0], 1])
    assert np.array_equal(ta.reconstruct([scan.select(frames=k) for k in range(FRAMES)], method="fbp").x, x)
    long = ta.load(exchange(tmp_path / "long.h5", COUNTS))
    assert np.array_equal(ta.reconstruct(long.select(slices=slice(1, 3)), method="fbp", frames=FRAMES).x, x[:, 1:])
    assert np.array_equal(ta.reconstruct(LINES.reshape(FOUR.shape), GEOMETRY, "fbp").x, EXPECTED)
    halves = ta.reconstruct(scan.select(frames=1), method="fbp", frames=2).x
    assert np.array_equal(halves[1], ta.reconstruct(scan.select(frames=1, views=slice(20, 40)), method="fbp").x)
    with pytest.raises(ValueError, match="one geometry"):
        ta.reconstruct([scan.select(frames=0), scan.select(frames=1, slices=0)])
    with pytest.raises(ValueError, match="read-only"):
        scan.sinogram[0] = 0


def test_angles_for_one_frame(tmp_path):
    np.save(path := tmp_path / "scan.npy", FOUR[[0, 2]])
    for angles in ("0:175.5", GEOMETRY.angles[:VIEWS]):
        assert error(ta.reconstruct(ta.load(path, angles=angles, flats=FLAT), method="fbp").x, EXPECTED[::2]) < 0.04
    grain = GEOMETRY.project(np.pad(np.full((5, 5), 0.2), ((6, 21), (8, 19))))
    lopsided = (LINES + grain[:, None]).reshape(FOUR.shape)
    with pytest.warns(UserWarning, match="--angles 0:535.5"):
        ta.load(lopsided, angles="0:175.5")


def test_a_long_series_has_one_axis_and_keeps_its_frames_when_views_are_lost(tmp_path):
    geometry = ta.ParallelBeam(turning(18, VIEWS), SIZE, center=16.7)
    lines = filmed(geometry, lambda time: invaded(BODY, time), 18, 0.003, moments=1)[0]
    counts = np.uint16(4e4 * np.exp(-lines))
    counts[300:303] = 0
    with pytest.warns(UserWarning, match="frame 6: .*left out"):
        scan = ta.load(
            exchange(tmp_path / "scan.h5", counts, np.degrees(geometry.angles)), frames=18, skip_views=[5, 700]
        )
        x = ta.reconstruct(scan, method="fbp").x
    frames = [scan.select(frames=k).geometry for k in range(18)]
    assert len({one.center for one in frames}) == 1 and abs(frames[0].center - 16.7) < 0.15
    assert [len(one.angles) for one in frames] == [39, *[40] * 6, 37, *[40] * 9, 39]
    assert error(x, frame_by_frame(lines, geometry, 18, method="fbp")) < 0.08


def test_a_scan_of_a_list_whose_axis_has_moved_is_named(tmp_path):
    paths = [exchange(tmp_path / f"{k}.h5", np.roll(FOUR[0], 2 * k, axis=2), DEGREES[:VIEWS]) for k in range(2)]
    with pytest.warns(UserWarning, match="frame 1: .*center"):
        ta.reconstruct(ta.load(paths), method="fbp")


def read_back(path):
    """The images, and the interval or the times."""
    if path.name.endswith(".ome.zarr"):
        [image] = (group := zarr.open_group(path, mode="r")).attrs["multiscales"]
        assert [axis["name"] for axis in image["axes"]][1:] == list("zyx") and group["1"].shape[0] == len(group["0"][:])
        return group["0"][:], (
            image["axes"][0]["type"],
            image["datasets"][0]["coordinateTransformations"][0]["scale"][0],
        )
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as file:
            said, images = file.imagej_metadata, file.asarray()
        assert said["hyperstack"] and said["slices"] == ROWS
        return (images, ("time", said["finterval"])) if "frames" in said else (images.swapaxes(0, 1), ("channel", 1))
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            [(name, scale)] = file["reconstruction"].dims[0].items()
            return file["reconstruction"][()], (name, scale[1] - scale[0])
    if ".nii" in path.name:
        return (image := nibabel.load(path)).get_fdata().T, ("time", image.header.get_zooms()[3])
    return (np.load(path) if path.suffix == ".npy" else zarr.open_array(path, mode="r")[:]), ("time", 2.5)


@pytest.mark.parametrize("name", ["x.ome.zarr", "x.tif", "x.h5", "x.nii.gz", "x.npy", "x.zarr"])
def test_writing(name, tmp_path):
    scan = ta.load(exchange(tmp_path / "scan.h5", time=TIMES), unit="um", pixel_size=2, without="fit")
    summary = ta.reconstruct_volume(scan, tmp_path / name, method="fbp", slab=2)
    images, axis = read_back(summary.path)
    assert np.array_equal(images, ta.reconstruct(scan, method="fbp").x) and summary.shape == images.shape
    assert axis == ("time", 2.5)
    assert name == "x.npy" or ta.Protocol.read(summary.path) == summary.protocol


@pytest.mark.parametrize("name", ["x.ome.zarr", "x.tif", "x.h5"])
def test_channels_from_a_hyperstack_to_a_file(name, tmp_path, cli):
    tifffile.imwrite(
        "scan.tif", np.stack([k * LINES[:VIEWS] for k in (1, 2, 3)], 1), imagej=True, metadata={"axes": "ZCYX"}
    )
    cli("reconstruct", "scan.tif", "--angles", "0:175.5", "--channel", "1:3", "--method", "fbp", "-o", name)
    images, axis = read_back(tmp_path / name)
    assert axis == ("channel", 1) and error(images, np.array([2 * EXPECTED[0], 3 * EXPECTED[0]])) < 0.04


def test_one_grey_scale_a_region_and_the_reports(tmp_path, cli):
    paths = stored("list", tmp_path)[0]
    flags = [*paths, "--method", "fbp", "--frames", 3]
    cli("reconstruct", *flags, "-o", "x.tif", "--bits", 16, "--region", "1:3,4:20,:", "--report", "r.html")
    with tifffile.TiffFile("x.tif") as file:
        (low, high), images = json.loads(file.pages[0].description)["window"], file.asarray()
    assert error(low + images / 65535 * (high - low), EXPECTED[:, 1:, 4:20]) < 0.04
    page = (tmp_path / "r.html").read_text()
    assert page.count("<img") == 6 and "frame 2, 5 s" in page and "Play" in page
    cli("reconstruct", *flags, "-o", "x.npy", "--report", "r.png")
    assert "3 frames of 40 views" in cli("info", exchange(tmp_path / "a.h5"))
    assert "no axis for frames" in cli("reconstruct", *flags, "-o", "x.mrc", fails=True)
    assert "--align" in cli("reconstruct", *flags, "-o", "y.npy", "--align", fails=True)
    assert "series" in cli("try", "a.h5", "--weight", "1,2", "-o", "t.png", fails=True)


@pytest.fixture(scope="module")
def rolling(tmp_path_factory):
    """A scan of two windows, and its images."""
    geometry = ta.ParallelBeam(turning(16, 16), SIZE)
    lines = filmed(geometry, lambda time: invaded(BODY[:2], time), 16, moments=1)[0]
    np.savez(path := tmp_path_factory.mktemp("series") / "scan.npz", sinogram=lines, angles_rad=geometry.angles)
    result = ta.reconstruct(scan := ta.load(path, frames=16))
    assert any("together" in note for note in result.notes)
    return scan, result.x


def test_a_stopped_series_goes_on(rolling, tmp_path):
    def stop(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    scan, x = rolling
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, output := tmp_path / "x.npy", progress=stop)
    for other in (scan.select(frames=slice(0, 15)), scan.select(frames=0)):
        with pytest.raises(ValueError, match="cannot resume"):
            ta.reconstruct_volume(other, output, resume=True)
    assert ta.reconstruct_volume(scan, output, resume=True).resumed == 16 and np.array_equal(np.load(output), x)


def test_a_series_on_a_cluster(rolling, tmp_path):
    from distributed import Client

    scan, x = rolling
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address="127.0.0.1:0") as client:
        ta.reconstruct_volume(scan, tmp_path / "x.npy", client=client)
    assert np.array_equal(np.load(tmp_path / "x.npy"), x)


def test_thin_slabs_decompress_no_frame_again(tmp_path, monkeypatch):
    geometry, reads, counts = ta.ParallelBeam(turning(12, VIEWS), SIZE), [], []
    with h5py.File(path := tmp_path / "scan.h5", "w") as file:
        tall = np.tile(LINES, (4, 8, 1))
        file.create_dataset("exchange/data", data=tall, chunks=(1, *tall.shape[1:]), compression="gzip")
        file["exchange/theta"] = np.degrees(geometry.angles)
    read = Dataset.read
    monkeypatch.setattr(Dataset, "read", lambda dataset, key: reads.append(key[0]) or read(dataset, key))
    for slab in (24, 2):
        reads.clear()
        scan = ta.load(path, frames=12, corrections=False, center=geometry.center)
        ta.reconstruct_volume(scan, tmp_path / f"{slab}.npy", method="fbp", slab=slab)
        counts.append(sum(views.stop - views.start for views in reads))
    assert len(tall) <= counts[0] == counts[1] < 2 * len(tall)


def test_a_protocol_whose_greys_do_not_suit_a_series(tmp_path):
    def run(factor, **more):
        scan = ta.load(factor * LINES, angles=GEOMETRY.angles, frames=FRAMES, **more)
        return ta.reconstruct_volume(scan, tmp_path / "x.tif", method="fbp", bits=8, overwrite=True, **more)

    assert not run(1, protocol=(protocol := run(1).protocol)).warnings
    with pytest.warns(UserWarning, match="outside its grey window"):
        assert "grey window" in run(2, protocol=protocol).warnings[-1]
