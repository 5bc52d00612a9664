"""Series in time and channels: what solving them together gains, and what it must not cost."""

import warnings
from functools import cache

import numpy as np
import pytest
from filming import filmed, frame_by_frame, invaded, turning
from knowing import error, finer, halved

import twinart as ta
from twinart._scan import changing
from twinart._scan.scan import sinograms_of

SIZE = 48
DISC = np.hypot(*(np.indices((2 * SIZE, 2 * SIZE)) - SIZE + 0.5)) < SIZE - 4
BODY = np.float32(DISC * (0.3 + ta.phantoms.threephases(2 * SIZE)))
FAN = {"source_origin": 120.0, "source_detector": 200.0}


def is_linked(result):
    return any("together, by TV" in note for note in result.notes)


@cache
def front(frames=6, views=16):
    geometry = ta.ParallelBeam(turning(frames, views), SIZE)
    return geometry, *filmed(geometry, lambda time: invaded(BODY, time), frames)


def test_frames_gain_from_each_other():
    geometry, b, truth = front()
    result = ta.reconstruct(b, geometry, frames=6)
    assert result.x.shape == (6, SIZE, SIZE) and result.iterations.shape == (6,) and is_linked(result)
    assert error(result.x[::2], truth[::2]) < 0.8 * error(frame_by_frame(b, geometry, 6, every=2), truth[::2])
    again = ta.reconstruct(b, geometry, protocol=result.protocol, threads=1)
    assert len(result.protocol.settings["link"]) == 2 and np.array_equal(again.x, result.x)


def test_a_sudden_event_stays_in_its_frame():
    geometry, (y, x) = front()[0], np.indices(BODY.shape)
    pore, spark = np.hypot(y - 40, x - 60) < 6, np.hypot(y - 64, x - 36) < 6
    b, truth = filmed(geometry, lambda t: BODY * ~pore + pore * (t > 0.5) + spark * (1 / 6 < t < 2 / 6), 6)
    result = ta.reconstruct(b, geometry, frames=6)
    for where, after, least in ((pore, 3, 0.8), (spark, 1, 0.5), (spark, 2, 0.5)):
        found, true = ((one[after] - one[after - 1])[halved(where * 1.0) == 1].mean() for one in (result.x, truth))
        assert found / true > least
    assert is_linked(result)


