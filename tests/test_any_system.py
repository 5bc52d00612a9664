"""Outside tomography: no stop far from a solution is silent, and `auto` solves or regularises as the system needs."""

import gzip
import pickle
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import error
from hypothesis import given, settings
from scipy.sparse.linalg import aslinearoperator

import twinart as ta
from twinart import testing
from twinart._solvers import least_squares, spectrum, stalls

EQUATIONS = ["shaw", "gravity", "foxgood", "deriv2", "heat", "phillips", "baart"]
SURVEYS = ["well1850", "illc1850", "well1033", "illc1033"]
MPI_TIKHONOV = 10844.25514739842


@pytest.fixture
def survey(data):
    def read(name):
        A, b = (scipy.io.mmread(data(f"systems/lsq/{name}{end}.mtx.gz")) for end in ("", "_rhs1"))
        return scipy.sparse.csr_array(A), b.ravel(), np.loadtxt(data(f"systems/lsq/{name}_x.txt"))

    return read


@pytest.fixture
def equation(data):
    problems = np.load(data("systems/regtools/problems.npz"))
    return lambda name: tuple(problems[f"{name}_{part}"] for part in "Abx")


@pytest.fixture(params=["decomposed", "iterated"])
def route(request, monkeypatch):
    """Small systems are also sent the way of large ones."""
    if request.param == "iterated":
        for module in (spectrum, least_squares):
            monkeypatch.setattr(module, "is_small", lambda _: False)


def blur(count=120, width=0.05):
    places = np.linspace(0, 1, count)
    return np.exp(-0.5 * ((places[:, None] - places) / width) ** 2) / count, places


def least_error(A, b, x):
    left, values, right = np.linalg.svd(A)
    weights = values[0] ** 2 * np.logspace(-14, 0, 200)[:, None]
    return min(error(one, x) for one in values / (values**2 + weights) * (b @ left) @ right)


def test_twins_that_meet_go_on_together():
    A = np.array([[2.0, 4], [-4, -3]])
    result = ta.mutual_step(A, A @ [1, 2])
    assert result.stop_reason == "converged" and np.allclose(result.x, [1, 2]) and result.residual < 1e-12


@settings(max_examples=5 * settings().max_examples)
@given(testing.systems(consistent=True))
@pytest.mark.parametrize("solve", [ta.twin, ta.mutual_step, lambda A, b: ta.reconstruct(b, A)])
def test_a_small_consistent_system_is_solved_or_warns(solve, system):
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        result = solve(system.A, system.b)
    shortest = np.linalg.pinv(system.A.toarray()) @ system.b
    assert doubts or (result.residual < 0.1 and error(result.x, shortest) < 0.1)
    assert not doubts or result.method != "least-squares"


@pytest.mark.parametrize(
    ("name", "solve"), [("heat", ta.twin), ("shaw", ta.mutual_step), *((name, ta.mutual_step) for name in SURVEYS)]
)
def test_a_stall_warns_and_says_what_to_use(survey, equation, name, solve):
    A, b, _ = (survey if name in SURVEYS else equation)(name)
    with pytest.warns(ta.ConvergenceWarning, match="stalled.*use reconstruct"):
        result = solve(A, b)
    assert result.stop_reason == "stalled"
    assert result.residual == pytest.approx(np.linalg.norm(b - A @ result.x) / np.linalg.norm(b))


def test_fitting_the_noise_of_a_square_system_is_no_better_residual():
    """Its singular values fall so slowly that CGLS removes all of any residual."""
    rng = np.random.default_rng(0)
    left, right = np.linalg.qr(rng.standard_normal((2, 200, 200)))[0]
    A = left * np.geomspace(1, 3e-3, 200) @ right
    b = ta.noise.gaussian(A @ rng.standard_normal(200), 0.1)
    assert ta.cgls(A, b, 300, stop=ta.stopping.HeldOut()).stop_reason == "HeldOut"


def test_iterates_that_blow_up_are_a_stall_at_any_size(equation, monkeypatch):
    monkeypatch.setattr(stalls, "_ENTRIES", 0)
    with pytest.warns(ta.ConvergenceWarning, match="stalled"):
        ta.mutual_step(*equation("heat")[:2])


def test_a_krylov_method_that_does_not_reach_the_noise_warns(survey, monkeypatch):
    monkeypatch.setattr(spectrum, "is_small", lambda _: False)
    monkeypatch.setattr(spectrum, "_STEPS", (16, 64, 64))
    with pytest.warns(UserWarning, match="did not reach the noise"):
        ta.cgls(*survey("illc1033")[:2], tikhonov="auto")


