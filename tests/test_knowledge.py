"""Weights, supports, one material and metal: each gain, its opposite, and each way of running them."""

import warnings

import knowing
import numpy as np
import pytest
import tifffile
from knowing import error
from PIL import Image

import twinart as ta

HALF, FULL = np.arange(60) * np.pi / 60, np.arange(48) * np.pi / 24
GEOMETRIES = {
    "parallel": ta.ParallelBeam(HALF, 32),
    "stack kernel": ta.ParallelBeam(HALF, 132),
    "fan": ta.FanBeam(FULL, 40, 90, 135, 32, detector_spacing=1.5),
    "cone": ta.ConeBeam(FULL, 28, 14, 70, 105, 24, 8, detector_spacing=1.5),
}
GEOMETRIES["vectors"] = ta.VectorBeam(GEOMETRIES["cone"].vectors, 28, 14, (8, 24, 24), 1.0)


def disc(size, radius=0.4):
    return np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) < radius * size


def scanned(geometry, noise=0.01):
    size = geometry.image_shape[-1]
    x = np.broadcast_to(disc(size) * (1 + (ta.phantoms.shepplogan(size) > 0.25)), geometry.image_shape).astype("f4")
    return ta.noise.gaussian(geometry.project(x), noise), x


def head(size):
    """An oval of tissue in a skull."""
    y, x = (np.indices((size, size)) - (size - 1) / 2) / size
    radii = np.hypot(y / 0.42, x / 0.3)
    return (radii < 1) * 2.0 - (radii < 0.88) + 0.2 * (np.hypot(y - 0.1, x) < 0.07)


def said(result, start):
    return [note for note in result.notes if note.startswith(start)]


# Weights.


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_weighted_tv_minimises_the_stated_problem(dtype):
    geometry = GEOMETRIES["parallel"]
    b, _ = scanned(geometry, 0.05)
    weights = 7 * np.random.default_rng(0).uniform(0.02, 1, b.shape) ** 2
    rows = geometry.to_sparse()
    options = {"weight": 20.0, "pad": False, "dtype": dtype}
    as_matrix = ta.reconstruct(b.ravel(), rows, "tv", shape=(32, 32), data_weights=weights.ravel(), **options).x

    def objective(x):
        down, across = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        return np.sum(weights.ravel() * (rows @ x.ravel() - b.ravel()) ** 2) / 2 + 20 * np.hypot(down, across).sum()

    weighted, even = (ta.reconstruct(b, geometry, "tv", data_weights=own, **options).x for own in (weights, None))
    assert objective(weighted) < 1.005 * objective(as_matrix) < 0.97 * objective(even)


@pytest.mark.parametrize("name", GEOMETRIES)
def test_noisy_readings_of_low_weight_do_no_harm_in_any_geometry(name):
    b, x = scanned(geometry := GEOMETRIES[name])
    random = np.random.default_rng(0)
    is_bad = random.random(b.shape) < 0.1
    spoilt, weights = np.float32(b + is_bad * b.max() * random.standard_normal(b.shape)), np.where(is_bad, 1e-4, 1)
    for method in ("tv", "fast-tv")[: 1 + (name != "vectors")]:
        options = {"method": method, "weight": 1.0, "pad": False}
        sound, weighted, even = (
            error(ta.reconstruct(data, geometry, data_weights=own, **options).x, x)
            for data, own in ((b, None), (spoilt, weights), (spoilt, None))
        )
        assert weighted < 1.5 * sound + 0.01 < even / 2, method


