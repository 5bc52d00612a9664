"""Linear systems that are not scans: `make bench-systems`. It rewrites two tables in docs/systems.md.

Times are compared with those of twinart 0.3, which runs in a second process. The two take turns, on one thread.
"""

from __future__ import annotations

import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import scipy.sparse.linalg
from common import DATA, ROOT, Row, publish, race, ratio, seconds

import twinart as ta

RELEASE = os.environ.get("TWINART_RELEASE", str(ROOT / "target" / "release-0.3"))
SYSTEMS = DATA / "systems"
SURVEYS = ("well1850", "illc1850", "well1033", "illc1033")
EQUATIONS = ("shaw", "gravity", "foxgood", "deriv2", "heat", "phillips", "baart")
LEVELS, SEEDS, ROUNDS = (0.001, 0.01, 0.05), range(100, 110), 21


def error(x: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def survey(name: str) -> tuple[Any, np.ndarray]:
    A, b = (scipy.io.mmread(SYSTEMS / f"lsq/{name}{end}.mtx.gz") for end in ("", "_rhs1"))
    return scipy.sparse.csr_array(A), b.ravel()


@cache
def timed(name: str) -> tuple[Any, np.ndarray]:
    """In float32."""
    if name == "dense":
        A, b = np.random.default_rng(0).standard_normal((1000, 1000)), np.ones(1000)
    else:
        A, b = tuple(ta.problems.paper())[:2] if name == "paper" else survey(name)
    return A.astype(np.float32), b.astype(np.float32)


def sweep(name: str, count: int, members: int = 1) -> float:
    """The time of one, without the call's set-up."""
    A, b = timed(name)
    b = b if members == 1 else np.tile(b[:, None], members)
    once, more = (seconds(lambda k=k: ta.kaczmarz(A, b, k, threads=1)) for k in (1, count + 1))
    return (more - once) / count


def call(name: str, solver: str) -> float:
    return seconds(lambda: getattr(ta, solver)(*timed(name), threads=1))


def ct_errors() -> list[float]:
    """Of `auto` on bare CT matrices."""
    errors = []
    for size, views in ((32, 30), (64, 20), (64, 90), (128, 120)):
        A = ta.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), int(size * 2**0.5), size).to_sparse()
        for name, level in product(ta.phantoms.NAMES, (0.008, 0.04)):
            truth = ta.phantoms.make(name, size).ravel()
            errors.append(error(ta.reconstruct(ta.noise.gaussian(A @ truth, level), A).x, truth))
    return errors


TASKS: dict[str, Callable[[], Any]] = {
    "a sweep over the paper's matrix": lambda: sweep("paper", 20),
    "the same for 16 right-hand sides": lambda: sweep("paper", 5, 16),
    "a sweep over a dense matrix of 1000²": lambda: sweep("dense", 100),
    "a sweep over `well1850`": lambda: sweep("well1850", 1000),
    "a whole call of `twin` on the paper's problem": lambda: call("paper", "twin"),
    "a whole call of `mutual_step` on it": lambda: call("paper", "mutual_step"),
    "ct": ct_errors,
}


def in_release(release: subprocess.Popen[str], task: str) -> np.ndarray:
    assert release.stdin and release.stdout
    print(list(TASKS).index(task), file=release.stdin, flush=True)
    return np.squeeze(np.array(release.stdout.readline().split(), float))


def speeds(release: subprocess.Popen[str]) -> Iterator[Row]:
    for task in list(TASKS)[:-1]:
        times = race(ROUNDS, {"old": lambda task=task: float(in_release(release, task)), "new": TASKS[task]})
        yield ratio(f"{task}: 0.3's time over ours", times["old"], times["new"])
    (A, b), x = timed("well1850"), np.ones(712, np.float32)
    transposed, (wide, data) = A.T, survey("well1850")
    timers = {
        "sweep": lambda: sweep("well1850", 1000),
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


def accuracies(release: subprocess.Popen[str]) -> Iterator[Row]:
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
    ratios = np.array(ct_errors()) / in_release(release, "ct")
    yield f"{len(ratios)} CT matrices: the error over 0.3's", f"{ratios.mean():.3f}×, at worst {ratios.max():.3f}×"


def main() -> None:
    if sys.argv[1:] == ["serve"]:
        warnings.simplefilter("ignore")
        for line in sys.stdin:
            print(*np.atleast_1d(list(TASKS.values())[int(line)]()), flush=True)
        return
    command, environment = [sys.executable, __file__, "serve"], os.environ | {"PYTHONPATH": RELEASE}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    ) as release:
        publish("systems.md", "speeds", ["case", "ratio: the median, and the range"], speeds(release))
        publish("systems.md", "accuracies", ["case", "measured"], accuracies(release))


if __name__ == "__main__":
    main()
