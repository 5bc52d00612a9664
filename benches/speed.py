"""twinart beside its peers: `make bench`. Rewrites the tables and the plot of docs/performance.md.

Contestants that are compared run in turn, round after round. A time is the median of its rounds, and a ratio is the
median of the ratios within rounds.
"""

from __future__ import annotations

import argparse
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import peers
from common import DOCS, Row, Timer, Times, beam, in_new_process, publish, race, ratio, seconds, sinogram
from matplotlib.figure import Figure

import twinart as ta


def sweep(
    A: object, b: np.ndarray, count: int = 8, threads: int = 1, solver: Any = ta.kaczmarz, **options: object
) -> Timer:
    """The mean time between the callbacks of `kaczmarz`, which leaves the set-up out."""

    def timer() -> float:
        clock = []
        solver(A, b, count + 1, threads=threads, callback=lambda _: clock.append(time.perf_counter()), **options)
        return (clock[-1] - clock[0]) / count

    return timer


def timed(work: Callable[..., object], *arguments: object, **options: object) -> Timer:
    return partial(seconds, partial(work, *arguments, **options))


def set_up(geometry: ta.Geometry, b: np.ndarray) -> Timer:
    """A first solve on a new geometry, less the same solve again."""

    def timer() -> float:
        solve = timed(ta.kaczmarz, geometry.replace(), b, 1, threads=1)
        return solve() - solve()

    return timer


def beams(rounds: int, passes: dict[str, Times]) -> Iterator[Row]:
    for name, fan in (("parallel", False), ("fan", True)):
        geometry = beam(512, 360, fan)
        b = sinogram(geometry)
        astra = {label: timed(work) for label, work in peers.astra_passes(geometry, b).items()}
        # The quick contestant runs between the slow ones, so that it meets the same load on the machine.
        timers = {
            key: timer
            for label in astra
            for key, timer in ((label, astra[label]), (f"own {label}", sweep(geometry, b)))
        }
        timers["twinart set-up"] = set_up(geometry, b)
        timers["twinart Mutual-Step, sinogram to image"] = lambda geometry=geometry, b=b: seconds(
            lambda: ta.reconstruct(b, geometry.replace(), "mutual-step", threads=1)
        )
        if not fan:
            timers["scikit-image iradon_sart"] = timed(peers.skimage_pass(geometry, b))
        times = race(rounds, timers)
        own = np.mean([times.pop(f"own {label}") for label in astra], axis=0)
        passes[f"{name}, 512²"] = {"twinart sweep": own, **times}
        fastest = min(astra, key=lambda label: np.median(times[label]))
        yield ratio(f"{name}-beam sweep against the fastest pass, {fastest}", times[fastest], own)
        yield ratio(f"{name}-beam set-up, in sweeps", times["twinart set-up"], own)


def levels(rounds: int, passes: dict[str, Times]) -> Iterator[Row]:
    geometry = beam(512, 360)
    timer = sweep(geometry, sinogram(geometry), 3)

    def forced(level: str) -> float:
        with mock.patch.dict(os.environ, TWINART_SIMD=level):
            return timer()

    times = race(rounds, {level: partial(forced, level) for level in ta.simd_levels()})
    passes["parallel, 512², by SIMD level"] = {f"twinart sweep, {level}": values for level, values in times.items()}
    if "avx512" in times:
        yield ratio("speed of AVX2 against AVX-512", times["avx512"], times["avx2"])


