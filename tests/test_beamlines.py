"""HDF5 as beamlines write it, and numbers as Fortran does."""

import contextlib
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from defects import DARK, PHOTONS, Beamline, quietly, said, specimen
from helpers import write_exchange

import twinart as ta

#: With no air in view, so that only the file's word can put it right.
SCAN = Beamline.of([1 + specimen(radius=99), 1 + specimen("smooth", radius=99)], np.arange(0, 180, 4.5))
GOOD = 0.02


def amended(path, **datasets):
    """A name has __ for /, and None deletes."""
    with h5py.File(path, "a") as file:
        for name, value in datasets.items():
            file.pop(name.replace("__", "/"), None)
            if value is not None:
                file[name.replace("__", "/")] = value
    return path


def nexus(path, entry="entry", detector="detector", counts=SCAN.counts, change=lambda frames: frames):
    frames = change(np.concatenate([SCAN.darks, SCAN.flats, counts]))
    with h5py.File(path, "a") as file:
        group = file.create_group(f"{entry}/instrument/{detector}")
        group.attrs["NX_class"] = "NXdetector"
        group.update(data=frames, image_key=[2] * 4 + [1] * 8 + [0] * len(counts))
        file.require_group(f"{entry}/sample").setdefault("rotation_angle", np.r_[np.zeros(12), SCAN.degrees])
    return path


def test_recorded_exposures(tmp_path):
    brief = DARK + (SCAN.flats - DARK) / 4
    path = amended(
        write_exchange(tmp_path / "aps.h5", SCAN.degrees, SCAN.counts, brief, SCAN.darks),
        measurement__instrument__detector__exposure_time=[0.2],
        process__acquisition__flat_fields__flat_exposure_time=[0.05],
        process__acquisition__flat_fields__different_flat_exposure=[b"Different"],
    )
    assert SCAN.error(ta.load(path)) < GOOD
    amended(path, exchange__data_white=SCAN.flats, process__acquisition__flat_fields__different_flat_exposure=[b"Same"])
    assert SCAN.error(ta.load(path)) < GOOD
    times = np.r_[np.ones(4), np.full(8, 0.5), np.tile([1, 6], 20)]
    path = nexus(tmp_path / "scan.nx", change=lambda frames: DARK + (frames - DARK) * times[:, None, None])
    assert SCAN.error(ta.load(amended(path, entry__instrument__detector__count_time=times))) < GOOD


def test_recorded_levels_stand_in_for_frames(tmp_path):
    nothing = 0 * SCAN.darks[:1]
    path = amended(
        write_exchange(tmp_path / "aps.h5", SCAN.degrees, SCAN.counts + 3000, nothing, nothing),
        process__acquisition__flat_fields__flat_field_value=[PHOTONS + DARK + 3000],
        process__acquisition__dark_fields__dark_field_value=[DARK + 3000],
    )
    assert SCAN.error(ta.load(path)) < GOOD


@pytest.mark.parametrize(
    "datasets",
    [
        {"detector__pixel_size": [0.00069]},
        {"detector__pixel_size": [3.45], "detection_system__objective__resolution": [0.69]},
        {"detector__pixel_size": [3.45], "objective__magnification": [5]},
    ],
)
def test_the_pitch_at_the_sample(tmp_path, datasets):
    path = amended(SCAN.save(tmp_path), **{f"measurement__instrument__{name}": one for name, one in datasets.items()})
    assert (ta.load(path).geometry.pixel_size, ta.load(path).length_unit) == (pytest.approx(0.00069), "mm")
    assert ta.load(path, corrections=False).geometry.pixel_size == 1


@pytest.mark.parametrize("rotation", [{"start": [0], "step": [4.5]}, {"range": [175.5], "num_angles": [40]}])
def test_angles_from_the_programmed_rotation(tmp_path, rotation):
    settings = {f"process__acquisition__rotation__{name}": value for name, value in rotation.items()}
    scan = ta.load(amended(SCAN.save(tmp_path), exchange__theta=None, **settings))
    assert np.allclose(np.degrees(scan.geometry.angles), SCAN.degrees)


