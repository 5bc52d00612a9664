import pickle

import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close, error, row_by_row

import twinart as ta

SOLVERS = [ta.kaczmarz, ta.twin, ta.mutual_step]


@pytest.mark.parametrize("solver", SOLVERS)
def test_zero_data_gives_zero(small, solver):
    result = solver(small[0], np.zeros(small[0].sinogram_shape))
    assert not result.x.any() and result.iterations <= 10


@pytest.mark.parametrize("solver", [ta.twin, ta.mutual_step])
@pytest.mark.parametrize("A", [np.eye(3), [[3.0, 4.0]], [[1, 1, 0], [1, -1, 0], [0, 0, 0]]])
def test_coinciding_twins_run_to_the_solution(solver, A):
    b = A @ np.arange(1.0, 1 + np.shape(A)[1])
    result = solver(A, b)
    assert_close(result.x, np.linalg.pinv(A) @ b, 1e-12)
    assert result.stop_reason == "converged"


def test_dependent_directions_move_the_second_twin_only():
    A, b = [[1.0], [1.0]], [1.0, 3.0]
    with pytest.warns(ta.ConvergenceWarning):
        down, up = ta.mutual_step(A, b, max_iterations=1).twins
    assert_close(down, ta.kaczmarz(A, b, 1).x)
    assert_close(up, down)


def test_both_stopping_tests_of_mutual_step_occur(small):
    geometry, truth, _ = small
    sinograms = [ta.noise.gaussian(geometry.project(truth), level) for level in (0.002, 0.02, 0.2, 1)]
    reasons = {
        ta.mutual_step(geometry, b, bounds=bounds).stop_reason for b in sinograms for bounds in (None, (0, None))
    }
    assert reasons == {"small step", "orthogonal directions"}


def test_a_restart_goes_on_exactly(small):
    geometry, _, b = small
    whole = ta.mutual_step(geometry, b)
    with pytest.warns(ta.ConvergenceWarning, match="limit of 2"):
        first = ta.mutual_step(geometry, b, max_iterations=2)
    rest = ta.mutual_step(geometry, b, start=pickle.loads(pickle.dumps(first)))
    assert first.stop_reason == "iteration limit"
    assert np.array_equal(rest.x, whole.x) and first.sweeps + rest.sweeps == whole.sweeps


@pytest.mark.parametrize("slack", [1, 4, 12])
def test_twin_returns_the_mean_at_the_least_gauge(small, slack):
    geometry, _, b = small
    result = ta.twin(geometry, b, slack=slack)
    assert result.iterations == len(result.gauge) == result.best_iteration + slack
    assert result.best_iteration == result.gauge.argmin() + 1
    down, up = (ta.kaczmarz(geometry, b, result.best_iteration, order=order).x for order in ("down", "up"))
    assert np.array_equal(result.twins, (down, up)) and np.array_equal(result.x, (down + up) / 2)


@pytest.mark.filterwarnings("ignore::twinart.ConvergenceWarning")
def test_twin_pairs(small):
    geometry, _, b = small
    rows = np.random.default_rng(0).permutation(b.size)
    for order, mirror in (("symmetric", "up-down"), (rows, rows[::-1])):
        result = ta.twin(geometry, b, order=order)
        assert np.array_equal(result.twins[1], ta.kaczmarz(geometry, b, result.best_iteration, order=mirror).x)
    assert_close(ta.kaczmarz(geometry, b, 1, order=rows).x, row_by_row(geometry.to_sparse(), b, rows))
    with pytest.warns(UserWarning, match="no error gauge"):
        ta.twin(geometry, b, order="shuffle")


