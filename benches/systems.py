"""Linear systems that are not scans: `make bench-systems`. It rewrites two tables in the docs."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg
from common import DATA, Row, publish, race, ratio, seconds

import twinart as ta

SYSTEMS = DATA / "systems"
SURVEYS = ("well1850", "illc1850", "well1033", "illc1033")
EQUATIONS = ("shaw", "gravity", "foxgood", "deriv2", "heat", "phillips", "baart")
LEVELS, SEEDS, ROUNDS = (0.001, 0.01, 0.05), range(100, 110), 21


def error(x: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def survey(name: str) -> tuple[Any, np.ndarray]:
    A, b = (scipy.io.mmread(SYSTEMS / f"lsq/{name}{end}.mtx.gz") for end in ("", "_rhs1"))
    return scipy.sparse.csr_array(A), b.ravel()


def speeds() -> Iterator[Row]:
    """In float32, on one thread."""
    (A, b), x = (one.astype(np.float32) for one in survey("well1850")), np.ones(712, np.float32)

    def sweep() -> float:
        """Without the call's set-up."""
        once, more = (seconds(lambda k=k: ta.kaczmarz(A, b, k, threads=1)) for k in (1, 1001))
        return (more - once) / 1000

    transposed, (wide, data) = A.T, survey("well1850")
    timers = {
        "sweep": sweep,
        "products": lambda: seconds(lambda: [(A @ x, transposed @ b) for _ in range(1000)]) / 1000,
        "cgls": lambda: seconds(lambda: ta.cgls(wide, data, 200, threads=1)),
        "lsqr": lambda: seconds(lambda: scipy.sparse.linalg.lsqr(wide, data, atol=0, btol=0, iter_lim=200)),
    }
    times = race(ROUNDS, timers)
    yield ratio("SciPy's two products with `well1850` over a sweep", times["products"], times["sweep"])
    yield ratio("200 iterations of SciPy's `lsqr` on it over those of `cgls`, in float64", times["lsqr"], times["cgls"])


def small_systems() -> Iterator[Row]:
    rng, solvers = np.random.default_rng(0), {"twin": ta.twin, "mutual_step": ta.mutual_step}
    solvers["reconstruct"], counts = lambda A, b: ta.reconstruct(b, A), np.zeros((3, 2), int)
    for _ in range(2000):
        shape = rng.integers(1, 13), rng.integers(1, 11)
        A = 1.0 * rng.integers(-4, 5, shape) * (rng.random(shape) < rng.choice([1, 0.5]))
        if not (b := A @ rng.standard_normal(shape[1])).any():
            continue
        for own, solve in zip(counts, solvers.values(), strict=True):
            with warnings.catch_warnings(record=True, action="always") as doubts:
                x = solve(A, b).x
            is_unsolved = max(error(A @ x, b), error(x, np.linalg.pinv(A) @ b)) > 0.1
            own += is_unsolved, is_unsolved and not doubts
    for name, (unsolved, silent) in zip(solvers, counts, strict=True):
        yield f"2000 small consistent systems by `{name}`", f"{unsolved} over 10% unsolved, {silent} with no warning"


def equations() -> Row:
    problems, ratios = np.load(SYSTEMS / "regtools/problems.npz"), []
    for name in EQUATIONS:
        A, truth = problems[f"{name}_A"], problems[f"{name}_x"]
        left, values, right = np.linalg.svd(A)
        filters = values / (values**2 + values[0] ** 2 * np.logspace(-16, 0, 400)[:, None])
        for level, seed in product(LEVELS, SEEDS):
            b = ta.noise.gaussian(A @ truth, level, seed)
            least = min(error(one, truth) for one in filters * (b @ left) @ right)
            ratios.append(error(ta.reconstruct(b, A).x, truth) / least)
    case = "seven integral equations: the error over that of the best λ"
    return case, f"{np.exp(np.mean(np.log(ratios))):.2f}× in geometric mean, at worst {max(ratios):.2f}×"


def accuracies() -> Iterator[Row]:
    yield from small_systems()
    errors = (
        error(ta.reconstruct(*survey(name)[::-1]).x, np.loadtxt(SYSTEMS / f"lsq/{name}_x.txt")) for name in SURVEYS
    )
    yield f"the errors on {', '.join(f'`{name}`' for name in SURVEYS)}", ", ".join(f"{one:.2g}" for one in errors)
    yield equations()
    references = np.loadtxt(SYSTEMS / "mpi/reference.txt").T
    scans = [ta.load(SYSTEMS / "mpi/S.mat", rhs=SYSTEMS / f"mpi/b{k}.mat") for k in range(1, 6)]
    options = {"tikhonov": 5e-4 * np.sum(np.abs(scans[0].geometry.data) ** 2) / 64, "bounds": (0, None)}
    for method in ("auto", "kaczmarz"):
        images = (ta.reconstruct(scan, method=method, **options).x for scan in scans)
        yield (
            f"magnetic particles by `{method}`: the largest of five errors",
            f"{max(map(error, images, references)):.2g}",
        )


if __name__ == "__main__":
    publish("matrix speeds", ["case", "ratio: the median, and the range"], speeds())
    publish("accuracies", ["case", "measured"], accuracies())
