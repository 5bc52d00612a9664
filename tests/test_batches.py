"""Several scans in one command."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from test_protocols import sample

import twinart as ta
from twinart._cli import main
from twinart._run.job import Job

SCANS = ["a.h5", "b.h5", "c.h5"]


@pytest.fixture
def study(cli):
    for k, name in enumerate(SCANS):
        sample(name, center=22.7 + 0.8 * k, photons=3e3 - 500 * k, seed=k, scale=1 - 0.1 * k)


def test_the_rest_follow_the_first_and_find_their_own_axes(cli, study):
    out = cli(
        "reconstruct", *SCANS, "-o", "out/{name}.tif", "--bits", 16, "--save-protocol", "p.toml", "--report", "r.html"
    )
    first, *rest = (ta.Protocol.read(f"out/{name}.tif").settings for name in "abc")
    assert ta.Protocol.read("p.toml").settings == first
    for k, other in enumerate(rest, 1):
        assert all(other[name] == first[name] for name in ("method", "weight", "bounds", "window", "size"))
        assert other["center"] == pytest.approx(22.7 + 0.8 * k, abs=0.25) and other["input"] == SCANS[k]
    cli("reconstruct", "c.h5", "-o", "alone.tif", "--protocol", "p.toml")
    assert np.array_equal(tifffile.imread("alone.tif"), tifffile.imread("out/c.tif"))
    assert [line.split()[:2] for line in out.splitlines()[-3:]] == [[name, "done"] for name in "abc"]
    assert Path("r.html").read_text("utf-8").count("<img") == 6


def test_a_damaged_scan_stops_no_other(study, capsys):
    whole = Path("a.h5").read_bytes()
    Path("a.h5").write_bytes(whole[: len(whole) // 2])
    words = ["reconstruct", *SCANS, "gone.h5", "-o", "{name}.h5.tif", "--method", "tv", "--report", "r.png"]
    assert main(words) == 1
    out, err = capsys.readouterr()
    assert "2 of 4 scans failed: a, gone" in err and "truncated" in out.splitlines()[-4]
    with Image.open("r.png") as sheet:
        assert np.std(sheet) > 30
    kept = Path("b.h5.tif").stat().st_mtime_ns
    Path("a.h5").write_bytes(whole)
    assert main([word for word in words if word != "gone.h5"] + ["--resume"]) == 0
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[-3:]] == ["done", "kept", "kept"]
    assert len({ta.Protocol.read(f"{name}.h5.tif").settings["weight"] for name in "abc"}) == 1
    assert Path("b.h5.tif").stat().st_mtime_ns == kept


@pytest.mark.parametrize("ending", ["npy", "tif"])
def test_a_stopped_batch_ends_as_it_would_have(cli, study, monkeypatch, ending):
    words, run, calls = ["reconstruct", *SCANS, "--method", "tv", "--slab", 2, "-o"], Job.solve, []
    cli(*words, f"whole/{{name}}.{ending}")

    def stopping(self, *arguments):
        calls.append(self)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run(self, *arguments)

    monkeypatch.setattr(Job, "solve", stopping)
    cli(*words, output := f"out/{{name}}.{ending}", fails=True)
    assert "already exists" in cli(*words, output, fails=True)
    if ending == "tif":
        assert "another --binning" in cli(*words, output, "--resume", "--binning", 2, fails=True)
    assert "Resumed after 2" in cli(*words, output, "--resume")
    read = np.load if ending == "npy" else tifffile.imread
    assert all(np.array_equal(read(f"out/{name}.{ending}"), read(f"whole/{name}.{ending}")) for name in "abc")
    assert len(list(Path("out").iterdir())) == 3


def test_what_would_fail_for_all_is_refused_first(cli, study):
    Path("other").mkdir()
    shutil.copy("a.h5", "other")
    assert "{name}" in cli("reconstruct", *SCANS, "-o", "out.tif", fails=True)
    assert "several scans are named a" in cli("reconstruct", "a.h5", "other/a.h5", "-o", "{name}.tif", fails=True)
    assert "one of the scans" in cli("reconstruct", *SCANS, "-o", "{name}.h5", "--overwrite", fails=True)
    assert "weight" in cli("reconstruct", *SCANS, "-o", "{name}.tif", "--weight", "-1", fails=True)
    assert "its own" in cli("reconstruct", "a.h5", "-o", "a.tif", "--save-protocol", "a.h5", "--overwrite", fails=True)
