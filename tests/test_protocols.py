"""A protocol repeats a run to the bit, and carries its set-up over to another scan."""

import inspect
import pickle
import re
import tomllib
from pathlib import Path

import balls
import mrcfile
import numpy as np
import physics
import pytest
import tifffile
from defects import said
from helpers import as_counts, simulate, write_exchange
from hypothesis import given
from hypothesis import strategies as st
from test_path_scans import named, saved

import twinart as ta
from twinart._calibrate import alignment, fringes
from twinart._plan.judges.search import Search
from twinart._run.protocol import text
from twinart._scan import placing, placing_off_circle, strengths

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sample(path, center=22.7, photons=3e3, seed=0, scale=1.0):
    degrees, _, sinogram = simulate(slices=4, center=center)
    return write_exchange(path, degrees, *as_counts(ta.noise.poisson(scale * sinogram, photons, seed)))


@pytest.fixture
def no_search(monkeypatch):
    """From this call on, any tuning or calibration fails the test."""

    def forbid():
        searches = (Search, "best"), (placing, "calibrated"), (placing_off_circle, "find_axis"), (alignment, "align")
        for owner, name in (*searches, (strengths, "_with_least_cupping"), (fringes, "length_of")):
            monkeypatch.setattr(owner, name, lambda *_, name=name, **__: pytest.fail(f"{name} was called"))

    return forbid


def repeated(path, protocol):
    return ta.reconstruct(ta.load(path, protocol=protocol), protocol=protocol)


def noisy(data, level=0.01):
    return np.float32(ta.noise.gaussian(data, level))


def shifted_cone(path):
    cone, shifts = balls.cone(32, np.arange(0, 360, 6)), np.random.default_rng(0).normal(0, 1, (60, 2))
    return balls.save(path, cone, noisy(balls.scan(cone, shifts=shifts))), {"beam": "cone", "align": True}


def reversed_and_rolled_cone(path):
    cone = balls.cone(48, np.arange(0, 360, 5), center=24.4)
    data = noisy(balls.scan(cone.replace(angles=-cone.angles), roll=0.03))
    return balls.save(path, cone.replace(center=23.5), data), {"beam": "cone"}


def helix(path):
    geometry, objects = named("helix")
    return saved(path.parent, geometry, objects), {"rise": geometry.rise}


def hardened(path):
    np.savez(path, **physics.polychromatic(physics.porous(1, 192, pore=8)[0], 1.0))
    return path, {"hardening": "auto", "phase": "auto", "binning": 2}


def in_arrays(path):
    degrees, _, sinogram = simulate(np.random.default_rng(0).uniform(0, 360, 70))
    np.savez(path, sinogram=noisy(sinogram))
    return path, {"angles": np.deg2rad(degrees), "skip_views": [3, 4], "without": "zingers", "binning": 3}


@pytest.mark.parametrize("make", [shifted_cone, reversed_and_rolled_cone, helix, hardened, in_arrays])
def test_a_scan_repeats_to_the_bit_with_no_search(tmp_path, no_search, make):
    path, arguments = make(tmp_path / "scan.npz")
    first = ta.reconstruct(scan := ta.load(path, **arguments))
    first.protocol.write(tmp_path / "first.toml")
    no_search()
    protocol = ta.Protocol.read(tmp_path / "first.toml")
    again = ta.load(path, protocol=protocol)
    assert again.geometry == scan.geometry and np.array_equal(again.sinogram, scan.sinogram)
    second = ta.reconstruct(again, protocol=protocol)
    assert np.array_equal(second.x, first.x) and (second.method, second.weight) == (first.method, first.weight)
    assert np.array_equal(repeated(path, second.protocol).x, first.x)
    assert make is not reversed_and_rolled_cone or protocol.settings["is_reversed"]
    assert make is not hardened or protocol.settings["hardening"] > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "arguments"), [("tooth.h5", {}), ("dendrite.mat", {"binning": 2})])
def test_measured_scans_repeat(data, no_search, name, arguments):
    first = ta.reconstruct(ta.load(path := data(f"scans/{name}"), **arguments))
    no_search()
    assert np.array_equal(repeated(path, first.protocol).x, first.x)