@pytest.mark.filterwarnings("ignore::twinart.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "learned", "fbp", "twin", "sirt", "cgls"])
def test_a_reading_of_weight_zero_changes_nothing(method):
    b, x = scanned(geometry := GEOMETRIES["parallel"])
    weights = np.ones_like(b)
    weights[10:14, 8:12] = 0
    first, second = (
        ta.reconstruct(b + more * (weights == 0), geometry, method, data_weights=weights).x for more in (50, 900)
    )
    assert (
        np.array_equal(first, second) and error(first, x) < 1.2 * error(ta.reconstruct(b, geometry, method).x, x) + 0.01
    )


def test_a_linear_method_solves_each_slice_with_its_own_weights():
    geometry, random = ta.ParallelBeam(HALF[::3], 12), np.random.default_rng(0)
    b, weights = random.random((2, 20, 2, 12))
    found = ta.reconstruct(b, geometry, tikhonov=3.0, data_weights=weights, pad=False, dtype="float64").x
    for k in range(2):
        A, w = geometry.to_sparse().toarray(), weights[:, k].ravel()
        exact = np.linalg.solve(A.T * w @ A + 3 * np.eye(144), A.T @ (w * b[:, k].ravel()))
        assert np.allclose(found[k].ravel(), exact, atol=1e-5)
    with pytest.warns(UserWarning, match="twin takes every ray alike"):
        ta.reconstruct(b[:, 0], geometry, "twin", data_weights=weights[:, 0], pad=False, bounds=(0, None))


@pytest.mark.parametrize("views", [160, 560])
def test_auto_weighs_by_photons_at_a_low_dose_and_not_for_even_noise(views):
    size = 128 if views < 200 else 256
    geometry = ta.ParallelBeam(np.arange(views) * np.pi / views, size)
    b, x = knowing.at_a_dose(geometry, head(2 * size), 3e3, 6)
    chosen, even = (ta.reconstruct(b, geometry, data_weights=own) for own in (None, "none"))
    assert said(chosen, "Weights: by the photons") and error(chosen.x, x) < 0.92 * error(even.x, x)
    assert chosen.protocol.settings["data_weights"] == "photons"
    assert np.array_equal(ta.reconstruct(b, geometry, protocol=chosen.protocol).x, chosen.x)
    gaussian = ta.noise.gaussian(geometry.project(x), 0.03)
    assert said(ta.reconstruct(gaussian, geometry, "fast-tv", data_weights="photons"), "Weights: none")


def test_the_photons_are_found_from_the_noise_whatever_the_gain():
    geometry = ta.ParallelBeam(np.arange(400) * np.pi / 400, 192)
    b = knowing.at_a_dose(geometry, head(384), 3000, 4)[0]
    scan = ta.load(7.3 * 3000 * np.exp(-b), angles=geometry.angles, flats=np.full((1, 192), 7.3 * 3000), center=95.5)
    [note] = said(ta.reconstruct(scan, method="fast-tv", weight=1, data_weights="photons"), "Weights")
    assert 2000 < float(note.partition("about ")[2].split()[0]) < 4500


# Supports and bounds.


@pytest.mark.filterwarnings("ignore::twinart.ConvergenceWarning")
@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_support_and_bounds_for_each_pixel_hold_in_any_geometry(name):
    b, x = scanned(geometry := GEOMETRIES[name], 0.05)
    inside, high = disc(x.shape[-1], 0.43), x + 0.05
    methods = ["tv", "sirt", "kaczmarz", "cgls", "fast-tv", "learned", "fbp"]
    for method in methods[:2] if name in ("vectors", "stack kernel") else methods:
        options = {"method": method, "pad": False} | ({"weight": 1.0} if method in ("tv", "fast-tv", "learned") else {})
        found, free = (ta.reconstruct(b, geometry, support=own, **options).x for own in (inside, None))
        assert not found[..., ~inside].any() and free[..., ~inside].any(), method
        assert error(found, x) < 1.1 * error(free, x), method
        if method not in ("cgls", "fbp"):
            found = ta.reconstruct(b, geometry, bounds=(0, high), **options).x
            assert np.all(found <= high + 1e-6) and np.any(free > high) and error(found, x) < error(free, x), method


@pytest.mark.filterwarnings("ignore::twinart.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "tv3d", "mutual-step", "cgls"])
def test_each_slice_has_its_own_support_from_a_file(method, tmp_path):
    geometry, inside = GEOMETRIES["parallel"], np.array([disc(32, 0.2 + 0.04 * k) for k in range(6)])
    scan = ta.Scan(ta.noise.gaussian(geometry.project(inside * 1.0), 0.02), geometry)
    tifffile.imwrite(path := tmp_path / "support.tif", inside.astype("u1") * 255, photometric="minisblack")
    whole = ta.reconstruct(scan, method=method, support=path).x
    assert np.array_equal(whole > 0.5, inside) and not whole[~inside].any()
    for support in (path, inside[2:4]):
        assert np.array_equal(
            ta.reconstruct(scan.select(slices=slice(2, 4)), method=method, support=support).x != 0, inside[2:4]
        )


def test_a_matrix_takes_a_support_and_tv_takes_its_bounds():
    b, x = scanned(geometry := GEOMETRIES["parallel"])
    A, inside = geometry.to_sparse(), disc(32, 0.43)
    found = ta.reconstruct(b.ravel(), A, "tv", shape=(32, 32), support=inside, bounds=(0, x + 0.01)).x
    assert not found[~inside].any() and np.all(found <= x + 0.0101) and error(found, x) < 0.05


def test_a_support_that_cuts_the_object_warns():
    b, _ = scanned(geometry := GEOMETRIES["parallel"])
    with pytest.warns(UserWarning, match="the data refutes --support"):
        ta.reconstruct(b, geometry, "tv", weight=1, support=disc(32, 0.3))


def shapes(size):
    y, x = (np.indices((size, size)) - (size - 1) / 2) / size
    along, across = x * np.cos(0.1) + y * np.sin(0.1), y * np.cos(0.1) - x * np.sin(0.1)
    slab = (np.abs(along) < 0.4) & (np.abs(across - 0.05) < 0.1)
    return {"disc": np.hypot(y - 0.03, x) < 0.35, "rectangle": slab, "loose": np.hypot(y / 0.4, x / 0.2) < 1}


@pytest.mark.parametrize("name", ["disc", "rectangle", "loose"])
def test_the_outline_is_closed_across_a_wedge_only_by_a_shape_that_fits(name):
    geometry = ta.FanBeam(np.radians(np.arange(-45, 46, 1.5)), 128, 300, 450, 112, detector_spacing=1.5)
    b, x = knowing.at_a_dose(geometry, shapes(224)[name], 1e5, 2)
    found, free = (ta.reconstruct(b, geometry, "tv", weight=0.02, support=own) for own in ("auto", None))
    assert name in said(found, "Support")[0] and np.all(found.x[x > 0.9 * x.max()] > 0)
    assert error(found.x, x) < (1.02 if name == "loose" else 0.9) * error(free.x, x)


def test_the_outline_keeps_a_thin_wire_beside_the_object():
    geometry, body = ta.ParallelBeam(np.arange(90) * np.pi / 90, 128), disc(256, 0.35) * 1.0
    body[12:14, 128:130] = 1
    b, x = knowing.at_a_dose(geometry, body, 1e7, 2)
    assert ta.reconstruct(b, geometry, "fbp", support="auto").x[6, 64] > 0.3 * x.max()


@pytest.mark.parametrize("name", ["cone", "vectors"])
def test_a_volume_has_an_outline(name):
    geometry = GEOMETRIES[name]
    x = np.broadcast_to(disc(24, 0.2), geometry.image_shape).astype("f4")
    found = ta.reconstruct(ta.noise.gaussian(geometry.project(x), 0.01), geometry, "sirt", support="auto").x
    assert not found[..., ~disc(24, 0.47)].any() and np.all(found[x > 0] > 0.3)


# One material.


def test_one_material_and_its_outline_fill_a_missing_wedge():
    geometry = ta.FanBeam(np.radians(np.arange(61.0)), 140, 500, 700, 128, detector_spacing=1.4)
    solid = knowing.holey_disc(256, 1, 0.04)
    b, truth = knowing.of_one_material(geometry, solid), knowing.halved(solid * 1.0) > 0.5
    known, plain = ta.reconstruct(b, geometry, support="auto", materials=1), ta.reconstruct(b, geometry, "tv")
    assert knowing.matthews(known.x, truth) > max(0.94, knowing.matthews(plain.x, truth) + 0.05)
    assert known.x.max() == pytest.approx(3.8 / 128, rel=0.06) and "hardening" in said(known, "One material")[0]
    assert np.array_equal(ta.reconstruct(b, geometry, protocol=known.protocol).x, known.x)


@pytest.mark.parametrize("other", [None, 0.5, 2.0])
def test_one_material_is_found_without_a_support_and_a_second_refutes_it(other):
    geometry, body = ta.ParallelBeam(HALF, 96), knowing.holey_disc(192, 2, 0.05) * 1.0
    body[70:110, 60:100] = other or 1
    b, x = knowing.at_a_dose(geometry, body, 1e5, 2)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = ta.reconstruct(b, geometry, "tv", materials=1)
    assert ["refutes --materials 1" in str(one.message) for one in caught] == [True] * bool(other)
    if other is None:
        assert found.x.max() == pytest.approx(x.max(), rel=0.02) and "hardening" not in said(found, "One material")[0]


# Metal.

PINNED = {
    "parallel": ta.ParallelBeam(np.arange(144) * np.pi / 144, 96),
    "fan": ta.FanBeam(np.arange(180) * np.pi / 90, 104, 250, 375, 96, detector_spacing=1.5),
    "cone": ta.ConeBeam(np.arange(96) * np.pi / 48, 72, 20, 200, 300, 64, 16, detector_spacing=1.5),
}


def pinned(geometry):
    body, metal = head(2 * geometry.size), knowing.pins(2 * geometry.size, 3, (12, 18))
    if len(geometry.image_shape) == 3:
        heights = np.abs(np.arange(2 * geometry.slices) - geometry.slices + 0.5)[:, None, None]
        body, metal = body * (heights < 99), metal & (heights < 8)
    return *knowing.with_metal(geometry, body, metal), metal


@pytest.mark.parametrize("name", PINNED)
def test_metal_loses_its_streaks_and_is_put_back(name):
    b, plain, x, metal = pinned(geometry := PINNED[name])
    away, solid = knowing.away_from(metal), knowing.halved(metal * 1.0) == 1
    if name == "cone":  # The outermost slices are not seen from all sides.
        away[[0, -1]] = False
    mended, streaked = (ta.reconstruct(b, geometry, "fast-tv", metal=own) for own in (True, False))
    least = error(ta.reconstruct(plain, geometry, "fast-tv").x, x, away)
    assert error(mended.x, x, away) - least < 0.3 * (error(streaked.x, x, away) - least)
    assert np.all(mended.x[solid] > 3 * x.max()) and mended.x[away].max() < 1.5 * x.max()
    assert np.array_equal(ta.reconstruct(b, geometry, protocol=mended.protocol).x, mended.x)
    with_flag, without = (ta.reconstruct(plain, geometry, "fast-fbp", metal=own) for own in (True, None))
    assert np.array_equal(with_flag.x, without.x) and said(with_flag, "Metal: none")


def test_metal_is_suggested_only_where_it_leaves_streaks():
    b, plain, *_ = pinned(geometry := PINNED["parallel"])
    assert "--metal" in said(ta.reconstruct(b, geometry), "Metal")[0] and not said(
        ta.reconstruct(plain, geometry), "Metal"
    )


@pytest.mark.parametrize("hardening", [0, 0.15])
def test_faint_streaks_get_the_note_and_dense_pins_without_any_do_not(hardening):
    geometry, pins = ta.ParallelBeam(np.arange(300) * np.pi / 300, 128), knowing.pins(256, 3, (12, 18))
    fine = knowing.finer(geometry)
    body = head(256) * 2 / fine.project(head(256)).max()
    paths = fine.project(8 * np.median(body[body > body.mean()]) * pins)
    b = knowing.halved(fine.project(body * ~pins) + paths * (1 - hardening * paths / paths.max()), range(1, 2))
    assert bool(said(ta.reconstruct(ta.noise.poisson(b, 1e5), geometry), "Metal")) == bool(hardening)


def test_the_streaks_of_a_missing_wedge_are_not_blamed_on_metal():
    geometry = ta.ParallelBeam(np.radians(np.arange(-50, 51.0)), 96)
    b = ta.noise.gaussian(geometry.project(knowing.pins(96, 3, (12, 18)) + 0.05 * head(96) / head(96).max()), 0.01)
    assert not said(ta.reconstruct(b, geometry), "Metal")


def test_a_dense_shell_is_not_taken_out_with_what_it_holds():
    b, _ = knowing.at_a_dose(geometry := PINNED["parallel"], ta.phantoms.shepplogan(192), 1e5, 2)
    plain = ta.reconstruct(b, geometry, "fbp").x
    with pytest.warns(UserWarning, match="is in nearly every ray"):
        assert np.array_equal(ta.reconstruct(b, geometry, "fbp", metal_threshold=plain.max() / 2).x, plain)


def test_the_command_finds_metal_in_one_slice_of_many_and_reports_it(cli, tmp_path):
    b, plain, x, metal = pinned(geometry := PINNED["parallel"])
    np.save(path := tmp_path / "scan.npy", np.stack([b if k == 13 else plain for k in range(20)], axis=1))
    flags = [path, "--angles", f"0:{np.degrees(geometry.angles[-1])}", "--no-corrections", "--center", 47.5]
    flags += ["--values", "line-integrals", "--method", "fast-tv", "--metal"]
    for name, more in (("a", ["--report", tmp_path / "a.html"]), ("b", ["--slab", 3, "--threads", 1])):
        cli("reconstruct", *flags, "-o", f"{name}.npy", *more)
    first, page = np.load(tmp_path / "a.npy"), (tmp_path / "a.html").read_text("utf-8")
    assert np.array_equal(first, np.load(tmp_path / "b.npy"))
    assert error(first[13], x, knowing.away_from(metal)) < 1.5 * error(first[0], x)
    assert "slice 13 by" in page and "without --metal" in page and "the metal, above" in page


def test_a_streamed_cone_takes_all_that_is_known(tmp_path):
    b, _, x, metal = pinned(geometry := PINNED["cone"])
    Image.fromarray(disc(64, 0.47)).save(support := tmp_path / "support.png")
    options = {"method": "fast-tv", "weight": 0.3, "metal": True, "support": support, "data_weights": np.exp(-b / 3)}
    whole = ta.reconstruct(b, geometry, **options).x
    with warnings.catch_warnings(action="ignore"):
        ta.reconstruct_volume(ta.Scan(b, geometry), tmp_path / "x.npy", memory="2M", **options)
    assert error(np.load(tmp_path / "x.npy"), whole, knowing.away_from(metal)) < 0.05
    preview = ta.reconstruct(ta.Scan(b, geometry).select(slices=slice(7, 9)), **options).x
    assert (
        error(preview, whole[7:9], knowing.away_from(metal)[7:9]) < 0.05
        and error(whole, x, knowing.away_from(metal)) < 0.2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"support": np.ones((3, 3))}, "support has shape"),
        ({"support": np.zeros((32, 32))}, "zero everywhere"),
        ({"support": "outline"}, "support must be 'auto'"),
        ({"support": np.full((32, 32), np.nan)}, "holds NaN"),
        ({"bounds": (np.ones((32, 32)), 0.5)}, "low <= high"),
        ({"data_weights": np.ones((5, 7))}, "data_weights has shape"),
        ({"data_weights": -np.ones((60, 32))}, "cannot be negative"),
        ({"data_weights": "photons", "tikhonov": "auto"}, "cannot go with data_weights"),
        ({"materials": 2}, "can only be 1"),
        ({"materials": 1, "metal": True}, "cannot go with metal"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        ta.reconstruct(scanned(GEOMETRIES["parallel"])[0], GEOMETRIES["parallel"], **options)


def test_what_needs_a_geometry_is_refused_by_name():
    for options in ({"metal": True}, {"materials": 1}, {"support": "auto"}, {"data_weights": "photons"}):
        with pytest.raises(ValueError, match=f"{next(iter(options))}.* needs a scan"):
            ta.reconstruct(np.ones(4), np.eye(4), **options)
    with pytest.raises(ValueError, match="metal needs a parallel, fan or cone beam"):
        ta.reconstruct(scanned(GEOMETRIES["vectors"])[0], GEOMETRIES["vectors"], metal=True)
