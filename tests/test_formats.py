"""Reading files."""

import pickle

import balls
import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from formats import FORMATS, nxtomo_linked, write_nxtomo
from helpers import as_counts, assert_close, error, simulate, write_exchange

import twinart as ta


@pytest.mark.parametrize("name", FORMATS)
def test_each_format(tmp_path, name):
    degrees, _, sinogram = simulate(slices=5)
    path, options = FORMATS[name](tmp_path, degrees, *as_counts(sinogram))
    scan = ta.load(path, **options)
    part = pickle.loads(pickle.dumps(scan.select(views=slice(1, None, 2), slices=[3, 4, 1])))
    assert_close(scan.sinogram, sinogram, 1e-6)
    assert_close(scan.geometry.angles, np.deg2rad(degrees))
    assert scan.geometry.center == pytest.approx(22.7, abs=0.15)
    assert np.array_equal(part.sinogram, scan.sinogram[1::2, [3, 4, 1]])


@pytest.mark.parametrize("name", FORMATS)
def test_the_tooth_in_each_format_gives_the_same_image(data, tmp_path, name):
    with h5py.File(data("scans/tooth.h5")) as file:
        arrays = [file["exchange"][key][()] for key in ("theta", "data", "data_white", "data_dark")]
    path, options = FORMATS[name](tmp_path, *arrays)
    scans = ta.load(path, **options), ta.load(data("scans/tooth.h5"))
    assert scans[0].geometry.center == scans[1].geometry.center
    assert np.array_equal(scans[0].sinogram, scans[1].sinogram)
    assert (
        error(*(ta.reconstruct(scan.select(views=slice(0, None, 6), slices=0), method="fbp").x for scan in scans))
        < 1e-5
    )


def test_flats_in_mid_scan_follow_a_fading_beam(tmp_path):
    degrees, _, sinogram = simulate()
    beam = 1000 * (1 - 0.3 * np.arange(121) / 120)[:, None, None] * np.ones(sinogram.shape[1:])
    lit = beam[1::2] * np.exp(-sinogram)
    frames = np.concatenate([beam[:1], lit[:20], beam[40:41], lit[20:], beam[120:]])
    keys = [1] + [0] * 20 + [1] + [0] * 40 + [1]
    scan = ta.load(write_nxtomo(tmp_path / "scan.nx", frames, keys, np.insert(degrees, [0, 20, 60], 0), pitch=6.5))
    assert_close(scan.sinogram, sinogram, 1e-6)
    assert (scan.geometry.pixel_size, scan.length_unit) == (pytest.approx(0.0065), "mm")


def test_a_missing_linked_file_is_named(tmp_path):
    degrees, _, sinogram = simulate()
    path, _ = nxtomo_linked(tmp_path, degrees, *as_counts(sinogram))
    with h5py.File(write_exchange(tmp_path / "link.h5", degrees, sinogram), "r+") as file:
        del file["exchange/data"]
        file["exchange/data"] = h5py.ExternalLink("detector.h5", "projections")
    assert ta.load(tmp_path / "link.h5").shape == sinogram.shape
    (tmp_path / "detector.h5").unlink()
    for linking in (path, tmp_path / "link.h5"):
        with pytest.raises(ta.ScanError, match=r"detector\.h5, which is missing"):
            ta.load(linking)


@pytest.mark.parametrize("save", [scipy.io.savemat, hdf5storage.savemat])
def test_helsinki_structs(tmp_path, save):
    geometry = ta.FanBeam(np.deg2rad(np.arange(0, 360, 9.0)), 30, 400, 500, detector_spacing=0.2)
    parameters = {
        "distanceSourceOrigin": 40.0,
        "distanceSourceDetector": 50.0,
        "distanceUnit": "cm",
        "pixelSize": 0.005,
    }
    parameters |= {"pixelSizePost": 0.02, "angles": np.arange(0, 360, 9.0)}
    sinogram = geometry.project(ta.phantoms.smooth(30))
    save(str(tmp_path / "scan.mat"), {"CtDataFull": {"type": "2d", "sinogram": sinogram, "parameters": parameters}})
    scan = ta.load(tmp_path / "scan.mat")
    assert scan.geometry == geometry and scan.length_unit == "mm"
    assert_close(scan.sinogram, sinogram, 1e-6)


@pytest.mark.parametrize("save", [scipy.io.savemat, hdf5storage.savemat])
def test_a_helsinki_cone(tmp_path, save):
    geometry = balls.cone(32, rows=20)
    parameters = {"distanceSourceOrigin": geometry.source_origin, "distanceSourceDetector": geometry.source_detector}
    parameters |= {"pixelSizePost": 2.0, "angles": np.degrees(geometry.angles)}
    b = balls.scan(geometry)
    save(
        str(tmp_path / "a.mat"), {"CtData": {"type": "3D", "sinogram": b.transpose(2, 0, 1), "parameters": parameters}}
    )
    scan = ta.load(tmp_path / "a.mat", center=15.5)
    assert scan.geometry == geometry.replace(angles=scan.geometry.angles)
    assert_close(scan.geometry.angles, geometry.angles, 1e-12)
    assert_close(scan.sinogram, b, 1e-6)