def test_flats_and_darks_come_from_any_file(tmp_path):
    bare = write_exchange(tmp_path / "bare.h5", SCAN.degrees, SCAN.counts)
    np.savez(tmp_path / "both.npz", flats=SCAN.flats, darks=SCAN.darks)
    only = amended(tmp_path / "only.h5", exchange__data_white=SCAN.flats, exchange__data_dark=SCAN.darks)
    wholes = [SCAN.save(tmp_path), nexus(tmp_path / "a.nx"), nexus(tmp_path / "b.nx", counts=SCAN.counts[:0])]
    pairs = [(path, path) for path in (*wholes, only, tmp_path / "both.npz")]
    pairs.append((amended(tmp_path / "f.h5", entry__data__data=SCAN.flats), amended(tmp_path / "d.h5", x=SCAN.darks)))
    expected = ta.load(wholes[0], without="fit").sinogram
    for flats, darks in pairs:
        assert np.array_equal(ta.load(bare, flats=flats, darks=darks, without="fit").sinogram, expected)
    with pytest.raises(ta.ScanError, match="holds no darks"):
        ta.load(bare, darks=write_exchange(tmp_path / "lit.h5", SCAN.degrees, SCAN.counts, SCAN.flats))


@pytest.mark.parametrize(("mark", "axes"), [("x_flipped", 2), ("y_flipped", 1), (0, 1), (1, 2), (2, (1, 2))])
def test_a_flipped_detector(tmp_path, mark, axes):
    path = nexus(tmp_path / "scan.nx", change=lambda frames: np.flip(frames, axes))
    with h5py.File(path, "r+") as file:
        detector = file["entry/instrument/detector"]
        if isinstance(mark, str):
            detector[mark] = True
        else:
            detector["transformations/turn"] = 180
            detector["transformations/turn"].attrs.update(transformation_type="rotation", vector=np.eye(3)[mark])
    assert np.array_equal(*(ta.load(one, without="fit").sinogram for one in (path, nexus(tmp_path / "good.nx"))))


def test_the_file_s_axis_counts_where_the_data_cannot_tell(tmp_path):
    path = amended(nexus(tmp_path / "scan.nx"), entry__instrument__detector__x_rotation_axis_pixel_position=41.0)
    assert ta.load(path).geometry.center == pytest.approx(48.7, abs=1)
    assert ta.load(amended(path, entry__sample__rotation_angle=np.arange(52.0))).geometry.center == 41


def test_several_detectors_and_entries(tmp_path):
    path = nexus(tmp_path / "scan.nx", detector="a_monitor", change=lambda frames: frames.sum(axis=(1, 2)))
    assert SCAN.error(ta.load(nexus(path, detector="camera"))) < GOOD
    nexus(path, detector="a_preview", change=lambda frames: frames[:, :1, ::2])
    nexus(path, entry="later", counts=SCAN.counts[::-1])
    assert SCAN.error(scan := quietly(path)) < GOOD and said(scan.warnings, "--entry")
    assert ta.load(path, entry="a_preview").shape == (40, 1, 48)
    assert SCAN.error(ta.load(path, entry="later"), slice(None, None, -1)) < GOOD
    with pytest.raises(ta.ScanError, match="names none"):
        ta.load(path, entry="other")


def test_a_folder_stands_for_its_only_hdf5_file(tmp_path):
    path = SCAN.save(tmp_path)
    assert SCAN.error(ta.load(tmp_path)) < GOOD
    (tmp_path / "other.h5").write_bytes(path.read_bytes())
    with pytest.raises(ta.ScanError, match="holds 2 HDF5 files"):
        ta.load(tmp_path)


@pytest.mark.parametrize("name", ["diad", "diad/k11-18014.nxs"])
def test_diad(data, name):
    scan = ta.load(data(f"scans/{name}"))
    assert scan.shape == (3001, 22, 26) and said(scan.notes, "2 sets") and not scan.warnings
    assert np.degrees(scan.geometry.angles[[0, -1]]) == pytest.approx([90, 270], abs=0.01)


def virtual(path, source):
    """Makes the projections a virtual dataset of one source, named as given."""
    layout = h5py.VirtualLayout(SCAN.counts.shape, SCAN.counts.dtype)
    layout[...] = h5py.VirtualSource(str(source), "frames", SCAN.counts.shape)
    with h5py.File(
        amended(write_exchange(path, SCAN.degrees, [0], SCAN.flats, SCAN.darks), exchange__data=None), "a"
    ) as file:
        file.create_virtual_dataset("exchange/data", layout)
    return path


@pytest.mark.parametrize("way", ["beside", "moved", "working folder", "symbolic link", "prefix", "nested"])
def test_virtual_sources_are_where_hdf5_finds_them_for_every_process(tmp_path, monkeypatch, way):
    home, away, worker = (tmp_path / name for name in ("100% home", "away", "worker"))
    for folder in (home, away, worker):
        folder.mkdir()
    amended(worker / "raw.h5", frames=0 * SCAN.counts + 7)
    amended((home if way in ("beside", "moved", "symbolic link") else away) / "raw.h5", frames=SCAN.counts)
    path = virtual(home / "scan.h5", {"moved": tmp_path / "gone/raw.h5", "nested": "inner.h5"}.get(way, "raw.h5"))
    if way == "nested":
        amended(virtual(home / "inner.h5", "raw.h5"), frames=h5py.SoftLink("/exchange/data"))
    if way == "symbolic link":
        (path := away / "link.h5").symlink_to(home / "scan.h5")
    with monkeypatch.context() as patch:
        patch.chdir(away if way in ("working folder", "nested") else tmp_path)
        if way == "prefix":
            patch.setenv("HDF5_VDS_PREFIX", str(away))
        sent = pickle.dumps(ta.load(path))
    monkeypatch.chdir(worker)
    assert SCAN.error(pickle.loads(sent)) < GOOD