def matrices(rounds: int, passes: dict[str, Times]) -> Iterator[Row]:
    for size, views, count in ((32, 24, 50), (128, 120, 20), (512, 360, 2)):
        geometry = beam(size, views)
        A, b, x = geometry.to_sparse(), sinogram(geometry).ravel(), np.ones(size**2)
        double, lanes = b.astype(np.float64), np.stack([b] * 16, axis=1)

        def products(A: object = A, x: np.ndarray = x, count: int = count) -> float:
            return seconds(lambda: [A.T @ (A @ x) for _ in range(count)]) / count

        timers = {"twinart sweep": sweep(A, double, count), "SciPy A.T @ (A @ x)": products}
        timers["twinart set-up"] = timed(ta.kaczmarz, A, double, 0, threads=1)
        timers["column action"] = sweep(A, double, count, solver=ta.column_action)
        if size == 32:
            timers["kaczmarz-algorithms"] = timed(peers.kaczmarz_algorithms_pass(A, double))
        else:
            timers["twinart sweep, 16 in float32"] = sweep(A.astype(np.float32), lanes, max(1, count // 4))
        times = passes[f"stored CSR, float64, {size}²"] = race(rounds, timers)
        own = times["twinart sweep"]
        if size == 32:
            yield ratio("CSR sweep at 32² against kaczmarz-algorithms", times["kaczmarz-algorithms"], own)
        else:
            yield ratio(f"column action at {size}² against SciPy", times["SciPy A.T @ (A @ x)"], times["column action"])
            yield ratio(f"CSR sweep at {size}² against SciPy", times["SciPy A.T @ (A @ x)"], own)
            yield ratio(
                f"each of 16 right-hand sides at {size}² against one alone",
                16 * own,
                times["twinart sweep, 16 in float32"],
            )
    blocks = ta.blocks.part(geometry)
    times = race(rounds, {threads: sweep(A, double, 3, threads, blocks=blocks) for threads in (1, 2)})
    yield ratio("CSR block sweep on 2 threads", times[1], times[2])


def threads(rounds: int, _: dict[str, Times]) -> Iterator[Row]:
    geometry, large = beam(512, 360), beam(1024, 360)
    b = sinogram(geometry)
    stack = np.stack([sinogram(geometry, seed) for seed in range(4)], axis=1)
    cases = {
        "twin": lambda count: timed(ta.twin, geometry, b, threads=count),
        "mutual_step": lambda count: timed(ta.mutual_step, geometry, b, threads=count),
        "a stack of 4 slices": lambda count: timed(ta.mutual_step, geometry, stack, threads=count),
        "one sweep at 1024²": lambda count: sweep(large, sinogram(large), 5, count),
    }
    for case, timer in cases.items():
        times = race(2 * rounds, {count: timer(count) for count in (1, 2)})
        yield ratio(f"{case} on 2 threads", times[1], times[2])


def scale(rounds: int, _: dict[str, Times]) -> Iterator[Row]:
    usual, large = beam(512, 360), beam(2048, 1500)
    times = race(rounds, {512: sweep(usual, sinogram(usual), 40), 2048: sweep(large, sinogram(large), 1)})
    yield ratio(
        "time per pixel and view at 2048², 1500 views, against 512²",
        times[2048] / (16 * 1500),
        times[512] / 360,
    )
    script = (
        "import numpy as np, twinart as ta; g = ta.ParallelBeam(np.arange(1500) * np.pi / 1500, 2897, 2048); "
        "ta.mutual_step(g, g.project(np.ones((2048, 2048), 'f4')), tol=0.1, threads=2)"
    )
    peak = in_new_process("-c", script)[1]
    yield "peak memory of mutual_step there, on 2 threads", f"{peak:.0f} MB"


def plot(passes: dict[str, Times]) -> None:
    cases = ["parallel, 512²", "fan, 512²", "stored CSR, float64, 512²"]
    bars = [
        {
            k: 1e3 * np.median(v)
            for k, v in passes[case].items()
            if k == "twinart sweep" or not k.startswith(("twinart", "column"))
        }
        for case in cases
    ]
    page = Figure(figsize=(8, 5.5), layout="constrained")
    panels = page.subplots(3, sharex=True, height_ratios=[len(times) for times in bars])
    for axes, case, times in zip(panels, cases, bars, strict=True):
        drawn = axes.barh(list(times), list(times.values()), color=["C3"] + ["0.6"] * (len(times) - 1))
        axes.bar_label(drawn, fmt=" %.0f")
        axes.set(xscale="log", xlim=(10, 2e4), title=case)
        axes.invert_yaxis()
    panels[-1].set_xlabel("milliseconds for one pass over the data, on one thread")
    page.savefig(DOCS / "images" / "speed.png", dpi=90)


def main() -> None:
    parts = {part.__name__: part for part in (beams, levels, matrices, threads, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=parts, help="print these parts, and leave the docs alone")
    arguments = parser.parse_args()
    passes: dict[str, Times] = {}
    ratios = [row for name in arguments.only or parts for row in parts[name](arguments.rounds, passes)]
    rows = [
        (case, name, f"{1e3 * np.median(values):.4g}")
        for case, times in passes.items()
        for name, values in times.items()
    ]
    if arguments.only:
        print(*(" | ".join(row) for row in rows + ratios), sep="\n")
        return
    publish("ratios", ["case", "measured (range over the rounds)"], ratios)
    plot(passes)


if __name__ == "__main__":
    main()