def test_sparse_systems(tmp_path, small):
    geometry, _, sinogram = small
    A, b = geometry.to_sparse(), sinogram.ravel()
    scipy.io.savemat(tmp_path / "v5.mat", {"A": A, "m": sinogram.T})
    hdf5storage.savemat(str(tmp_path / "v73.mat"), {"b": b[:, None]})
    with h5py.File(tmp_path / "v73.mat", "r+") as file:
        group, columns = file.create_group("A"), A.tocsc()
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(A.shape[0]))
        group.update(data=columns.data, ir=columns.indices.astype("u8"), jc=columns.indptr.astype("u8"))
    scipy.io.mmwrite(tmp_path / "system.mtx", A)
    scipy.sparse.save_npz(tmp_path / "A.npz", A)
    np.savetxt(tmp_path / "b.txt", b)
    with pytest.raises(ta.ScanError, match="--rhs"):
        ta.load(tmp_path / "system.mtx")
    scipy.io.mmwrite(tmp_path / "system_b.mtx", b[:, None])
    for name, rhs in (("v5.mat", None), ("v73.mat", None), ("system.mtx", None), ("A.npz", tmp_path / "b.txt")):
        scan = ta.load(tmp_path / name, rhs=rhs)
        assert abs(scan.geometry - A).max() < 1e-12
        assert_close(scan.sinogram, b)
    assert ta.reconstruct(scan).x.shape == (1024,)


def test_transposed_sinograms_are_noticed(tmp_path):
    degrees, _, stack = simulate()
    for stored, axes in ((stack[:, 0].T, "detector,view"), (stack.swapaxes(0, 1), "slice,view,detector")):
        tifffile.imwrite(tmp_path / "scan.tif", stored, photometric="minisblack")
        with pytest.raises(ta.ScanError, match=f"transposed.*--axes {axes}"):
            ta.load(tmp_path / "scan.tif", angles=np.deg2rad(degrees))
        assert_close(
            ta.load(tmp_path / "scan.tif", angles="0:177", axes=axes).select(slices=0).sinogram, stack[:, 0], 1e-6
        )


def test_a_transposed_sinogram_is_noticed_without_a_list_of_angles(tmp_path):
    np.save(tmp_path / "scan.npy", simulate()[2][:, 0].T)
    with pytest.raises(ta.ScanError, match="transposed"):
        ta.load(tmp_path / "scan.npy", angles="0:177")


ANGLE_LISTS = [
    b"0\n45.5\n91\n",
    b"  0.00\r\n 45.50\r\n 91.00\r\n\r\n",
    b"\xef\xbb\xbfangle\n0\n45.5\n91",
    "Winkel (°)\r\n0\r\n45,5\r\n91\r\n".encode("utf-16"),
    "Nr;Winkel in °\n1;0,0\n2;45,5\n3;91,0\n".encode("cp1252"),
    b"0,0\n45,5\n91,0\n",
    b"0, 45.5, 91\n",
    b"time,angle\ns,deg\n0.5,0\n1.25,45.5\n2.5,91\n",
    b"# scan 7\nindex,theta,exposure\n0,0,1.5\n1,45.5,1.25\n2,91,1.5\n",
    b'"file","angle"\n"p0.tif","0,0"\n"p1.tif","45,5"\n"p2.tif","91,0"\n',
    b"1\t0\n2\t4.55e1\n3\t91\n",
    b"angle [rad]\n0\n0.7941248096574199\n1.5882496193148399\n",
]


@pytest.mark.parametrize("content", ANGLE_LISTS)
def test_angle_lists(tmp_path, content):
    np.save(tmp_path / "scan.npy", np.ones((3, 4)))
    (tmp_path / "angles.csv").write_bytes(content)
    assert_close(
        ta.load(tmp_path / "scan.npy", angles=tmp_path / "angles.csv").geometry.angles, np.deg2rad([0, 45.5, 91])
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0\nforty\n91\n", "line 2"),
        (b"", "is empty"),
        (b"angle\n", "no numbers"),
        (b"angle\nNaN\n45\n91\n", "line 2"),
        (b"1,0\n2,45\n3,91\n", "one number or two"),
        (b"0 7\n45 9\n91 8", "2 columns"),
    ],
)
def test_unclear_angle_lists_are_refused(tmp_path, content, message):
    np.save(tmp_path / "scan.npy", np.ones((3, 4)))
    (tmp_path / "angles.txt").write_bytes(content)
    with pytest.raises(ta.ScanError, match=message):
        ta.load(tmp_path / "scan.npy", angles=tmp_path / "angles.txt")


def test_mislabelled_angle_units_are_noticed(tmp_path):
    degrees, _, sinogram = simulate()
    for values, unit in ((degrees, "rad"), (np.deg2rad(degrees), "deg")):
        with pytest.warns(UserWarning, match="are read as"):
            scan = ta.load(write_exchange(tmp_path / "scan.h5", values, sinogram, unit=unit))
        assert_close(scan.geometry.angles, np.deg2rad(degrees))