def test_only_the_members_that_stall_say_so(equation):
    A, b, _ = equation("shaw")
    with pytest.warns(ta.ConvergenceWarning, match="1 of 2 members"):
        assert ta.mutual_step(A, np.c_[0 * b, b]).stop_reason == ("converged", "stalled")


@pytest.mark.parametrize("solve", [ta.twin, ta.mutual_step])
@pytest.mark.parametrize(("size", "views"), [(24, 8), (32, 12), (32, 60), (64, 90)])
def test_a_sound_stop_on_a_scan_is_no_stall(solve, size, views):
    """With no ray that misses the image, few views make a consistent system whatever the noise."""
    A = ta.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), size).to_sparse()
    for phantom, level in (("shepplogan", 0.02), ("grains", 0.01), ("smooth", 0.01), ("grains", 0.05)):
        b = ta.noise.gaussian(A @ ta.phantoms.make(phantom, size).ravel(), level)
        with warnings.catch_warnings(action="ignore"):
            assert "stalled" not in (solve(A, b).stop_reason, solve(A, b, bounds=(0, None)).stop_reason)


@pytest.mark.parametrize("name", SURVEYS)
def test_auto_solves_a_well_posed_system(survey, name):
    A, b, x = survey(name)
    result = ta.reconstruct(b, A)
    assert error(result.x, x) < 0.05 and "well-posed" in result.notes[0] and result.residual < 2e-4


def test_the_estimate_of_a_well_posed_system_is_its_noise():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((300, 200)), rng.standard_normal(200)
    result = ta.reconstruct(ta.noise.gaussian(A @ x, 0.01), A, estimate=True)
    assert 0.7 < result.error / error(result.x, x) < 1.4


@pytest.mark.parametrize("method", ["mutual-step", "kaczmarz", "sirt"])
def test_a_named_method_doubts_the_bound_on_positive_data(survey, equation, method):
    A, b, _ = survey("well1033")
    with pytest.warns(UserWarning, match="x ≥ 0"):
        ta.reconstruct(b, A, method)
    with warnings.catch_warnings(record=True, action="always") as doubts:
        ta.reconstruct(*equation("shaw")[1::-1], method)
    assert not any("x ≥ 0" in str(one.message) for one in doubts)


@pytest.mark.parametrize("wrap", [scipy.sparse.csr_array, aslinearoperator])
def test_a_square_system_is_solved_whatever_its_data(route, wrap):
    rng, laplacian = np.random.default_rng(0), 2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1)
    for A in (np.eye(5), laplacian, rng.standard_normal((50, 50))):
        for b in (np.ones(len(A)), rng.standard_normal(len(A)), A @ rng.standard_normal(len(A))):
            assert error(ta.reconstruct(b, wrap(A)).x, np.linalg.solve(A, b)) < 1e-4


def test_a_square_system_that_may_be_noisy_is_solved_as_exact_and_warns(route):
    """A solution with a mean is large where a Laplacian is small, which is just how noise looks."""
    A, rng = 2 * np.eye(100) - np.eye(100, k=1) - np.eye(100, k=-1), np.random.default_rng(0)
    with pytest.warns(UserWarning, match="may or may not be noisy"):
        assert error(ta.reconstruct(A @ (x := rng.random(100)), A).x, x) < 1e-4
    b = ta.noise.gaussian(A @ (x := rng.standard_normal(100)), 0.01)
    assert error(ta.reconstruct(b, A, tikhonov="auto").x, x) < 0.3 * error(np.linalg.solve(A, b), x)


def test_the_noise_of_a_mildly_ill_posed_square_system_is_found(route):
    A, x = np.tri(400), np.sin(np.linspace(0, 5, 400))
    b = ta.noise.gaussian(A @ x, 0.001)
    assert error(ta.reconstruct(b, A).x, x) < 0.5 * error(np.linalg.solve(A, b), x)


def test_much_noise_in_a_well_conditioned_system_does_not_give_zero(route):
    rng = np.random.default_rng(0)
    A, x = np.linalg.qr(rng.standard_normal((220, 200)))[0], rng.standard_normal(200)
    assert error(ta.reconstruct(ta.noise.gaussian(A @ x, 0.1), aslinearoperator(A)).x, x) < 0.15


def test_an_exact_solution_of_a_nearly_singular_system_warns():
    with pytest.warns(UserWarning, match="the condition is 1e.12"):
        ta.reconstruct([1.0, 1.0], np.diag([1, 1e-12]))
    assert np.allclose(ta.reconstruct(np.ones(9), np.diag(np.arange(1.0, 10))).x, 1 / np.arange(1, 10))