def test_a_source_that_hdf5_would_not_find_is_named(tmp_path):
    amended(tmp_path / "raw.h5", frames=SCAN.counts)
    with pytest.raises(ta.ScanError, match=r"sub/raw\.h5, which is missing"):
        ta.load(virtual(tmp_path / "scan.h5", "sub/raw.h5"))
    scan = ta.load(virtual(tmp_path / "scan.h5", "raw.h5"))
    (tmp_path / "raw.h5").unlink()
    with pytest.raises(ta.ScanError, match="missing"):
        ta.reconstruct(scan)


def test_virtual_sources_by_a_pattern(tmp_path):
    for block, frames in enumerate(np.split(SCAN.counts, 4)):
        amended(tmp_path / f"block{block}.h5", frames=frames)
    shape, endless = (10, *SCAN.counts.shape[1:]), h5py.h5s.UNLIMITED
    space, plist = h5py.h5s.create_simple(shape, (endless, *shape[1:])), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    space.select_hyperslab((0, 0, 0), (endless, 1, 1), (10, 1, 1), shape)
    plist.set_virtual(space, b"block%b.h5", b"frames", h5py.h5s.create_simple(shape))
    with h5py.File(amended(SCAN.save(tmp_path), exchange__data=None), "a") as file:
        h5py.h5d.create(file.id, b"exchange/data", h5py.h5t.IEEE_F64LE, space, dcpl=plist)
    (tmp_path / "away").mkdir()
    (tmp_path / "away/link.h5").symlink_to(tmp_path / "scan.h5")
    for name in ("scan.h5", "away/link.h5"):
        assert SCAN.error(ta.load(tmp_path / name)) < GOOD


@contextlib.contextmanager
def held_by_a_writer(path, libver, swmr):
    script = f"import h5py; f = h5py.File({str(path)!r}, 'r+', libver={libver!r})\nif {swmr}: f.swmr_mode = True\n"
    command = [sys.executable, "-c", script + "f.flush(); print(flush=True); input()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        try:
            yield
        finally:
            writer.communicate(b"\n")


@pytest.mark.parametrize(("libver", "swmr"), [("earliest", False), ("latest", True), ("latest", False)])
def test_a_source_that_is_open_in_a_writer(tmp_path, libver, swmr):
    with h5py.File(tmp_path / "raw.h5", "w", libver=libver) as file:
        file["frames"] = SCAN.counts
    paths = (
        virtual(tmp_path / "a.h5", "raw.h5"),
        amended(SCAN.save(tmp_path), exchange__data=h5py.ExternalLink("raw.h5", "frames")),
    )
    with held_by_a_writer(tmp_path / "raw.h5", libver, swmr):
        for path in paths:
            is_beyond_hdf5 = path == paths[0] and h5py.version.hdf5_version_tuple < (1, 14, 4)
            if not swmr and (libver == "latest" or is_beyond_hdf5):
                with pytest.raises(ta.ScanError, match="is writing to it"):
                    ta.load(path)
            else:
                assert SCAN.error(ta.load(path)) < GOOD


def test_fortran_s_numbers_and_weak_rows(tmp_path):
    header = "%%MatrixMarket matrix coordinate real general\n3 3 3\n"
    (tmp_path / "A.mtx").write_text(header + "1 1 0.4D+01\n2 2 2.5d-2\n3 3 0.5-001\n")
    (tmp_path / "b.txt").write_text("0.4D+01\n0.5D-01\n0.15\n")
    scan = ta.load(tmp_path / "A.mtx", rhs=tmp_path / "b.txt")
    assert ta.reconstruct(scan, method="kaczmarz").x == pytest.approx([1, 2, 3], rel=1e-4)
    with pytest.warns(UserWarning, match="--damping 0"):
        ta.reconstruct(scan.sinogram, scan.geometry, "kaczmarz")
    (tmp_path / "A.mtx").write_text(header + "1 1 4\n2 2 2x5\n3 3 1\n")
    with pytest.raises(ta.ScanError, match="among its numbers"):
        ta.load(tmp_path / "A.mtx", rhs=tmp_path / "b.txt")