def test_unrelated_frames_are_solved_alone():
    geometry = ta.ParallelBeam(turning(3, 20), SIZE)
    images = [DISC * ta.phantoms.make(name, 2 * SIZE) for name in ("grains", "shepplogan", "binary")]
    b = filmed(geometry, lambda time: images[int(3 * time)], 3, moments=1)[0]
    result = ta.reconstruct(b, geometry, frames=3)
    assert np.array_equal(result.x, frame_by_frame(b, geometry, 3)) and not is_linked(result)
    assert any("no gain" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::twinart.ConvergenceWarning")
def test_frames_too_sparse_to_tune_alone():
    geometry, b, truth = front(8, 6)
    together = ta.reconstruct(b, geometry, frames=8).x
    assert error(together, truth) < 0.7 * error(frame_by_frame(b, geometry, 8), truth)


@pytest.mark.parametrize("kind", ["fan", "cone", "stack", "dense"])
def test_every_beam_and_density(kind):
    size, body, views = 32, halved(np.pad(BODY, 16)), 24
    if kind in ("cone", "stack"):
        body = body * np.float32(np.hanning(16) > 0.1)[:, None, None]
    geometry = {
        "fan": lambda: ta.FanBeam(
            turning(4, views, 2 * np.pi), 44, size=size, detector_spacing=1.3, pixel_size=1, **FAN
        ),
        "cone": lambda: ta.ConeBeam(
            turning(4, views, 2 * np.pi), 44, 14, size=size, slices=8, detector_spacing=1.3, pixel_size=1, **FAN
        ),
        "stack": lambda: ta.ParallelBeam(turning(4, views), size),
        "dense": lambda: ta.ParallelBeam(turning(4, 480), 256),
    }[kind]()
    if kind == "dense":
        body = np.float32(ta.phantoms.threephases(512))
    body = body[6:10] if kind == "stack" else body
    b, truth = filmed(geometry, lambda time: invaded(body, 0.3 * time), 4, 0.06 if kind == "dense" else 0.02, moments=1)
    result = ta.reconstruct(b, geometry, frames=4)
    assert result.x.shape == truth.shape and is_linked(result) and (result.method == "fast-tv" or kind != "dense")
    assert error(result.x[::4], truth[::4]) < 0.92 * error(frame_by_frame(b, geometry, 4, every=4), truth[::4])


@pytest.mark.parametrize("method", ["fbp", "twin", "tv"])
def test_a_named_method_goes_frame_by_frame(method):
    geometry, b, _ = front(2, 24)
    result = ta.reconstruct(b, geometry, method, frames=2)
    assert np.array_equal(result.x, frame_by_frame(b, geometry, 2, method=method))
    assert (result.twins is not None) == (method == "twin") and method in repr(result)


@pytest.mark.parametrize("views", [60, 480])
def test_channels_share_their_edges_and_not_their_features(views):
    size = 128 if views == 60 else 256
    geometry, phases = ta.ParallelBeam(turning(1, views), size), ta.phantoms.threephases(2 * size)
    phases *= np.hypot(*(np.indices(phases.shape) - size)) < size - 4
    spot = np.hypot(*(np.indices(phases.shape) - 1.2 * size)) < size / 8
    images = np.float32([phases + 2 * spot, 0.01 * phases**2, 50 * np.sqrt(phases)])
    noises = (0.01, 0.15, 0.08)
    lines = [
        ta.noise.gaussian(halved(finer(geometry).project(one), range(1, 2)), noises[k], k)
        for k, one in enumerate(images)
    ]
    given = {"angles": geometry.angles, "corrections": False, "values": "line-integrals", "center": geometry.center}
    scan = ta.load(np.float32(lines), axes="channel,view,detector", channel="all", **given)
    result, truth = ta.reconstruct(scan), halved(images, range(1, 3))
    assert scan.channels == (0, 1, 2) and scan.shape == (3, views, size) and is_linked(result)
    assert error(result.x[1], truth[1]) < 0.85 * error(ta.reconstruct(scan.select(frames=1)).x, truth[1])
    assert abs((result.x[1] - truth[1])[halved(spot * 1.0) == 1].mean()) < 0.06 * truth[1].max()


def test_what_the_user_knows_holds_for_every_frame():
    geometry, b, truth = front()
    weights, spoilt = np.ones(b.shape), b.copy()
    weights[20:40, 10:14], spoilt[20:40, 10:14] = 0, 1e3
    support = np.indices((SIZE, SIZE))[0] > 1
    result = ta.reconstruct(spoilt, geometry, frames=6, data_weights=weights, support=support | truth.any(axis=0))
    assert error(result.x, truth) < 0.2 and not result.x[:, ~(support | truth.any(axis=0))].any()
    assert "Weights: as given." in result.notes


def test_a_changing_sample_gets_a_note_and_a_still_one_does_not():
    geometry, b, _ = front(6, 40)
    assert any("--frames" in note for note in ta.load(b, angles=geometry.angles).notes)
    assert any("--frames" in note for note in ta.reconstruct(b, geometry, iterations=30).notes)
    golden = np.arange(200) * np.pi * (np.sqrt(5) - 1) / 2
    for angles in (geometry.angles, turning(4, 60, 2 * np.pi, interlaced=False), np.tile(turning(1, 30), 6), golden):
        for noise in (0, 0.1):
            still = ta.ParallelBeam(angles, SIZE)
            lines = ta.noise.gaussian(still.project(halved(BODY)), noise) + np.linspace(0, 2, len(angles))[:, None]
            assert not changing.note(sinograms_of(ta.Scan(lines, still)))


@pytest.mark.parametrize("loaded", [False, True])
def test_a_wrong_centre_warns_and_a_changing_sample_does_not(loaded):
    geometry, b, _ = front(12, 24)

    def solve(center):
        if loaded:
            return ta.reconstruct(ta.load(b, angles=geometry.angles, center=center, frames=12), method="fbp")
        return ta.reconstruct(b, geometry.replace(center=center), frames=12)

    with warnings.catch_warnings(action="error"):
        solve(geometry.center)
    with pytest.warns(UserWarning, match="--center 23"):
        solve(geometry.center + 2)


def test_pores_that_fill_are_no_zingers(data):
    body = halved(np.float32(np.load(data("reference/slices512.npz"))["asphalt"]))
    geometry = ta.ParallelBeam(turning(12, 24), 128, center=64.3)
    b = filmed(geometry, lambda time: invaded(body / body.mean() / 60, time), 12)[0]
    b[100, 50] -= 1.5
    changed = ta.load(b, angles=geometry.angles, frames=12).sinogram.reshape(b.shape) != b
    assert changed[100, 50] and changed.sum() < 8


def test_an_empty_series():
    geometry, b, _ = front()
    assert not ta.reconstruct(0 * b, geometry, frames=6).x.any()


def test_many_turns_are_no_degrees():
    with warnings.catch_warnings(action="error"):
        for frames in (5, 12, 120, 400):
            ta.ParallelBeam(turning(frames, 24), 8)
            ta.ParallelBeam(turning(frames, 24, interlaced=False), 8)
    for degrees in (
        np.linspace(0, 179, 500),
        np.arange(0, 200, 0.25),
        np.linspace(-59.93, 60.11, 241),
        np.arange(0, 40.0),
    ):
        with pytest.warns(UserWarning, match="degrees"):
            ta.ParallelBeam(degrees, 8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frames": 7}, "equal runs; 6 or 8"),
        ({"frames": 0}, "frames"),
        ({"frames": 6, "estimate": True}, "estimate cannot go with a series"),
        ({"frames": 6, "materials": 1}, "materials cannot go with a series"),
    ],
)
def test_refusals(options, words):
    geometry, b, _ = front()
    with pytest.raises(ValueError, match=words):
        ta.reconstruct(b, geometry, **options)
    with pytest.raises(ValueError, match="not a matrix"):
        ta.reconstruct(np.ones(4), np.eye(4), frames=2)


def test_a_warning_names_every_frame_that_it_is_about():
    geometry, b, _ = front()
    with pytest.warns(UserWarning, match="frame 0, and likewise 1 to 5: the method fbp has no use") as caught:
        ta.reconstruct(b, geometry, "fbp", frames=6, relaxation=0.5)
    assert len(caught) == 1