def test_auto_regularises_an_ill_posed_system(equation, route):
    ratios = []
    for name in EQUATIONS:
        A, b, x = equation(name)
        result = ta.reconstruct(b, A)
        assert "ill-posed" in result.notes[0] and result.tikhonov > 0
        ratios.append(error(result.x, x) / least_error(A, b, x))
    assert np.exp(np.mean(np.log(ratios))) < 1.3 and max(ratios) < 2.5


@pytest.mark.parametrize("is_signed", [False, True])
def test_the_bound_is_kept_only_if_the_data_allows(route, is_signed):
    A, places = blur()
    x = np.exp(-(((places - 0.3) / 0.06) ** 2)) - 0.3 * is_signed * np.exp(-(((places - 0.7) / 0.06) ** 2))
    b = ta.noise.gaussian(A @ x, 0.01)
    found = ta.reconstruct(b, A).x
    assert (found.min() < 0) == is_signed and error(found, x) < (1.3 if is_signed else 0.9) * least_error(A, b, x)


@pytest.mark.parametrize("solve", [ta.kaczmarz, ta.cgls, ta.column_action])
def test_each_solver_finds_its_own_tikhonov(solve):
    A, places = blur()
    b = ta.noise.gaussian(A @ (x := np.sin(7 * places)), 0.03)
    result = solve(A, b, 1000, tikhonov="auto")
    assert error(result.x, x) < 1.5 * least_error(A, b, x)
    assert solve(1e3 * A, b, 1, tikhonov="auto").tikhonov == pytest.approx(1e6 * result.tikhonov)


def test_the_twins_keep_a_ct_matrix(small):
    A, truth = small[0].to_sparse(), ta.phantoms.shepplogan(32).ravel()
    result = ta.reconstruct(b := ta.noise.gaussian(A @ truth, 0.01), A)
    assert np.array_equal(result.x, ta.reconstruct(b, A, "mutual-step").x) and "x ≥ 0" in result.notes[0]
    assert ta.reconstruct(ta.noise.gaussian(A @ (truth - 0.15), 0.01), A).x.min() < -0.1


def test_the_twins_win_a_tie_on_a_ct_matrix():
    A = ta.ParallelBeam(np.linspace(0, np.pi, 20, endpoint=False), 90, 64).to_sparse()
    assert ta.reconstruct(ta.noise.gaussian(A @ ta.phantoms.smooth(64).ravel(), 0.01), A).method == "mutual-step"


@pytest.mark.parametrize("flags", ["", "--method kaczmarz --iterations 60000"])
def test_magnetic_particles_by_the_command(cli, data, flags):
    references = np.loadtxt(data("systems/mpi/reference.txt"))
    for k in (0, 3):
        words = f"--tikhonov {MPI_TIKHONOV} --bounds 0: --shape 8,8 {flags} -o {k}.npy".split()
        cli("reconstruct", data("systems/mpi/S.mat"), "--rhs", data(f"systems/mpi/b{k + 1}.mat"), *words)
        assert error(np.load(f"{k}.npy").ravel("F"), references[:, k]) < 0.05


def test_the_command_on_compressed_files(cli, data, survey):
    shutil.copy(data("systems/lsq/well1033.mtx.gz"), ".")
    Path("well1033_rhs1.mtx").write_bytes(gzip.decompress(data("systems/lsq/well1033_rhs1.mtx.gz").read_bytes()))
    assert "least-squares" in cli("info", "well1033.mtx.gz")
    assert "well-posed" in cli("reconstruct", "well1033.mtx.gz", "-o", "x.npy")
    assert error(np.load("x.npy"), survey("well1033")[2]) < 1e-4
    with pytest.warns(ta.ConvergenceWarning):
        summary = ta.reconstruct_volume("well1033.mtx.gz", "y.h5", method="mutual-step", bounds=None)
    assert "stalled" in summary.warnings[-1]


@pytest.mark.parametrize("form", ["npz", "npy", "mtx", "mat"])
def test_the_command_on_a_complex_system(cli, form):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((12, 8)).view(complex), rng.standard_normal((4, 4)).view(complex)
    np.savez("A.npz", A=A, b=A @ x)
    scipy.io.savemat("A.mat", {"A": scipy.sparse.csc_array(A), "b": A @ x})
    for name, array in (("A", A), ("b", A @ x)):
        np.save(name, array)
        scipy.io.mmwrite(f"{name}.mtx", array)
    scan = [f"A.{form}", *(["--rhs", "b.npy"] if form == "npy" else [])]
    cli("reconstruct", *scan, "-o", "x.npy")
    cli("reconstruct", *scan, "--slices", "1", "--dtype", "float64", "-o", "x.h5")
    with h5py.File("x.h5") as file:
        assert np.allclose(np.load("x.npy"), x.T, atol=1e-5) and np.allclose(file["reconstruction"], x[:, 1])
    assert "complex solution" in cli("reconstruct", *scan, "-o", "x.tif", fails=True)


