"""Against values that other implementations computed."""

import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close, error

import twinart as ta

PARALLEL = ta.ParallelBeam(np.deg2rad(7.5 * np.arange(24)), 45, 32)
FAN = ta.FanBeam(np.deg2rad(15.0 * np.arange(24)), 46, 64, 96, 32, detector_spacing=80 / 46, pixel_size=1)
VARIANTS = {
    "down": {},
    "up": {"order": "up"},
    "symmetric": {"order": "symmetric"},
    "damped": {"damping": 0.1},
    "boxed": {"damping": 0.1, "bounds": (0, 1)},
}
# Twin, Mutual-Step, and Kaczmarz with an oracle.
MEAN_ERRORS = {
    "shepplogan": (0.167, 0.176, 0.171),
    "smooth": (0.195, 0.105, 0.164),
    "binary": (0.218, 0.224, 0.214),
    "threephases": (0.152, 0.141, 0.161),
    "threephasessmooth": (0.132, 0.107, 0.148),
    "fourphases": (0.188, 0.191, 0.185),
    "grains": (0.147, 0.095, 0.161),
}


@pytest.mark.parametrize(("geometry", "name"), [(PARALLEL, "parallel32"), (FAN, "fan32")])
def test_matrix(data, geometry, name):
    reference = scipy.sparse.load_npz(data(f"reference/{name}_matrix.npz"))
    assert abs(geometry.to_sparse() - reference).max() < 1e-9
    b = np.random.default_rng(0).random(geometry.sinogram_shape)
    for order in ("down", "up"):
        assert_close(ta.kaczmarz(geometry, b, 3, order=order).x, ta.kaczmarz(reference, b.ravel(), 3, order=order).x)


@pytest.mark.parametrize("variant", VARIANTS)
def test_iterates(data, variant):
    reference = np.load(data("reference/parallel32_iterates.npz"))
    matrix = scipy.sparse.load_npz(data("reference/parallel32_matrix.npz"))
    systems = [(matrix, reference["sinogram"].ravel())] + [(PARALLEL, reference["sinogram"])] * (variant != "boxed")
    for A, b in systems:
        for sweeps, expected in enumerate(reference[variant], 1):
            assert np.abs(ta.kaczmarz(A, b, sweeps, **VARIANTS[variant]).x.ravel() - expected.ravel()).max() < 1e-10


@pytest.mark.parametrize("stored", [False, True])
def test_twin_and_mutual_step(data, paper, stored):
    reference = np.load(data("reference/paper128_grains.npz"))
    system = (paper.to_sparse(), reference["sinogram"].ravel()) if stored else (paper, reference["sinogram"])
    result = ta.twin(*system)
    assert error(result.x, reference["twin"]) < 1e-6
    assert error(result.gauge, reference["twin_gauge"]) < 1e-6
    assert (result.best_iteration, result.iterations, result.sweeps, result.stop_reason) == (
        14,
        21,
        42,
        "gauge minimum",
    )
    assert error(ta.mutual_step(*system).x, reference["mutual_step"]) < 1e-6


@pytest.mark.slow
def test_seven_phantoms(paper, paper_phantoms):
    A, table = paper.to_sparse().astype(np.float32), []
    for name, expected in MEAN_ERRORS.items():
        truth = paper_phantoms[name].ravel()
        b = np.stack([ta.noise.gaussian(A @ truth, 0.008, seed) for seed in range(16)], axis=1).astype(np.float32)
        results = ta.twin(A, b), ta.mutual_step(A, b), ta.kaczmarz(A, b, 200, stop=ta.stopping.Oracle(truth, slack=15))
        table.append([np.mean([error(x, truth) for x in result.x.T]) for result in results])
        assert table[-1] == pytest.approx(expected, abs=0.02), name
    _, mutual_step, oracle = np.mean(table, axis=0)
    assert mutual_step < oracle


def test_statistical_rules_stop_late(data, paper, paper_phantoms):
    reference = np.load(data("reference/paper128_grains.npz"))
    b, sigma = reference["sinogram"].astype(np.float32), ta.noise.sigma(reference["clean"], 0.008)
    rules = ta.stopping.Oracle(paper_phantoms["grains"]), ta.stopping.GCV(), ta.stopping.UPRE(sigma)
    oracle, gcv, upre = (ta.kaczmarz(paper, b, 300, 1.0, stop=rule).best_iteration for rule in rules)
    assert min(gcv, upre) > 4 * oracle
    assert abs(ta.twin(paper, b, 1.0).best_iteration - oracle) <= 7
