"""Writing volumes: formats, interruptions and clusters."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from helpers import as_counts, simulate, write_exchange
from PIL import Image

import twinart as ta


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    """A scan file of 12 slices, and its reconstruction."""
    degrees, _, sinogram = simulate(slices=12)
    path = write_exchange(
        tmp_path_factory.mktemp("scan") / "scan.h5", degrees, *as_counts(ta.noise.poisson(sinogram, 1e4))
    )
    return path, ta.reconstruct(ta.load(path)).x


def read(path):
    """The images, and their metadata."""
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as file:
            return file.asarray(), file.shaped_metadata[0]
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            attributes = dict(file["reconstruction"].attrs)
            return file["reconstruction"][()], attributes | {"settings": json.loads(attributes["settings"])}
    if path.suffix == ".zarr":
        return zarr.open(path)[...], dict(zarr.open(path).attrs)
    return np.load(path), None


def stop_after(slices):
    def progress(done, total):
        if done >= slices:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("ending", ["tif", "h5", "zarr", "npy"])
def test_formats_hold_the_same_bits_and_the_settings(volume, tmp_path, ending):
    scan, output = ta.load(volume[0]), tmp_path / f"out.{ending}"
    summary = ta.reconstruct_volume(scan, output, slab=5)
    images, metadata = read(output)
    assert np.array_equal(images, volume[1]) and len(summary.iterations) == 12
    if ending != "npy":
        assert (metadata["format_version"], metadata["twinart_version"], metadata["pixel_size"]) == (
            1,
            ta.__version__,
            1,
        )
        assert metadata["settings"]["weight"] == summary.weight
    with pytest.raises(FileExistsError, match="--overwrite"):
        ta.reconstruct_volume(scan, output)
    ta.reconstruct_volume(scan.select(slices=3), output, overwrite=True, weight=summary.weight)
    assert np.array_equal(read(output)[0], volume[1][3]) and list(tmp_path.iterdir()) == [output]


def test_png_and_report(volume, tmp_path):
    ta.reconstruct_volume(volume[0], tmp_path / "look.png", report=tmp_path / "report.png")
    with Image.open(tmp_path / "look.png") as look, Image.open(tmp_path / "report.png") as report:
        assert np.corrcoef(np.ravel(look.convert("L")), volume[1][6].ravel())[0, 1] > 0.99
        assert json.loads(look.text["Description"])["first_slice"] == 6 and np.std(report) > 10


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("ending", ["tif", "zarr"])
def test_a_killed_run_resumes_to_the_same_bits(volume, tmp_path, ending):
    output = tmp_path / f"out.{ending}"
    kill = "lambda done, total: done >= 6 and os.kill(os.getpid(), 9)"
    script = f"import os, sys, twinart; twinart.reconstruct_volume(*sys.argv[1:], slab=2, progress={kill})"
    assert subprocess.run([sys.executable, "-c", script, volume[0], output]).returncode == -signal.SIGKILL
    assert not output.exists()
    with pytest.raises(FileExistsError, match="--resume"):
        ta.reconstruct_volume(volume[0], output)
    assert ta.reconstruct_volume(volume[0], output, resume=True, threads=3).resumed == 6
    assert np.array_equal(read(output)[0], volume[1]) and list(tmp_path.iterdir()) == [output]


def test_resuming_checks_input_and_settings(volume, tmp_path):
    scan, output = Path(shutil.copy(volume[0], tmp_path)), tmp_path / "out.npy"
    output.write_text("precious")
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume(scan, output, overwrite=True, slab=2, progress=stop_after(4))
    attempts = [
        (ta.load(scan), {"method": "twin"}, "method"),
        (ta.load(scan, center=20), {}, "center"),
        (ta.load(scan, rings=True, center=ta.load(scan).geometry.center), {}, "data"),
    ]
    for source, options, what in attempts:
        with pytest.raises(ValueError, match=f"cannot resume.*{what}"):
            ta.reconstruct_volume(source, output, overwrite=True, resume=True, **options)
    with h5py.File(scan, "r+") as file:
        file["exchange/data"][5, 0, 20] += 1
    with pytest.raises(ValueError, match="input files changed"):
        ta.reconstruct_volume(scan, output, overwrite=True, resume=True)
    assert output.read_text() == "precious" and len(list(tmp_path.glob("*.partial/*.done"))) == 2


def test_two_runs_cannot_share_an_output(volume, tmp_path):
    def intrude(done, total):
        with pytest.raises(BlockingIOError, match="another run"):
            ta.reconstruct_volume(volume[0], tmp_path / "out.npy", resume=True)

    ta.reconstruct_volume(volume[0], tmp_path / "out.npy", progress=intrude)
    assert np.array_equal(np.load(tmp_path / "out.npy"), volume[1])


def test_overwrite_spares_the_scan_and_other_folders(volume, tmp_path):
    (tmp_path / "work.zarr").mkdir()
    (tmp_path / "work.zarr" / "thesis.tex").touch()
    for output, message in ((tmp_path / "work.zarr", "not a Zarr store"), (volume[0], "the scan itself")):
        with pytest.raises((OSError, ValueError), match=message):
            ta.reconstruct_volume(volume[0], output, overwrite=True)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_bits(volume, tmp_path, cli):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def lose_a_worker(done, total):
            if done >= 2 and victims:
                os.kill(victims.pop(), 9)

        ta.reconstruct_volume(volume[0], tmp_path / "a.zarr", client=client, slab=1, progress=lose_a_worker)
        cli("reconstruct", volume[0], "-o", "b.tif", "--scheduler", cluster.scheduler_address)
    assert not victims
    assert np.array_equal(read(tmp_path / "a.zarr")[0], volume[1]) and np.array_equal(
        read(tmp_path / "b.tif")[0], volume[1]
    )