@pytest.mark.parametrize("ending", [".tif", ".h5", ".mrc", ".zarr", ".ome.zarr", ".png", "/"])
def test_every_output_with_metadata_carries_it(cli, no_search, ending):
    cli("reconstruct", sample("rock.h5"), "-o", f"out{ending}", "--method", "tv", "--save-protocol", "saved.toml")
    protocol = ta.Protocol.read(f"out{ending}")
    assert protocol == ta.Protocol.read("saved.toml") and protocol.settings["input"] == "rock.h5"
    assert ending != ".mrc" or mrcfile.validate("out.mrc")
    whole = ta.reconstruct(ta.load("rock.h5"), method="tv", weight=protocol.settings["weight"]).x
    no_search()
    cli("reconstruct", "rock.h5", "-o", "again.npy", "--protocol", f"out{ending}")
    assert np.array_equal(np.load("again.npy"), whole)


def test_matrices_and_arrays_repeat(small, no_search):
    geometry, _, b = small
    runs = [(b, geometry, {}), (b.ravel(), geometry.to_sparse(), {"shape": (32, 32)})]
    runs += [(b, geometry, {"method": "twin", "relaxation": "auto", "dtype": np.float64})]
    firsts = [ta.reconstruct(data, A, **options) for data, A, options in runs]
    no_search()
    for (data, A, _), first in zip(runs, firsts, strict=True):
        protocol = pickle.loads(pickle.dumps(first)).protocol
        assert np.array_equal(ta.reconstruct(data, A, protocol=protocol).x, first.x)


def test_another_scan_keeps_the_set_up_and_finds_its_own_axis(tmp_path):
    first = ta.reconstruct(ta.load(sample(tmp_path / "a.h5"), hardening=0.1, skip_views=[5]))
    path = sample(tmp_path / "b.h5", center=24.6, photons=2e3, seed=1)
    scan = ta.load(path, protocol=first.protocol)
    second = ta.reconstruct(scan, protocol=first.protocol)
    assert scan.geometry.center == pytest.approx(24.6, abs=0.2) and scan.shape[0] == 60
    assert said(scan.notes, "0.1 · b²") and said(scan.notes, "another scan")
    assert (second.method, second.weight) == (first.method, first.weight)
    assert ta.reconstruct(scan).weight != first.weight


def test_a_scan_that_no_longer_fits_is_warned_of(tmp_path):
    protocol = ta.reconstruct(ta.load(sample(tmp_path / "a.h5", photons=1e4))).protocol
    with pytest.warns(UserWarning, match="may not fit this scan: the noise is"):
        repeated(sample(tmp_path / "noisy.h5", photons=100), protocol)
    degrees, _, sinogram = simulate()
    with pytest.warns(UserWarning) as caught:
        ta.load(write_exchange(tmp_path / "lines.h5", degrees, noisy(sinogram[..., 4:-4]) + 0.01), protocol=protocol)
    doubts = [str(one.message) for one in caught]
    assert said(doubts, "made for 60 views of 48 columns") and said(doubts, "takes the values for counts")


def test_a_doubt_is_repeated_too(tmp_path):
    with pytest.warns(UserWarning, match="does not explain the data"):
        first = ta.reconstruct(ta.load(sample(tmp_path / "a.h5", photons=1e6), center=19))
    with pytest.warns(UserWarning, match="does not explain the data"):
        assert np.array_equal(repeated(tmp_path / "a.h5", first.protocol).x, first.x)


def test_a_flag_or_an_edited_line_overrules_it(tmp_path):
    protocol = ta.reconstruct(ta.load(path := sample(tmp_path / "a.h5"))).protocol
    scan = ta.load(path, protocol=protocol)
    assert ta.reconstruct(scan, protocol=protocol, weight=0.5).weight == 0.5
    assert np.array_equal(ta.reconstruct(scan, method="fbp", protocol=protocol).x, ta.reconstruct(scan, method="fbp").x)
    assert ta.load(path, protocol=protocol, center=22).geometry.center == 22
    assert (
        ta.load(path, protocol=protocol, binning=2).geometry
        == ta.load(path, binning=2, center=scan.geometry.center).geometry
    )
    edited = ta.Protocol(re.sub(r"(?m)^center = .*", "center = 22.25", str(protocol)))
    assert ta.load(path, protocol=edited).geometry.center == 22.25
    by_hand = ta.Protocol('method = "fbp"\nfilter = "hann"\ncenter = 23\nbounds = "auto"')
    assert np.array_equal(
        repeated(path, by_hand).x, ta.reconstruct(ta.load(path, center=23), None, "fbp", filter="hann").x
    )