def test_weights_and_bounds_from_files_repeat_by_the_protocol(cli):
    A, places = blur(30, 0.03)
    b, weights, high = A @ places, np.linspace(0, 2, 30), np.linspace(0.2, 0.6, 30)
    np.savez("A.npz", A=A, b=b)
    np.savetxt("w.txt", weights)
    np.save("high.npy", high)
    cli(
        "reconstruct",
        *["A.npz", "--data-weights", "w.txt", "--bounds", "0:high.npy", "--tikhonov", "1e-4", "-o", "x.h5"],
    )
    cli("reconstruct", "A.npz", "--protocol", "x.h5", "-o", "y.npy")
    result = ta.reconstruct(b, A, data_weights=weights, bounds=(0, high), tikhonov=1e-4)
    assert np.array_equal(np.load("y.npy"), result.x) and result.x[-1] == np.float32(0.6)
    assert pickle.loads(pickle.dumps(result)).residual == result.residual
    with pytest.warns(UserWarning, match="as an array"):
        ta.reconstruct(b, A, protocol=result.protocol)
    cli(
        "reconstruct",
        *[
            "A.npz",
            "--method",
            "kaczmarz",
            "--extended",
            "--relaxation",
            "diminishing",
            "--tolerance",
            "0.01",
            "-o",
            "z.npy",
        ],
    )
    assert 0.005 < error(A @ np.load("z.npy"), b) <= 0.01


def test_a_tuned_system_repeats_by_its_protocol():
    A, places = blur()
    first = ta.reconstruct(b := ta.noise.gaussian(A @ places, 0.01), A)
    again = ta.reconstruct(b, A, protocol=first.protocol)
    assert np.array_equal(again.x, first.x) and first.protocol.settings["tikhonov"] == first.tikhonov


def test_a_changed_file_of_bounds_is_not_resumed(cli):
    def stop(done, _):
        if done:
            raise KeyboardInterrupt

    np.savez("A.npz", A=np.eye(3), b=np.ones((3, 4)))
    np.save("high.npy", [0.1, 0.2, 2])
    options = {"bounds": (0, "high.npy"), "slab": 2}
    with pytest.raises(KeyboardInterrupt):
        ta.reconstruct_volume("A.npz", "x.npy", progress=stop, **options)
    np.save("high.npy", [0.1, 0.3, 2])
    with pytest.raises(ValueError, match="weights or bounds changed"):
        ta.reconstruct_volume("A.npz", "x.npy", resume=True, **options)
    np.save("high.npy", [0.1, 0.2, 2])
    assert ta.reconstruct_volume("A.npz", "x.npy", resume=True, **options).resumed == 2
    assert np.allclose(np.load("x.npy"), [0.1, 0.2, 1])


def test_the_strategies_reach_the_hard_cases():
    seen = []

    @settings(max_examples=200)
    @given(testing.matrices())
    def draw(A):
        seen.append((A.nnz, np.linalg.matrix_rank(A.toarray()), np.diff(A.indptr).max(), np.diff(A.indptr).min()))

    draw()
    entries, ranks, longest, shortest = np.transpose(seen)
    assert (
        entries.min() > 0
        and np.mean(ranks <= 1) < 0.2
        and np.mean(longest >= 8) > 0.15
        and np.mean(shortest == 0) > 0.1
    )


@given(testing.systems(rank=3, condition=1e3, dtype=np.complex64), testing.matrices(condition=1, row_scale=1e6))
def test_the_strategies_give_what_is_asked_and_print_as_code(system, scaled):
    values = np.linalg.svd(system.A.toarray(), compute_uv=False)
    assert np.allclose(np.r_[values, 0][[0, 2, 3]], [1, 1e-3, 0], atol=1e-6) and system.b.dtype == np.complex64
    sizes = np.linalg.norm(scaled.toarray(), axis=1)
    assert not 6 <= len(sizes) <= scaled.shape[1] or (sizes.max() > 4 * sizes.min() and sizes.min() > 0.9e-6)
    pasted = eval(repr(system), {"np": np, "scipy": scipy, "Problem": testing.Problem})
    assert (pasted.A != system.A).nnz == 0 and np.array_equal(pasted.b, system.b)
