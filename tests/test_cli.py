import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from helpers import error, simulate, write_exchange

import twinart as ta


@pytest.fixture
def scan(tmp_path):
    degrees, _, sinogram = simulate(np.arange(-90, 90, 3))
    np.save(tmp_path / "scan.npy", sinogram)
    return write_exchange(tmp_path / "scan.h5", degrees, sinogram)


def test_demo(cli):
    lines = [line.split() for line in cli("demo").splitlines() if " error " in line]
    errors = {words[0]: float(words[2]) for words in lines}
    assert errors["auto"] < errors["Mutual-Step"] < errors["FBP"] and errors["Twin"] < errors["FBP"]
    assert Path("twinart-demo.png").stat().st_size > 50_000


def test_flags_reach_the_solver(cli, scan):
    flags = "--angles -90:87 --center 22.5 --slices 1:3 --method kaczmarz --iterations 4 --bounds -1:0.02 --threads 1"
    out = cli("reconstruct", "scan.npy", "-o", "out.tif", *flags.split())
    expected = ta.reconstruct(
        ta.load(scan, center=22.5).select(slices=[1, 2]), method="kaczmarz", iterations=4, bounds=(-1, 0.02)
    )
    assert error(tifffile.imread("out.tif"), expected.x) < 1e-6
    assert "2 of 2 slices done" in out and "Wrote out.tif (2 × 48 × 48)" in out


def test_a_matlab_matrix_folds_by_columns(cli, small):
    geometry, truth, b = small
    scipy.io.savemat(
        "system.mat", {"A": geometry.to_sparse()[:, np.arange(1024).reshape(32, 32).T.ravel()], "b": b.ravel()}
    )
    cli("reconstruct", "system.mat", "-o", "out.tif", "--report", "report.png")
    cli("reconstruct", "system.mat", "-o", "out.npy")
    assert error(tifffile.imread("out.tif"), truth) < 0.2 and np.load("out.npy").shape == (1024,)


def test_info(cli, scan):
    out = cli("info", scan)
    assert all(
        fact in out for fact in ("60 views", "3 slices", "48 columns", "line integrals", "-90° to 87°", "found from")
    )
    assert "Missing: The file holds no angles" in cli("info", "scan.npy")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nothing.h5 -o out.tif", "does not exist"),
        ("cut.h5 -o out.tif", "truncated"),
        ("hollow.h5 -o out.tif", "/exchange/data in"),
        ("scan.npy -o out.tif", "--angles"),
        ("scan.npy -o out.tif --angles five.txt", "5 angles, but the scan has 60 views"),
        ("scan.h5 -o nowhere/out.tif", "cannot write"),
        ("scan.h5 -o five.txt/out.tif", "cannot write"),
        ("scan.h5 -o out.jpg", "output format"),
        ("scan.h5 -o scan.npy", "--overwrite"),
        ("scan.h5 -o out.tif --slices 7:9", "none of the 3 slices"),
        ("scan.h5 -o out.tif --center 300", "off the detector"),
        ("scan.h5 -o out.tif --size 100000", "past the limit"),
        ("scan.h5 -o out.tif --source-origin 50", "both"),
        ("scan.h5 -o out.tif --method best", "invalid choice"),
        ("huge.h5 -o out.tif --angles 0:180", "GB of memory"),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(cli, scan, words, cause):
    Path("cut.h5").write_bytes(scan.read_bytes()[:9000])
    Path("five.txt").write_text("0\n10\n20\n30\n40\n")
    with h5py.File("hollow.h5", "w") as hollow, h5py.File("huge.h5", "w") as huge:
        hollow["exchange/theta"] = [0.0, 90.0]
        huge.create_dataset("exchange/data", (10**6, 10**4, 10**5), "f4", chunks=(1, 1, 100))
    before = sorted(Path().iterdir())
    assert cause in cli("reconstruct", *words.split(), fails=True)
    assert sorted(Path().iterdir()) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "shape"),
    [
        ("tooth.h5", [], (2, 640, 640)),
        ("neutron_360.tif", ["--angles", "0:360"], (503, 503)),
        ("htc2022_01a_limited.mat", [], (512, 512)),
    ],
)
def test_real_scans_need_no_tuning(cli, data, name, flags, shape):
    stop = "rounds done" if "neutron" in name else "converged"
    assert f"stop: {stop}" in cli("reconstruct", data(f"scans/{name}"), "-o", "out.tif", *flags)
    image, scan = tifffile.imread("out.tif"), ta.load(data(f"scans/{name}"), angles=flags[1] if flags else None)
    assert image.shape == shape and error(scan.geometry.project(image), scan.sinogram) < 0.07


@pytest.mark.slow
def test_reproduce(cli, monkeypatch):
    monkeypatch.setattr("twinart._reproduce.setting.Setting.runs", lambda *_: 2)
    cli("reproduce")
    tables = {path.stem: json.loads(path.read_text())["rows"] for path in Path("twinart-reproduce").glob("*.json")}
    assert len(tables) == len(list(Path("twinart-reproduce").glob("*.png"))) == 9
    assert np.all(np.diff([row["least error"] for row in tables["noise-levels"]]) > 0)
    assert [row["counted"] for row in tables["work-units"]] == [1, 2.5, 2, 2]
    average = tables["phantom-table"][-1]
    assert average["Mutual-Step error"] < average["oracle error"]
    assert "--overwrite" in cli("reproduce", "family", "-o", "twinart-reproduce", fails=True)


def test_a_missing_extra_gives_the_install_command(cli, scan, monkeypatch):
    for module, words in (("distributed", ["out.tif", "--scheduler", "127.0.0.1:1"]), ("zarr", ["out.zarr"])):
        monkeypatch.setitem(sys.modules, module, None)
        assert "pip install 'twinart[" in cli("reconstruct", scan, "-o", *words, fails=True)


def test_importing_loads_no_heavy_library():
    script = "import sys, twinart; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    assert not {"matplotlib", "PIL", "h5py", "tifffile", "zarr", "dask", "distributed", "scipy", "hypothesis"} & set(
        loaded
    )