def test_what_it_cannot_repeat_is_warned_of(tmp_path):
    mask = np.arange(48) == 20
    protocol = ta.reconstruct(ta.load(path := sample(tmp_path / "a.h5"), mask=mask, binning=2), None, "fbp").protocol
    with pytest.warns(UserWarning, match="given its mask as an array"):
        ta.load(path, protocol=protocol)
    with pytest.warns(UserWarning, match="another binning.*pass the protocol to load too"):
        ta.reconstruct(ta.load(path), protocol=protocol)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("wieght = 2", "no setting wieght; did you mean weight"),
        ("weight = -2", "weight must be finite and not negative"),
        ('weight = "big"', "weight must be a number"),
        ("weight = true", "cannot be true or false"),
        ("binning = 1.5", "whole number"),
        ('method = "art"', "must be one of"),
        ("bounds = [2, 1]", "low at most high"),
        ('without = ["zebras"]', "must be one of"),
        ("restored = [0.5, 7]", "shares from 0 to 1"),
        ("skip_views = [0.5]", "whole view numbers"),
        ("roll = 80", "within 45°"),
        ("[solver]", "no setting solver"),
        ("align = True", "not a valid protocol"),
        ("align =", "not a valid protocol"),
    ],
)
def test_a_bad_line_is_named(cli, line, cause):
    Path("bad.toml").write_text(f"# A comment.\nformat_version = 1\n{line}")
    message = cli("reconstruct", sample("a.h5"), "-o", "out.npy", "--protocol", "bad.toml", fails=True)
    assert cause in message and "line 3" in message and "bad.toml" in message


def test_files_that_hold_no_protocol_are_named(cli):
    np.save("bare.npy", np.ones((3, 3)))
    tifffile.imwrite("other.tif", np.ones((3, 3)))
    Path("later.toml").write_text("format_version = 99\nnew_thing = 1")
    Path("empty.toml").touch()
    causes = {
        "bare.npy": "no protocol",
        "other.tif": "no protocol",
        sample("a.h5"): "no protocol",
        "later.toml": "later",
    }
    for name, cause in (causes | {"empty.toml": "no settings", "none.toml": "does not exist"}).items():
        assert cause in cli("info", "a.h5", "--protocol", name, fails=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_protocol_that_windows_saved_is_read(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes("# 90°\r\nroll = 0.5\r\n".encode(encoding))
    assert ta.Protocol.read(tmp_path / "a.toml").settings == {"roll": np.deg2rad(0.5)}


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=20), st.text())
def test_angles_and_names_read_back_exactly(angles, name):
    lines = (
        f"{key} = {text.written(own, text.OPTIONS[key].kind)}" for key, own in (("angles", angles), ("entry", name))
    )
    settings = ta.Protocol("\n".join(lines)).settings
    assert settings["angles"].tolist() == angles and settings["entry"] == name


def test_every_argument_has_a_flag_a_docstring_and_a_key(cli, tmp_path):
    commands = cli("reconstruct", "--help")
    protocol = str(ta.reconstruct_volume(sample(tmp_path / "a.h5"), "a.tif", method="sirt", iterations=1).protocol)
    assert tomllib.loads(protocol)["iterations"] == 1
    for function in (ta.load, ta.reconstruct):
        for name in set(inspect.signature(function).parameters) - {"path", "scan", "geometry", "callback"}:
            assert f"--{name.replace('_', '-')}" in commands and f"\n{name} : " in function.__doc__
            assert name in text.OPTIONS or name in ("threads", "estimate", "protocol")
