import numpy as np
import pytest
from helpers import error

import twinart as ta
from twinart import stopping


class Trace(stopping.Rule):
    target = np.inf

    def score(self, iterate):
        return iterate.trace


@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
@pytest.mark.parametrize("order", ["down", "symmetric"])
def test_trace_estimates_average_to_the_trace(shape, order):
    A = np.random.default_rng(0).standard_normal(shape)
    exact = np.trace(A @ ta.kaczmarz(A, np.eye(len(A)), 1, order=order).x)
    estimates = [
        ta.kaczmarz(A, A[:, 0], order=order, stop=Trace(), seed=seed, threads=1).scores[0] for seed in range(600)
    ]
    assert abs(np.mean(estimates) - exact) < 3.5 * np.std(estimates) / np.sqrt(600) < 0.1 * exact


def test_the_oracle_returns_the_least_error(small):
    geometry, truth, b = small
    errors = []
    result = ta.kaczmarz(
        geometry, b, 100, stop=stopping.Oracle(truth), callback=lambda step: errors.append(error(step.x, truth))
    )
    assert error(result.x, truth) == min(errors)
    assert (result.iterations, result.stop_reason) == (np.argmin(errors) + 8, "Oracle")


def test_each_member_has_its_own_truth(small):
    geometry, truth, b = small
    result = ta.kaczmarz(geometry, np.stack([b, -b], axis=1), 100, stop=stopping.Oracle([truth, -truth]))
    assert np.array_equal(result.x[0], -result.x[1]) and result.best_iteration[0] > 1


def test_scores_follow_their_formulas(small):
    geometry, _, b = small
    trace, sigma = ta.kaczmarz(geometry, b, stop=Trace()).scores[0], 0.3
    squared = np.sum((b - geometry.project(ta.kaczmarz(geometry, b, 1).x)) ** 2)
    expected = [
        (stopping.UPRE(sigma), squared + 2 * sigma**2 * trace - sigma**2 * b.size),
        (stopping.GCV(), squared / (b.size - trace) ** 2),
        (stopping.CDP(sigma), squared - sigma**2 * (b.size - trace)),
        (stopping.Discrepancy(sigma, tau=1.5), np.sqrt(squared) - 1.5 * sigma * np.sqrt(b.size)),
    ]
    for rule, score in expected:
        with pytest.warns(ta.ConvergenceWarning):
            assert ta.kaczmarz(geometry, b, 1, stop=rule).scores[0] == pytest.approx(score)


@pytest.mark.parametrize("rule", [stopping.Discrepancy, stopping.CDP])
def test_a_target_stops_at_its_first_crossing(small, rule):
    geometry, truth, b = small
    result = ta.kaczmarz(geometry, b, 200, stop=rule(2 * ta.noise.sigma(geometry.project(truth), 0.02)))
    assert result.scores[-1] <= 0 < result.scores[:-1].min() and result.best_iteration == result.iterations


def test_ncp_finds_a_whiter_residual(small):
    geometry, truth, b = small
    result = ta.kaczmarz(geometry, b, 200, 0.1, stop="ncp")
    stored = ta.kaczmarz(geometry.to_sparse(), b.ravel(), 200, 0.1, stop=stopping.NCP(views=30))
    assert stored.scores == pytest.approx(result.scores)
    assert result.scores.min() < result.scores[0] / 2 and error(result.x, truth) < 0.2