@pytest.mark.parametrize("order", ["shuffle", "random"])
def test_random_orders_are_seeded(small, order):
    geometry, truth, b = small
    first, again, other = (ta.kaczmarz(geometry, b, 5, order=order, seed=seed, damping=0.1).x for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert error(first, truth) < 0.2


@pytest.mark.parametrize("name", ["part", "fan", "auto"])
@pytest.mark.parametrize("fan", [False, True])
def test_the_gauge_works_on_blocks(small, name, fan):
    geometry = ta.FanBeam(np.linspace(0, 6.2, 60), 50, 70, 70, 32) if fan else small[0]
    b = ta.noise.gaussian(geometry.project(small[1]), 0.02)
    blocks = {"part": ta.blocks.part, "fan": ta.blocks.fan, "auto": ta.blocks.colour}[name](geometry)
    assert len(blocks) < b.size / 4
    result = ta.twin(geometry, b, blocks=name, damping=0.1)
    assert np.array_equal(result.x, ta.twin(geometry, b, order=np.concatenate(blocks), damping=0.1).x)
    assert error(result.x, small[1]) < 1.2 * error(ta.twin(geometry, b, damping=0.1).x, small[1])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_members_of_a_stack_stop_by_themselves(small, solver, dtype):
    geometry, truth, _ = small
    stack = np.stack([ta.noise.gaussian(geometry.project(truth), 0.01 * k, k) for k in range(1, 20)], axis=1).astype(
        dtype
    )
    A, columns = geometry.to_sparse(), stack.transpose(0, 2, 1).reshape(-1, 19)
    images, vectors = solver(geometry, stack), solver(A, columns)
    assert (images.x.shape, vectors.x.shape, images.x.dtype) == ((19, 32, 32), (1024, 19), dtype)
    assert solver is ta.kaczmarz or len(set(images.iterations)) > 1
    for k in (0, 9, 18):
        alone = solver(A, columns[:, k])
        assert np.array_equal(alone.x, vectors.x[:, k]) and alone.iterations == vectors.iterations[k]
        assert np.array_equal(solver(geometry, stack[:, k]).x, images.x[k])


def test_callbacks_see_each_iteration_and_can_stop(small):
    geometry, _, b = small
    seen = []

    def watch(step):
        seen.append((step.iteration, step.gauge, step.x, step.twins))
        if step.iteration == 3:
            raise StopIteration

    result = ta.mutual_step(geometry, b, callback=watch)
    assert result.stop_reason == "callback"
    assert [entry[:2] for entry in seen] == list(enumerate(result.gauge, 1))
    assert np.array_equal(seen[-1][2], result.x) and np.array_equal(seen[-1][3], result.twins)


def test_any_form_of_a_matrix_works_and_is_left_alone():
    dense = np.array([[2, 0, 1], [0, 0, 0], [1, 3, 0], [0, 1, 4]])
    b = np.arange(8)[::2]
    b.flags.writeable = False
    expected = ta.kaczmarz(dense.astype(float), b.astype(float)).x
    untidy = scipy.sparse.csr_matrix(([1.0, 1, 1, 3, 1, 4, 1], [2, 0, 0, 1, 0, 2, 1], [0, 3, 3, 5, 7]), shape=(4, 3))
    wide = scipy.sparse.csr_array(dense)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    forms = [scipy.sparse.csr_array(dense).asformat(name) for name in ("csc", "coo", "lil", "dok", "bsr", "dia")]
    for A in (*forms, untidy, wide, dense.tolist(), np.asfortranarray(dense), dense.astype(">f2"), dense.astype("u1")):
        assert np.array_equal(ta.kaczmarz(A, b).x, expected)
    assert untidy.indices.tolist() == [2, 0, 0, 1, 0, 2, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": np.ones(4)}, "3 rows"),
        ({"b": [1, np.nan, 1]}, r"NaN or infinity .* \[1\]"),
        ({"b": np.array([1, 1j, complex(0, np.nan)])}, r"NaN or infinity .* \[2\]"),
        ({"A": np.diag([1, np.inf, 1])}, "NaN or infinity"),
        ({"A": scipy.sparse.csr_array(np.diag([1, np.nan, 1]))}, "NaN or infinity"),
        ({"relaxation": 2}, "between 0 and 2"),
        ({"relaxation": 0}, "between 0 and 2"),
        ({"damping": -1}, "damping"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"threads": 0}, "threads"),
        ({"order": "sideways"}, "order must be one of"),
        ({"order": [0, 0, 1]}, "row 0 is repeated"),
        ({"A": np.ones((3, 3)), "blocks": [[0, 2], [1]]}, "rows 0 and 2 overlap"),
        ({"blocks": [[0], [1]]}, "missing"),
        ({"blocks": "part"}, "needs a geometry"),
    ],
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_bad_input_is_named(solver, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solver(**({"A": np.eye(3), "b": np.ones(3)} | changes))
