"""Each step of `auto` is taken on a scan that calls for it, and gains there."""

import numpy as np
import pytest
from helpers import error
from scipy import ndimage

import twinart as ta
from twinart._operators import as_operator
from twinart._plan import estimate, moves
from twinart._plan.judges.holdout import Holdout


def texture(shape, seed=0):
    """Pores in a disc, twice as fine as the pixels."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 4)
    radius = np.hypot(*(np.indices(shape[-2:]) - (shape[-1] - 1) / 2))
    return ndimage.gaussian_filter((1 + np.tanh(1.5 * field / field.std())) * (radius < 0.45 * shape[-1]), 0.7)


def scanned(fine, views, level):
    size, angles = fine.shape[-1] // 2, np.arange(views) * np.pi / views
    b = ta.ParallelBeam(angles, 2 * size).project(fine)
    b, truth = b.reshape(*b.shape[:-1], size, 2).mean(-1) / 2, fine.reshape(*fine.shape[:-2], size, 2, size, 2)
    return ta.Scan(ta.noise.gaussian(b, level), ta.ParallelBeam(angles, size)), truth.mean((-3, -1))


def without(monkeypatch, *left_out):
    monkeypatch.setattr(moves, "MOVES", tuple(move for move in moves.MOVES if move not in left_out))


def test_a_small_dense_scan_is_solved_in_the_image(monkeypatch):
    scan, truth = scanned(texture((160, 160)), 160, 0.01)
    without(monkeypatch, moves.network.propose)
    result = ta.reconstruct(scan)
    without(monkeypatch, moves.in_the_image.propose)
    assert result.method == "fast-tv" and error(result.x, truth) < error(ta.reconstruct(scan).x, truth)


def test_few_views_get_more_passes_of_the_network():
    scan, truth = scanned(texture((256, 256)), 36, 0.002)
    result = ta.reconstruct(scan)
    assert result.protocol.settings["passes"] == 3
    once = ta.Protocol(str(result.protocol).replace("passes = 3", "passes = 1"))
    assert error(result.x, truth) < error(ta.reconstruct(scan, protocol=once).x, truth)


def test_the_network_looks_across_slices_where_tv_did_not(monkeypatch):
    scan, truth = scanned(texture((16, 128, 128))[::2], 48, 0.03)
    without(monkeypatch, moves.across_slices.propose)
    result = ta.reconstruct(scan)
    without(monkeypatch, moves.network.propose_across_slices)
    assert "across slices" in " ".join(result.notes)
    assert error(result.x, truth) < 0.95 * error(ta.reconstruct(scan).x, truth)


def test_views_that_are_sharper_than_the_pixels_are_no_misfit():
    geometry = ta.ParallelBeam(np.arange(48) * np.pi / 48, 64)
    views = geometry.project(ta.phantoms.grains(64))[:, None]
    holdouts = (Holdout(as_operator(geometry), views, 1, is_auto=is_auto) for is_auto in (False, True))
    plain, allowing = (one.misfits(ndimage.convolve1d(one.unseen, [0.08, 0.84, 0.08])).sum() for one in holdouts)
    assert allowing < 0.1 * plain


def test_the_estimate_has_what_a_strong_prior_took(monkeypatch):
    scan, truth = scanned(texture((192, 192)), 120, 0.005)
    result = ta.reconstruct(scan, method="tv", weight=300, estimate=True)
    monkeypatch.setattr(estimate, "_with_bias", lambda *_: 0.0)
    plain = ta.reconstruct(scan, method="tv", weight=300, estimate=True)
    assert plain.error < 0.3 * error(result.x, truth) < 0.6 * result.error


def test_a_protocol_checks_the_fit_of_another_scan():
    scan, _ = scanned(texture((128, 128)), 60, 0.01)
    protocol = ta.reconstruct(scan, method="tv").protocol
    with pytest.warns(UserWarning, match="does not explain the data"):
        ta.reconstruct(scan.sinogram, scan.geometry.replace(center=35), protocol=protocol)
